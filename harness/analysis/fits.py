"""Power laws, cost ~ N^Ω, fitted as in the paper: a line through three points in log–log."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from harness.records.errors import NotMeasured


@dataclass(frozen=True)
class Exponent:
    """`low` and `high` are NaN if a size was measured only once."""

    omega: float
    low: float
    high: float

    def __str__(self) -> str:
        interval = "" if np.isnan(self.low) else f" ({self.low:.2f} to {self.high:.2f})"
        return f"{self.omega:.2f}{interval}"


def exponent(sizes: Iterable[float], repeats: Iterable[float | Sequence[float]]) -> Exponent:
    """Least-squares slope through the least value of each size's `repeats`.

    The interval spans the slopes of every choice of one repeat for each size. The slope is linear
    in the logarithms, so its extremes need no search.
    """
    x = np.log(np.array(list(sizes), dtype=float))
    values = [np.atleast_1d(np.asarray(value, dtype=float)) for value in repeats]
    if len(set(x)) < 2 or any(value.min() <= 0 for value in values):
        raise NotMeasured("a cost above zero at two sizes or more")
    weights = (x - x.mean()) / np.sum((x - x.mean()) ** 2)
    least = weights * np.log([value.min() for value in values])
    most = weights * np.log([value.max() for value in values])
    if min(map(len, values)) < 2:
        return Exponent(least.sum(), np.nan, np.nan)
    return Exponent(least.sum(), np.minimum(least, most).sum(), np.maximum(least, most).sum())


def fit_largest(
    rows: pd.DataFrame, cost: str = "timings", size: str = "functions", points: int = 3
) -> Exponent:
    """The exponent of the column `cost` over the `points` largest sizes among `rows`."""
    if len(rows) < points:
        raise NotMeasured(f"{points} sizes")
    largest = rows.nlargest(points, size)
    if "machine" in largest and largest.machine.nunique() > 1:
        raise ValueError("one exponent cannot be fitted across different machines")
    return exponent(largest[size], largest[cost])


def crossover(sizes: Iterable[float], speed_ups: Iterable[float]) -> float | None:
    """The size beyond which the speed-up stays above 1, interpolated in log–log.

    It is the smallest size if the speed-up is never under 1, and None if it ends under 1.
    """
    x, y = np.log(sorted(zip(sizes, speed_ups, strict=True))).T
    if y[-1] <= 0:
        return None
    if (y > 0).all():
        return float(np.exp(x[0]))
    last = np.flatnonzero(y <= 0)[-1]
    return float(np.exp(np.interp(0, y[last : last + 2], x[last : last + 2])))
