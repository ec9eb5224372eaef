import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from harness.analysis.fits import crossover, exponent, fit_largest
from harness.records.errors import NotMeasured

SIZES = [2052, 2754, 3552]


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.lists(st.lists(st.floats(0.01, 100), min_size=2, max_size=3), min_size=3, max_size=3))
def test_the_interval_spans_every_choice_of_repeats(repeats):
    def slope(times):
        return np.polyfit(np.log(SIZES), np.log(times), 1)[0]

    slopes = [slope(choice) for choice in itertools.product(*repeats)]
    fit = exponent(SIZES, repeats)
    expected = (slope(list(map(min, repeats))), min(slopes), max(slopes))
    assert (fit.omega, fit.low, fit.high) == pytest.approx(expected, abs=1e-8)


def test_the_three_largest_sizes_decide_and_single_timings_give_no_interval():
    rows = pd.DataFrame(
        {"functions": [66, *SIZES], "timings": [[9e9]] + [[n**1.35] for n in SIZES]}
    )
    assert str(fit_largest(rows)) == "1.35"
    with pytest.raises(NotMeasured):
        fit_largest(rows[:2])
    with pytest.raises(ValueError, match="different machines"):
        fit_largest(rows.assign(machine=list("aaab")))


def test_crossover():
    assert crossover([100, 400], [0.5, 2]) == pytest.approx(200)
    assert crossover([10, 100, 400], [3, 0.5, 2]) == pytest.approx(200)
    assert crossover([100, 400], [2, 3]) == pytest.approx(100)
    assert crossover([100, 400], [2, 0.9]) is None
