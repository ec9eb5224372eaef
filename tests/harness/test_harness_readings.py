"""Claims judged again under other readings, on made-up records."""

import pytest

import gvfmm
from harness.analysis import Claim, Scope, finding
from harness.experiments.cases import table_1_row
from harness.experiments.paper import range_bound, readings, table1
from harness.experiments.paper.reading_grid import OURS, Reading
from harness.experiments.paper.reading_grid import readings as grid
from harness.records.record import Record
from harness.records.results import Results

ROWS = [table_1_row(m) for m in (1, 2)]
STRICT, PADDED = Reading(separation=">"), Reading(padding=2.0)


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
    found = judged({OURS: [0, ours], STRICT: [0, other], PADDED: [0, ours]})
    assert (found.ours, found.verdict) == (str(ours), "depends on reading")
    assert list(found.readings.values()).count("reproduced") == (1 if ours else 2)
    assert "1 of 3 readings" in found.remark and f"gap > sum ({other})" in found.remark


@pytest.mark.parametrize(("error", "verdict"), [(0, "reproduced"), (5, "differs")])
def test_a_verdict_that_all_readings_share_stands(error, verdict):
    found = judged({OURS: [0, error], STRICT: [error, 0]})
    assert found.verdict == verdict and "all 2 readings" in found.remark


def test_a_half_measured_reading_has_no_say_and_none_has_on_a_time():
    assert judged({OURS: [0, 5], STRICT: [0]}).verdict == "differs"
    assert judged({OURS: [0, 5], STRICT: [0, 0]}, timed=True).verdict == "differs"


def test_the_grid_starts_from_ours_and_every_reading_is_another_case():
    assert (len(grid(full=False)), len(grid(full=True))) == (7, 64)
    for case in ROWS[0], range_bound.cases(Scope(1))[0]:
        twins = [readings.twin(case, reading) for reading in grid(full=True)]
        assert twins[0] is case and len({twin.key for twin in twins}) == 64
    assert len({gvfmm.Paper(**reading.settings(1e-6)) for reading in grid(full=True)}) == 32


def test_only_other_bond_lengths_need_another_reference():
    reference = table1.reference_case(1)
    assert readings.twin(reference, STRICT) is reference
    assert readings.twin(reference, Reading(short_bonds=True)).inputs["system"]["cc"] == 1.40
