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
from harness.analysis import series_plots
from harness.analysis.canvas import COLUMN, drawn, styled
from harness.analysis.series import timed_builds
from harness.cli import main
from harness.experiments import cases
from harness.experiments.sweep import in_groups
from harness.measurements.systems import sheet
from harness.records import Record, open_store, tabulate
from harness.report.latex import escaped, latex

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
    assert any(r"l_\mathrm{max}" in word for word in words)
    assert not any("l_max" in word for word in words)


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
@given(st.text())
def test_any_text_becomes_plain_latex(text):
    known = r"\\(textbackslash|ldots|AA|ss|o|[~^`])\{\}|\\[#$%&{}_]|\\[`'^~\"rvc]\{\w\}|\$[^$]+\$"
    rest = re.sub(known, "", escaped(text))
    assert rest.isascii() and not set(rest) & set("\\#$%&{}_~^\n")


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="no pdflatex")
def test_a_table_compiles_alone_and_in_a_document(tmp_path):
    names = ["[a]_b%&#.xyz", r"*\input{x}$^~", "水 é Ω ε 8⁵ ≥ <1e-5> l_max", "long " * 50] * 11
    table = pd.DataFrame({"E_J": [-1.5e-7] * 44, "file_name": names})
    (tmp_path / "table.tex").write_text(latex(table, "100% of {it}"))
    paper = r"\documentclass{article}\begin{document}\input{table}\typeout{GOES ON}\end{document}"
    (tmp_path / "paper.tex").write_text(paper)
    for name in "table", "paper":
        command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", name]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert "GOES ON" in done.stdout and (tmp_path / "table.pdf").exists()
