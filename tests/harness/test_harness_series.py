"""What a sweep ends with, and the public functions behind it, on records that follow known laws."""

import itertools
import math
import re
import shutil
import subprocess
from dataclasses import replace

import pandas as pd
import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.text import Text

import harness
from harness.analysis import Scope, series_plots
from harness.analysis.plots import COLUMN, drawn, styled
from harness.analysis.series import timed_builds
from harness.analysis.text import escaped, latex
from harness.cli import main
from harness.experiments import cases
from harness.experiments.paper import fig5
from harness.experiments.paper.reading_grid import AXIS, twin
from harness.experiments.sweep import in_groups
from harness.experiments.sweep_section import for_folder, remember
from harness.measurements.builds import build
from harness.measurements.systems import sheet
from harness.records import Record, Results, Store, open_store, read_records, tabulate
from harness.records.outputs import Outputs
from tests.releases import unpack_records

MACHINE = {"cpu": "made up", "system": "none", "cores": 1, "threads": 1}


def law(case, machine=MACHINE, error=1.0, slower=0.0, count=1.0, run=0):
    """Ω is 2 for Exact and 1 + 1/tiers for Paper, whose error is 10^(−l_max/2)."""
    m, chosen = case.inputs["system"]["size"], case.inputs["settings"]
    chosen = chosen if "tiers" in chosen else {}
    n, omega = 54 * m**2 + 12 * m, 1 + 1 / chosen.get("tiers", 1)
    seconds = chosen.get("l_max", 1) * (n / 66) ** (omega + slower)
    result = {"molecule": f"sheet {m}", "functions": n, "distributions": round(20 * n * count)}
    result |= {"energy": 1000 + error * 10 ** (-chosen["l_max"] / 2) if chosen else 1000.0}
    result |= {"near_operations": n**1.25, "far_operations": 0, "seconds": seconds}
    result |= {"timings": [seconds * n ** (0.01 * k) for k in (-1, 0, 1)]}
    result |= dict.fromkeys(
        ["interactions", "far_field", "near_field", "screened", "integrated"], 1
    )
    result |= {"rounds": [10.0 * run + k for k in range(3)], "disturbed": [False] * 3}
    return Record("build", case.inputs, result, None, "", machine, {}, f"2026-0{run + 1}", 1.0)


GRID = [cases.exact(sheet(m), screening=1e-12, pair_cutoff=1e-10) for m in (1, 2, 3, 4)]
GRID += [
    cases.paper(sheet(m), *s) for m in (1, 2, 3, 4) for s in itertools.product((2, 4), (4, 8, 12))
]
REFERENCES = [cases.exact(sheet(m)) for m in (1, 2, 3, 4)]
RECORDS = tabulate(map(law, GRID + REFERENCES))


def test_omega_of_each_setting_with_its_interval():
    fits = harness.fit_scaling(RECORDS)
    assert list(fits.omega) == pytest.approx([2.0] + [1.5] * 3 + [1.25] * 3)
    student, lasting = 2.920 * 0.01 / 3**0.5, 1.645 * 0.005 * 1.055  # 0.5% of each of three times
    assert list(fits.high - fits.omega) == pytest.approx([math.hypot(student, lasting)] * 7, 0.01)
    assert list(fits.omega_counted) == pytest.approx([1.25] * 7)
    assert set(fits.sizes) == {"240 522 912"}
    assert set(harness.fit_scaling(RECORDS, None).sizes) == {"66 240 522 912"}
    first = list(fits).index("omega")
    assert list(fits)[first : first + 4] == ["omega", "low", "high", "omega_counted"]
    assert harness.fit_scaling(RECORDS.query("size < 3")).empty


def test_no_fit_spans_two_machines_and_disturbed_rounds_are_marked():
    other = [law(case, MACHINE | {"cpu": "another"}, slower=0.5) for case in GRID[:4]]
    other = [replace(r, result=r.result | {"disturbed": [False, True, False]}) for r in other]
    fits = harness.fit_scaling(tabulate([*map(law, GRID[:4]), *other]))
    assert list(fits.omega) == pytest.approx([2.0, 2.5]) and list(fits.disturbed_rounds) == [0, 1]


def test_tight_exact_gives_the_errors_and_is_set_beside_no_other_time():
    rows = timed_builds(RECORDS)
    assert list(rows.screening[rows.method == "Exact"]) == [1e-12] * 4
    assert rows.error_hartree.notna().all()
    assert len(harness.fit_scaling(tabulate(map(law, REFERENCES)))) == 1


def test_a_stored_build_that_names_no_distance_has_the_widest_axis():
    today = law(cases.paper(sheet(1), 3))
    stored = law(cases.paper(sheet(1), 3, distance=None, pair_cutoff=None))
    rows = timed_builds(tabulate([today, stored]))
    assert rows[["distance", "separation"]].to_numpy().tolist() == [
        ["euclidean", ">"],
        ["axis", ">="],
    ]


