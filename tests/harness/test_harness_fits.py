import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from harness.analysis.fits import crossover, fit_exponent, timed_exponent
from harness.analysis.intervals import Interval, ratio, with_times
from harness.records.errors import NotMeasured

SIZES = np.array([2016, 2730, 3552])


def rows(seconds):
    """`seconds` is by round and size."""
    count = len(seconds)
    return pd.DataFrame(
        {"functions": size, "timings": list(samples), "case": str(size), "machine": "one"}
        | {"rounds": [60.0 * k for k in range(count)], "disturbed": [False] * count}
        for size, samples in zip(SIZES, np.transpose(seconds), strict=False)
    )


@settings(derandomize=True, deadline=None, max_examples=20)
@given(st.integers(2, 9), st.integers(0, 999))
def test_the_interval_is_students_and_the_speed_of_a_round_cancels(count, seed):
    random = np.random.default_rng(seed)
    seconds = SIZES**1.35 * random.lognormal(0, 0.1, (count, 3))
    slopes = [stats.linregress(np.log(SIZES), np.log(row)).slope for row in seconds]
    fit = timed_exponent(rows(seconds * random.lognormal(0, 1, (count, 1))))
    half = np.ptp(stats.ttest_1samp(slopes, 0).confidence_interval(0.9)) / 2
    lasting = math.log(1.005) / (np.std(np.log(SIZES)) * 3**0.5)  # of a least-squares slope
    ends = np.array([0, -1, 1]) * math.hypot(half, stats.norm.ppf(0.95) * lasting)
    assert [fit.value, fit.low, fit.high] == pytest.approx(list(np.mean(slopes) + ends))


def test_nine_intervals_in_ten_hold_the_true_ratio():
    samples = [3, 1] * np.random.default_rng(0).lognormal(0, 0.2, (400, 3, 2))
    found = [ratio(*(row for _, row in rows(seconds).iterrows())) for seconds in samples]
    assert np.mean([one.low < 3 < one.high for one in found]) == pytest.approx(0.9, abs=0.04)


def test_only_shared_undisturbed_rounds_count():
    slow = {"timings": [9, 4, 50, 2, 7], "rounds": [0, 1, 2, 2, 3], "disturbed": [0, 0, 1, 0, 1]}
    fast = {"timings": [1, 1, 2], "rounds": [3, 2, 1], "disturbed": [0, 0, 0]}
    found = ratio(pd.Series(slow | {"case": "slow"}), pd.Series(fast | {"case": "fast"}))
    assert (f"{found:.1f}", found.rounds, found.cases) == ("2.0 (2.0 to 2.0)", 2, ("slow", "fast"))


def test_a_disturbed_round_counts_if_it_was_sliced_and_is_marked():
    both = rows([[2, 1], [4, 2], [9, 1]]).assign(disturbed=[[False, True, True]] * 2)
    both = both.assign(sliced=[[True, True, False]] * 2)
    found = ratio(both.iloc[0], both.iloc[1])
    assert (found.value, found.rounds, found.disturbed) == (pytest.approx(2), 2, 2)
    assert found.low < 2 * 0.87  # slices made a speed-up read up to 15% low


def test_the_points_of_a_curve_are_from_the_rounds_that_they_share():
    curve = rows([[1, 2], [1, 2], [50, 2]]).assign(rounds=[[0, 1, 2], [0, 1, 3]])
    assert list(with_times(curve).seconds) == pytest.approx([1, 2])


def test_rows_with_their_mean_times_still_give_intervals():
    seconds = SIZES**1.35 * np.random.default_rng(0).lognormal(0, 0.1, (4, 3))
    plain = rows(seconds).assign(far_timings=lambda frame: frame.timings)
    timed = with_times(with_times(plain), "far_")
    assert timed_exponent(timed) == timed_exponent(plain)
    assert list(timed.far_seconds) == pytest.approx(stats.gmean(seconds))
    assert list(timed.round_count) == list(timed.far_round_count) == [4] * 3


def test_only_a_whole_interval_decides():
    found, single = Interval(2, 1, 3), Interval(2, math.nan, math.nan)
    assert [found.within(0, 4), found.within(low=3.1), found.within(high=0.9)] == [
        True,
        False,
        False,
    ]
    assert found.within(low=1.5) is found and found.within(1.5, 2.5) is found
    assert single.within(low=0) is single and single.within(low=9) is single


def test_the_three_largest_sizes_decide():
    table = pd.DataFrame({"functions": [*SIZES, 66], "count": [*SIZES**1.35, 9e9]})
    assert fit_exponent(table, "count") == pytest.approx(1.35)
    with pytest.raises(NotMeasured):
        fit_exponent(table[:2], "count")
    with pytest.raises(ValueError, match="different machines"):
        timed_exponent(rows([[1, 2, 3]]).assign(machine=list("aab")))


def test_crossover():
    assert crossover([100, 400], [0.5, 2]) == pytest.approx(200)
    assert crossover([10, 100, 400], [3, 0.5, 2]) == pytest.approx(200)
    assert crossover([100, 400], [2, 3]) == pytest.approx(100)
    assert crossover([100, 400], [2, 0.9]) == pytest.approx(400)
