"""Figures that the pages take from the records."""

from pathlib import Path

import pytest

import molecules
from harness.analysis import Figure, Scope
from harness.analysis.experiment import claims_of
from harness.experiments.engine import BENCHMARKS
from harness.experiments.engine.overview import overview
from harness.experiments.engine.suite import packaged
from harness.experiments.sweep import from_file
from harness.records.record import Record
from harness.records.store import open_store
from tests.releases import unpack_records
from tools import claims, regions
from tools.records import results_in

ROOT = Path(__file__).parents[2]
MACHINE = {"cpu": "made up", "system": "none", "cores": 1, "threads": 1}


def page(name):
    return f"Before\n<!-- records: {name} -->\nstale\n<!-- end -->\nAfter\n"


def rows(text):
    lines = [line for line in text.splitlines() if line.startswith("|")]
    return [[cell.strip() for cell in line.strip("|").split("|")] for line in lines[2:]]


def bench(folder, ours, bases=("aug-cc-pvdz", "def2-tzvp", "sto-3g")):
    """Records in which the peer takes 12 s in each round, and we take `ours`."""
    water = from_file("water.xyz", molecules.water_cluster(1), None, None)
    files = [water | {"basis": basis, "cart": False} for basis in bases]
    targets = claims_of(BENCHMARKS["fitting"], Scope(files=files))
    targets += claims_of(BENCHMARKS["pbe"], Scope(files=files[-1:]))[:1]
    return store_times(folder, targets, ours)


def store_times(folder, targets, ours, our_error=3e-9):
    with open_store(folder / "bench") as store:
        for target in targets:
            sides = ([12.0] * len(ours), 2e-4), (ours, our_error), ([], 0.0)
            for case, (times, error) in zip([*target.cases, *target.untimed], sides, strict=True):
                result = {f"{phase}timings": times for phase in ("", "scf_", "forces_")}
                result |= {"rounds": [100.0 * k for k in range(len(ours))]}
                result |= {
                    "disturbed": [False] * len(ours),
                    "energy": 1 + error,
                    "gradient": [error],
                }
                name = case.measurement.name
                store.save(Record(name, case.inputs, result, None, "", MACHINE, {}, "2026", 1.0))
    return folder


def test_the_pages_agree_with_the_reference_records(monkeypatch):
    monkeypatch.setenv("PATH", "")  # with no peer installed
    for path in regions.pages(ROOT):
        text = path.read_text(encoding="utf-8")
        assert text == regions.filled(text, ROOT / "results" / "reference"), "run `make docs`"


def test_no_table_of_the_pages_mixes_the_times_of_two_machines():
    lines = [line for path in regions.pages(ROOT) for line in path.read_text("utf-8").splitlines()]
    timed = [line for line in lines if line.startswith("Timed on")]
    assert timed and [line for line in timed if line.count("threads:") != 1] == []


def test_whole_calculations_and_one_j_each_have_a_plot_of_their_own_points(tmp_path):
    results = results_in(bench(tmp_path, [3.0]) / "bench")
    items = [item for part in overview(results) for item in part.section(results).items]
    plots = {item.name: item.data for item in items if isinstance(item, Figure)}
    assert list(plots) == ["pbe_against_size", "j_against_size"]
    for data, functions in zip(plots.values(), ([7], [7, 41, 43]), strict=True):
        for program, seconds in (("gvfmm", 3), ("PySCF, density fitting", 12)):
            own = data[data.program == program]
            assert list(own.functions) == functions
            assert list(own.seconds) == pytest.approx([seconds] * len(functions))


def test_a_table_names_each_molecule_and_has_the_smallest_first(tmp_path):
    text = regions.filled(page("table one-j"), bench(tmp_path, [3.0]))
    assert rows(text) == [
        ["Hückel", "water", "sto-3g", "7", "12", "3", "4×", "2e-4", "3e-9"],
        ["Hückel", "water", "aug-cc-pvdz", "41", "12", "3", "4×", "2e-4", "3e-9"],
        ["Hückel", "water", "def2-tzvp", "43", "12", "3", "4×", "2e-4", "3e-9"],
    ]
    assert text.startswith("Before\n") and text.endswith("\nAfter\n") and "made up" in text
    whole = regions.filled(page("table calculations"), tmp_path)
    assert rows(whole) == [["PBE", "water", "7", "12", "3", "4×", "2e-4", "3e-9"]]
    assert "Basis: sto-3g" in whole


@pytest.mark.parametrize("name", ["table one-j", "bench fitting"])
def test_a_page_shows_no_speed_up_where_we_are_less_accurate(name, tmp_path):
    claims = claims_of(BENCHMARKS["fitting"], Scope(files=[packaged("glycine")]))
    text = regions.filled(page(name), store_times(tmp_path, claims, [3.0], our_error=1e-3))
    assert "×" not in text and all(word in text for word in ("less accurate", "2e-4", "1e-3"))


def test_a_ratio_that_lacks_one_side_is_left_out(tmp_path):
    next(bench(tmp_path, [3.0]).glob("bench/records/pyscf_fitted-*")).unlink()
    assert len(rows(regions.filled(page("table one-j"), tmp_path))) == 2


@pytest.mark.parametrize("name", ["table one-j", "bench fitting"])
def test_a_page_disagrees_once_the_records_change(name, tmp_path):
    text = regions.filled(page(name), bench(tmp_path, [3.0]))
    assert regions.filled(text, tmp_path) == text
    changed = regions.filled(text, bench(tmp_path, [5.9, 6.1]))
    assert "(1.8 to 2.2" in changed and "(" not in "".join(rows(text)[0])


def test_a_time_of_ours_over_the_peer_s_is_shown_as_a_speed_up(tmp_path):
    (claim, *_) = claims_of(BENCHMARKS["overhead"], Scope())
    store_times(tmp_path, [claim], [3.0, 3.3])
    text = regions.filled(page("table small"), tmp_path)
    ((method, molecule, _, peer, ours, ratio, *_),) = rows(text)
    assert (method, molecule, peer, ours) == ("HF", "glycine", "12", "3.15")
    assert ratio == "3.8× (2.8 to 5.2)"


def test_the_papers_claims_are_judged_from_the_records(tmp_path, monkeypatch):
    def judge(*arguments, real=claims.judge_claims):
        judged = real(*arguments)
        judged.loc[judged.claim.str.contains("cusps"), "verdict"] = "depends on reading"
        return judged

    monkeypatch.setattr(claims, "judge_claims", judge)
    table = rows(regions.filled(page("paper"), unpack_records(tmp_path)))
    assert table[1][1] == "Ω = 1.35" and table[1][2].startswith("Ω = 1.17")
    assert len(table) == len(claims.SHOWN) + 1 and "cusps" in table[-1][0]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (page("sped"), "no region is called 'sped'"),
        (page("bench threads"), "no figure of a benchmark called 'threads'"),
        (page("paper"), "holds no records"),
        (page("table one-i"), "no table is called 'one-i'"),
        (page("table one-k"), "no row of the table 'one-k'"),
        ("<!-- records: paper -->\n" + page("table one-j"), "lacks its line"),
    ],
)
def test_a_region_that_cannot_be_written_is_an_error(text, cause, tmp_path):
    with pytest.raises(ValueError, match=cause):
        regions.filled(text, bench(tmp_path, [3.0], ["sto-3g"]))
