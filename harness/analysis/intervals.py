"""The one interval of a timed quantity: Student's t over the rounds that its cases share.

The quantity, such as a ratio or an exponent, is worked out within each undisturbed round, where
the machine's speed cancels. The interval is that of the mean over the rounds.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import stdtrit

from harness.records.record import shared_rounds

CONFIDENCE = 0.90  # so that each end is a one-sided test at 5%


@dataclass(frozen=True)
class Interval:
    """`low` and `high` are NaN with fewer than two `rounds`. `cases` are the keys of its records.

    It is formatted like a number: `f"{interval:.2f}"` gives "1.39 (1.31 to 1.47)".
    """

    value: float
    low: float
    high: float
    rounds: int = 0
    cases: tuple[str, ...] = ()

    def __format__(self, spec: str) -> str:
        ends = "no interval" if math.isnan(self.low) else f"{self.low:{spec}} to {self.high:{spec}}"
        return f"{self.value:{spec}} ({ends})"

    def within(self, low: float = -math.inf, high: float = math.inf) -> "bool | Interval":
        """True or False if the whole interval agrees; else itself, which `finding` understands."""
        if low <= self.low and self.high <= high:
            return True
        return False if self.high < low or high < self.low else self


def over_rounds(
    rows: pd.DataFrame,
    quantity: Callable[[NDArray[np.float64]], float] = lambda seconds: seconds[0],
    columns: str | Sequence[str] = "timings",
    log: bool = True,
) -> Interval:
    """The interval of `quantity(seconds)`, where `seconds` has one sample of each of `rows`.

    `columns` names the samples, for all rows or for each. With `log`, which suits times and their
    ratios, the mean is geometric. With no shared round, the value is from the fastest samples.
    """
    results = rows.to_dict("records")
    names = [columns] * len(results) if isinstance(columns, str) else columns
    samples = [result[name] for result, name in zip(results, names, strict=True)]
    rounds = shared_rounds(results)
    table = [[row[i] for row, i in zip(samples, places, strict=True)] for places in rounds]
    values = np.array([quantity(np.array(row)) for row in table or [list(map(min, samples))]])
    values = np.log(values) if log else values
    n, half = len(rounds), math.nan
    if n > 1:
        half = stdtrit(n - 1, (1 + CONFIDENCE) / 2) * values.std(ddof=1) / math.sqrt(n)
    ends = values.mean() + np.array([0, -half, half])
    value, low, high = (np.exp(ends) if log else ends).tolist()
    return Interval(value, low, high, n, tuple(dict.fromkeys(rows["case"])))


def ratio(slow: pd.Series, fast: pd.Series, columns: str | Sequence[str] = "timings") -> Interval:
    """The time of the row `slow` over that of the row `fast`."""
    return over_rounds(pd.DataFrame([slow, fast]), lambda t: t[0] / t[1], columns)


def with_times(rows: pd.DataFrame, phase: str = "") -> pd.DataFrame:
    """`rows` with the mean over rounds as `seconds`, and its `low`, `high` and `rounds`.

    `phase` is a prefix to all of these, such as "far_field_".
    """
    times = [over_rounds(rows.iloc[[i]], columns=f"{phase}timings") for i in range(len(rows))]
    fields = {"seconds": "value", "low": "low", "high": "high", "rounds": "rounds"}
    return rows.assign(**{phase + k: [getattr(t, f) for t in times] for k, f in fields.items()})