def test_the_cheapest_setting_that_reaches_an_accuracy():
    best = harness.cheapest(RECORDS.query("size > 1"), 2e-4)
    assert best[["functions", "tiers", "l_max"]].to_numpy().tolist() == [
        [n, 4, 8] for n in (240, 522, 912)
    ]
    assert harness.cheapest(RECORDS, 1e-9).empty


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: harness.fit_scaling(RECORDS[:0]), "no build of J"),
        (lambda: harness.fit_scaling(RECORDS, 2), "at least 3"),
        (lambda: harness.cheapest(RECORDS, math.nan), "above zero"),
        (lambda: harness.plot_curves(RECORDS, "lmax"), "not a setting"),
        (lambda: harness.plot_curves(RECORDS, "epsilon"), "no two values of epsilon"),
        (lambda: harness.plot_maps(RECORDS.query("tiers == 2")), "no grid"),
    ],
)
def test_a_question_that_the_records_cannot_answer_is_named(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()


@pytest.mark.parametrize(
    "make",
    [
        series_plots.scaling_figures,
        series_plots.map_figures,
        lambda rows: series_plots.curve_figures(rows, "l_max"),
        lambda rows: series_plots.cheapest_figures(rows, [1e-3, 1e-5]),
    ],
)
def test_at_a_columns_width_nothing_is_cut_off_and_symbols_are_typeset(make):
    rows = timed_builds(RECORDS).assign(file=r"_$\bad{$ " + "x" * 20 + ".xyz")
    with styled(narrow=True):
        canvas = drawn(make(rows)[0], narrow=True)
        canvas.draw_without_rendering()
        box = canvas.get_tightbbox()
    assert canvas.get_figwidth() == COLUMN
    assert box.x0 >= 0 and box.y0 >= 0 and box.x1 <= COLUMN and box.y1 <= canvas.get_figheight()
    words = [text.get_text() for text in canvas.findobj(Text)]
    assert any("$E_J$" in word for word in words)
    assert not any("l_max" in word or " E_J" in word for word in words)


def timed_as(case, seconds, error=0.0):
    """Three rounds that scatter by 2%."""
    record = law(case)
    times = {"timings": [0.98 * seconds, seconds, seconds / 0.98], "energy": 1000 + error}
    return replace(record, result=record.result | times | {"far_field_seconds": 0.9 * seconds})


def test_a_sweep_ends_with_the_papers_questions(tmp_path, monkeypatch):
    """The best count rises with m, and along it time is N / 240. Exact takes (N / 240)² at 1e-8."""
    monkeypatch.setattr("harness.report.writer.render", lambda _: {"svg": b"", "narrow_svg": b""})
    records = list(map(law, REFERENCES))
    for m in 1, 2, 3, 4:
        x = (54 * m**2 + 12 * m) / 240
        for tiers in 2, 3, 4, 5:
            slower = 1.01 if (m, tiers) == (1, 3) else 3 ** abs(tiers - m - 1)
            records.append(timed_as(cases.paper(sheet(m), tiers), 1.5 * x * slower, 1e-6))
        for screening, seconds, error in (1e-6, x**2 / 9, 1e-3), (1e-8, x**2, 2e-6), (1e-9, 99, 0):
            case = cases.exact(sheet(m), screening=screening, pair_cutoff=screening)
            records.append(timed_as(case, seconds, error))
    with open_store(tmp_path) as store:
        for record in records:
            store.save(record)
    remember(tmp_path, records, [1e-5])
    printed = CliRunner().invoke(main, ["report", str(tmp_path)]).output
    each, best, along = (
        pd.read_csv(tmp_path / "figures" / f"sweep-{name}.csv")
        for name in ("scaling", "cheapest", "best-scaling")
    )
    assert list(best.tiers) == [2, 3, 4, 5]
    assert list(best.ties.fillna("")) == ["8³ boxes", "", "", ""]
    assert list(best.speed_up) == pytest.approx(list(best.functions / 360))
    assert list(best.exact_error) == pytest.approx([2e-6] * 4)
    assert along.omega.item() == pytest.approx(1) and along.crossover.item().startswith("360 (")
    [too_many] = each.query("tiers == 5").to_dict("records")
    assert too_many["omega"] < 0 and "too many boxes for sheet 2" in printed
    table = harness.load_results(tmp_path)
    assert harness.fit_exponent(harness.cheapest(table, 1e-5)).value == pytest.approx(1)
    assert len(harness.figure("sweep-size", table.query("tiers == 2")).axes[0].lines) == 1


def test_a_sweep_of_the_first_release_keeps_its_report(tmp_path):
    records = harness.load_results(unpack_records(tmp_path))
    swept = records.query("measurement == 'build' and size < 4 and basis == '3-21g'")
    records = [r for r in read_records(tmp_path, pytest.fail) if r.key in set(swept["case"])]
    remember(tmp_path, records)
    *_, sweeps = for_folder(Store(tmp_path, Outputs()), [])
    tables = {item.name: item.data for item in sweeps.section(Results(records)).items[:2]}
    assert len(tables["sweep-scaling"]) and set(tables["sweep-cheapest"].functions) == {
        66,
        240,
        522,
    }


def test_the_rows_of_a_measurement_are_in_the_order_of_its_inputs():
    sizes = [10, 2, 9, 1]
    records = [law(cases.exact(sheet(m)), run=k) for k, m in enumerate(sizes)]
    assert list(Results(records).frame(build)["size"]) == sorted(sizes)


def test_a_live_figure_follows_the_selection_and_the_reading(tmp_path):
    def shares(records, **reading):
        return harness.figure("fig5", records, **reading).axes[0].lines[0].get_ydata().tolist()

    with open_store(tmp_path) as store:
        for case in fig5.experiment.cases(Scope(max_m=3)):
            for far, own in (60, case), (20, twin(case, AXIS)):
                counts = {"interactions": 100, "far_field": far, "near_field": 100 - far}
                store.save(replace(record := law(own), result=record.result | counts))
    records = harness.load_results(tmp_path)
    assert shares(records) == pytest.approx([60] * 3)
    assert shares(records.query("size > 1"), distance="axis") == pytest.approx([20] * 2)
    for name, reading in ("fig9", {}), ("fig5", {"padding": 2}), ("fig5", {"gap": 1}):
        with pytest.raises(ValueError, match="no figure"):
            harness.figure(name, records, **reading)


def test_series_take_turns_together_here_and_apart_on_a_cluster():
    series = [GRID[:4], GRID[4::6], GRID[5::6]]
    assert [len(group.cases) for group in in_groups(series, 2, local=True)] == [12]
    assert [group.cases for group in in_groups(series, 2, local=False)] == series


def folder(path, **how):
    with open_store(path) as store:
        for case in GRID + REFERENCES:
            store.save(law(case, **how))
    return str(path)


@pytest.mark.parametrize(
    ("how", "status", "words"),
    [
        ({"error": 1.2, "slower": 0.01, "run": 1}, 0, "They agree"),
        ({"error": 10}, 1, "| error of build"),
        ({"error": 0.1}, 1, "| error of build"),
        ({"count": 1.01}, 1, "| distributions of build"),
        ({"slower": 0.3}, 1, "NO"),
        ({"slower": 0.3, "machine": MACHINE | {"cpu": "another"}}, 0, "different machines"),
        ({"error": 10, "machine": MACHINE | {"cpu": "another"}}, 1, "DISAGREE"),
    ],
)
def test_diff(tmp_path, how, status, words):
    result = CliRunner().invoke(
        main, ["diff", folder(tmp_path / "a"), folder(tmp_path / "b", **how)]
    )
    assert result.exit_code == status and words in result.output, result.output


def test_diff_refuses_folders_with_nothing_in_common(tmp_path):
    (tmp_path / "b" / "records").mkdir(parents=True)
    result = CliRunner().invoke(main, ["diff", folder(tmp_path / "a"), str(tmp_path / "b")])
    assert result.exit_code == 1 and "nothing that can be compared" in result.output


@settings(derandomize=True, deadline=None)
@given(st.text(st.characters(min_codepoint=32, max_codepoint=126)))
def test_any_text_becomes_plain_latex(text):
    known = r"\\[#$%&{}_]|\{\\\w+\}|\\ensuremath\{.\}|\$[^$]+\$"
    assert not set(re.sub(known, "", escaped(text))) & set("\\#$%&{}_~^<>|")


def test_numbers_and_symbols_are_set_as_mathematics():
    assert escaped("E_J -1.5e-7 8⁵") == r"$E_\mathrm{J}$ $-1.5\times10^{-7}$ 8$^{5}$"
    assert escaped("Ω 水ж") == r"\ensuremath{\Omega} [U+6C34][U+0436]"


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="no pdflatex")
def test_a_table_compiles_alone_and_in_a_document(tmp_path):
    names = ["[a]_b%&#.xyz", r"*\input{x}$^~", "水 ж é Ω ε 8⁵ ≥ <1e-5> l_max", "long " * 50] * 11
    table = pd.DataFrame({"E_J": [-1.5e-7] * 44, "file_name": names})
    (tmp_path / "table.tex").write_text(latex(table, "100% of {it}"))
    paper = r"\documentclass{article}\begin{document}\input{table}\typeout{GOES ON}\end{document}"
    (tmp_path / "paper.tex").write_text(paper)
    for name in "table", "paper":
        command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", name]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert "GOES ON" in done.stdout and (tmp_path / "table.pdf").exists()
