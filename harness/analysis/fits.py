"""Power laws, cost ~ N^Ω, fitted as lines in log–log."""

from collections.abc import Iterable
from functools import partial
from typing import Any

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


def timed_exponent(
    rows: pd.DataFrame, samples: str = "timings", size: str = "functions"
) -> Interval:
    """The exponent of time over all `rows`, fitted in each round."""
    if rows.machine.nunique() > 1:
        raise ValueError("one exponent cannot be fitted across different machines")
    return over_rounds(rows, partial(exponent, rows[size]), samples, log=False)


def local_exponents(rows: pd.DataFrame, samples: str = "timings") -> list[Interval]:
    """The exponent of time between each of `rows` and the next."""
    return [timed_exponent(rows[k : k + 2], samples) for k in range(len(rows) - 1)]


def fit_exponent(rows: pd.DataFrame, cost: str = "timings", size: str = "functions") -> Any:
    """Ω of cost ~ size^Ω, over the three largest sizes as in the paper.

    Args:
        rows: records as a table, one for each size.
        cost: a column of counts, or of timed samples: "timings" or "<phase>_timings".
        size: the column of sizes.

    Returns:
        A number for counts. For times, an interval with `value`, `low` and `high`. Its method
        `within(low, high)` gives `finding` a verdict that is open while it straddles a limit.

    Example:
        >>> records = harness.load_results("results/reference")
        >>> rows = records.query("measurement == 'layout' and basis == '6-31g**'")
        >>> round(harness.fit_exponent(rows.drop_duplicates("size"), "distributions"), 1)
        1.1
    """
    if len(rows) < 3:
        raise NotMeasured("3 sizes")
    rows = rows.sort_values(size).tail(3)
    if cost.endswith("timings"):
        return timed_exponent(rows, cost, size)
    return exponent(rows[size], rows[cost])


def crossover(sizes: Iterable[float], speed_ups: Iterable[float]) -> float:
    """The size beyond which the speed-up stays above 1, interpolated in log–log.

    It is the smallest size if the speed-up is never under 1, and the largest if it ends under 1.
    """
    x, y = np.log(sorted(zip(sizes, speed_ups, strict=True))).T
    last = max(np.flatnonzero(y <= 0), default=0)
    if y[last] > 0 or last == len(y) - 1:
        return float(np.exp(x[last]))
    return float(np.exp(np.interp(0, y[last : last + 2], x[last : last + 2])))


def timed_crossover(slow: pd.DataFrame, fast: pd.DataFrame) -> Interval:
    """`crossover` in each round, for two curves with the same sizes."""
    both, n = pd.concat([slow, fast]), len(fast)
    return over_rounds(both, lambda seconds: crossover(fast.functions, seconds[:n] / seconds[n:]))
