"""Claims judged again under other readings, on made-up records."""

import math

import pytest

import gvfmm
from harness.analysis import Claim, Scope, finding
from harness.experiments.cases import table_1_row
from harness.experiments.paper import range_bound, readings, table1
from harness.experiments.paper.reading_grid import AXIS, OURS, Reading
from harness.experiments.paper.reading_grid import readings as grid
from harness.measurements.layout import implied_cutoff
from harness.records.record import Record
from harness.records.results import Results

ROWS = [table_1_row(m) for m in (1, 2)]
PADDED = Reading(padding=2.0)


def judged(errors, timed=False):
    """A claim that no error is over 1, given each reading's errors for the first of `ROWS`."""
    machine = {"cpu": "made up", "threads": 1}
    results = Results(
        Record(
            "build", readings.twin(case, r).inputs, {"error": error}, None, "", machine, {}, "", 0
        )
        for r, values in errors.items()
        for case, error in zip(ROWS, values, strict=False)
    )

    def judge(results):
        worst = results.frame(ROWS, timed=timed).error.max()
        return finding(f"{worst}", worst <= 1)

    return readings.revise(Claim("", "", "", judge), judge(results), results)


@pytest.mark.parametrize(("ours", "other"), [(0, 5), (5, 0)])
def test_one_dissenting_reading_decides_in_either_direction(ours, other):
    found = judged({OURS: [0, ours], AXIS: [0, other], PADDED: [0, ours]})
    assert (found.ours, found.verdict) == (str(ours), "depends on reading")
    assert found.readings["widest axis"] == ("differs" if other else "reproduced")
    assert "“widest axis ≥ ranges”" in found.remark and f": {other}." in found.remark


def test_the_nearest_dissenting_reading_is_named():
    found = judged({OURS: [0, 0], AXIS: [0, 0], PADDED: [0, 5]})
    assert [*found.readings.items()][1:] == [
        ("widest axis", "reproduced"),
        ("padded by 2 bohr", "differs"),
    ]


@pytest.mark.parametrize(("error", "verdict"), [(0, "reproduced"), (5, "differs")])
def test_a_verdict_that_all_readings_share_stands(error, verdict):
    found = judged({OURS: [0, error], AXIS: [error, 0]})
    assert found.verdict == verdict and "Every other reading" in found.remark


def test_a_half_measured_reading_has_no_say_and_none_has_on_a_time():
    assert judged({OURS: [0, 5], AXIS: [0]}).verdict == "differs"
    assert judged({OURS: [0, 5], AXIS: [0, 0]}, timed=True).verdict == "differs"


def test_the_grid_starts_from_ours_and_every_reading_is_another_case():
    assert (len(grid(full=False)), len(grid(full=True))) == (2, 64)
    for case in ROWS[0], range_bound.cases(Scope(1))[0]:
        twins = [readings.twin(case, reading) for reading in grid(full=True)]
        assert twins[0] is case and len({twin.key for twin in twins}) == 64
    assert len({gvfmm.Paper(**reading.settings())._policy() for reading in grid(full=True)}) == 32


def test_only_other_bond_lengths_need_another_reference():
    reference = table1.reference_case(1)
    assert readings.twin(reference, AXIS) is reference
    assert readings.twin(reference, Reading(short_bonds=True)).inputs["system"]["cc"] == 1.40


def test_the_cutoff_that_a_count_implies_leaves_that_many_pairs(tmp_path):
    """H2 in STO-3G: 12 pairs on one atom, and 9 across the bond, of which the tightest is least."""
    system = {"symbols": ["H", "H"], "coordinates": [[0, 0, 0], [0, 0, 0.74]]}
    system |= {"basis": "sto-3g", "cart": False}
    weakest = math.exp(-3.42525091 / 2 * (0.74 / 0.52917721092) ** 2)
    found = [implied_cutoff.function(tmp_path, system, count)["log_cutoff"] for count in (20, 21)]
    assert found == [pytest.approx(math.log10(weakest)), None]
