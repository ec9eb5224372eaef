"""Figures that the pages take from the records."""

from pathlib import Path

import pytest

import molecules
from harness.analysis import Scope
from harness.analysis.experiment import claims_of
from harness.experiments.engine import BENCHMARKS
from harness.experiments.sweep import from_file
from harness.records.record import Record
from harness.records.store import open_store
from tests.first_release import unpack_records
from tools import claims, regions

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
    with open_store(folder / "bench") as store:
        for target in targets:
            for case, times in zip(target.cases, ([12.0] * len(ours), ours), strict=True):
                result = {f"{phase}timings": times for phase in ("", "scf_", "forces_")}
                result |= {"rounds": [100.0 * k for k in range(len(ours))]}
                result |= {"disturbed": [False] * len(ours), "energy": 1.0}
                name = case.measurement.name
                store.save(Record(name, case.inputs, result, None, "", MACHINE, {}, "2026", 1.0))
    return folder


def test_the_pages_agree_with_the_reference_records(monkeypatch):
    monkeypatch.setenv("PATH", "")  # with no peer installed
    for path in regions.pages(ROOT):
        text = path.read_text(encoding="utf-8")
        assert text == regions.filled(text, ROOT / "results" / "reference"), "run `make docs`"


def test_speed_has_the_whole_calculation_first_and_then_j_by_basis(tmp_path):
    text = regions.filled(page("speed"), bench(tmp_path, [3.0]))
    assert rows(text) == [
        ["A whole PBE SCF", "H2O, sto-3g", "7", "12 s", "3 s", "4×"],
        ["PBE forces", "H2O, sto-3g", "7", "12 s", "3 s", "4×"],
        ["One J", "H2O, sto-3g", "7", "12 s", "3 s", "4×"],
        ["One J", "H2O, def2-tzvp", "43", "12 s", "3 s", "4×"],
        ["One J", "H2O, aug-cc-pvdz", "41", "12 s", "3 s", "4×"],
    ]
    assert text.startswith("Before\n") and text.endswith("\nAfter\n") and "made up" in text


def test_a_ratio_that_lacks_one_side_is_left_out(tmp_path):
    (peer,) = bench(tmp_path, [3.0]).glob("bench/records/peer_scf-*")
    peer.unlink()
    assert [row[0] for row in rows(regions.filled(page("speed"), tmp_path))] == ["One J"] * 3


@pytest.mark.parametrize("name", ["speed", "bench fitting"])
def test_a_page_disagrees_once_the_records_change(name, tmp_path):
    text = regions.filled(page(name), bench(tmp_path, [3.0]))
    assert regions.filled(text, tmp_path) == text
    changed = regions.filled(text, bench(tmp_path, [5.9, 6.1]))
    assert "(1.8 to 2.2" in changed and "(" not in "".join(rows(text)[0])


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
        ("<!-- records: speed -->\n" + page("speed"), "lacks its line"),
    ],
)
def test_a_region_that_cannot_be_written_is_an_error(text, cause, tmp_path):
    with pytest.raises(ValueError, match=cause):
        regions.filled(text, bench(tmp_path, [3.0], ["sto-3g"]))
