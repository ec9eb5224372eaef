"""Power laws, cost ~ N^Ω, fitted as lines in log–log."""

from collections.abc import Iterable
from functools import partial

import numpy as np
import pandas as pd

from harness.analysis.intervals import Interval, over_rounds
from harness.records import NotMeasured


def exponent(sizes: Iterable[float], costs: Iterable[float]) -> float:
    """The least-squares slope of log cost against log size."""
    x, y = np.array(list(sizes), dtype=float), np.array(list(costs), dtype=float)
    if len(set(x)) < 2 or y.min() <= 0:
        raise NotMeasured("a cost above zero at two sizes or more")
    return float(np.polyfit(np.log(x), np.log(y), 1)[0])


def largest(rows: pd.DataFrame, size: str = "functions") -> pd.DataFrame:
    """The three rows that the paper would fit."""
    if len(rows) < 3:
        raise NotMeasured("3 sizes")
    return rows.sort_values(size).tail(3)


def fit_largest(rows: pd.DataFrame, cost: str, size: str = "functions") -> float:
    """The exponent of a counted `cost` over the three largest sizes among `rows`."""
    return exponent(largest(rows, size)[size], largest(rows, size)[cost])


def timed_exponent(
    rows: pd.DataFrame,
    samples: str = "timings",
    size: str = "functions",
    like: pd.DataFrame | None = None,
) -> Interval:
    """The exponent of time over all `rows`, fitted in each round."""
    if rows.machine.nunique() > 1:
        raise ValueError("one exponent cannot be fitted across different machines")
    return over_rounds(rows, partial(exponent, rows[size]), samples, log=False, like=like)


def crossover(sizes: Iterable[float], speed_ups: Iterable[float]) -> float:
    """The size beyond which the speed-up stays above 1, interpolated in log–log.

    It is the smallest size if the speed-up is never under 1, and the largest if it ends under 1.
    """
    x, y = np.log(sorted(zip(sizes, speed_ups, strict=True))).T
    last = max(np.flatnonzero(y <= 0), default=0)
    if y[last] > 0 or last == len(y) - 1:
        return float(np.exp(x[last]))
    return float(np.exp(np.interp(0, y[last : last + 2], x[last : last + 2])))
