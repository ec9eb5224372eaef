"""The one interval of a timed quantity: Student's t over the rounds that its cases share.

The quantity, such as a ratio or an exponent, is worked out within each round, where the machine's
speed cancels:

    half-width = t(rounds − 1) × standard deviation of the rounds / √rounds

Rounds cannot show what lasts for a whole run, so a small allowance for that is added in quadrature.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import ndtri, stdtrit

from harness.records import Json, Record, shared_rounds, tabulate

CONFIDENCE = 0.90  # so that each end is a one-sided test at 5%
# The standard deviation, as a share of each time, of what lasts for a run and slows its cases
# unequally. It is how much more Ω of Exact varied among five runs than their rounds predicted.
LASTING = 0.005
# The same for samples that earlier releases took in slices, which slowed a build by 2 to 21%.
SLICED = 0.07
NARROW = 0.04  # the half-width of a ratio, as a share of it, at which no more rounds are added


@dataclass(frozen=True)
class Interval:
    """`low` and `high` are NaN with too few `rounds`. `cases` are the keys of its records.

    It is formatted like a number: `f"{interval:.2f}"` gives "1.39 (1.31 to 1.47)".
    """

    value: float
    low: float
    high: float
    rounds: int = 0
    cases: tuple[str, ...] = ()
    log: bool = False  # whether it is symmetric in the logarithm
    disturbed: int = 0  # samples of one case, at most, beside which other processes were at work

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
    rounds = shared_rounds(results)
    samples = [result[name] for result, name in zip(results, names, strict=True)]
    table = [[row[i] for row, i in zip(samples, at, strict=True)] for at in rounds.values()]
    seconds = np.array(table or [list(map(min, samples))])
    values = np.array(list(map(quantity, seconds)))
    allowed = np.diag([_lasting(result) for result in results])
    nudged = np.array(list(map(quantity, seconds[0] * (1 + allowed))))
    lasting = math.hypot(*(np.log(nudged / values[0]) if log else nudged - values[0]))
    disturbed = max(sum(map(bool, _listed(result, "disturbed"))) for result in results)
    keys = tuple(dict.fromkeys(rows["case"]))
    return Interval(*student(values, log, lasting), len(rounds), keys, log, disturbed)


def _lasting(result: Json) -> float:
    return SLICED if any(_listed(result, "sliced")) else LASTING


def _listed(result: Json, name: str) -> list[bool]:
    """A table has NaN for what a record lacks."""
    return marks if isinstance(marks := result.get(name), list) else []


def student(
    values: NDArray[np.float64], log: bool, lasting: float = 0.0
) -> tuple[float, float, float]:
    """The mean of `values`, and the ends of its interval. All share an error of size `lasting`."""
    x, half = np.log(values) if log else values, math.nan
    if len(x) > 1:
        half = stdtrit(len(x) - 1, (1 + CONFIDENCE) / 2) * x.std(ddof=1) / math.sqrt(len(x))
        half = math.hypot(half, ndtri((1 + CONFIDENCE) / 2) * lasting)
    ends = x.mean() + np.array([0, -half, half])
    value, low, high = (np.exp(ends) if log else ends).tolist()
    return value, low, high


def ratio(slow: pd.Series, fast: pd.Series, columns: str | Sequence[str] = "timings") -> Interval:
    """The time of the row `slow` over that of the row `fast`."""
    return over_rounds(pd.DataFrame([slow, fast]), lambda t: t[0] / t[1], columns)


def scatters(records: Sequence[Record]) -> bool:
    """Has any of these cases a wide interval, or none, in its time over that of the longest?"""
    rows = tabulate(records)
    longest = rows.loc[rows.timings.map(min).idxmax()]
    ratios = (ratio(row, longest) for _, row in rows.iterrows())
    return not all(one.high <= (1 + NARROW) * one.value for one in ratios)


def with_times(rows: pd.DataFrame, phase: str = "") -> pd.DataFrame:
    """`rows` with the mean over rounds as `seconds`, and its `low`, `high` and `round_count`.

    Where all rows share rounds only those count, so that the points of a curve are from the same
    seconds. `phase` is a prefix to all these names, such as "far_field_". The samples and their
    `rounds` stay, so the rows still serve for further intervals.
    """
    results = rows.to_dict("records")
    shared, table = list(shared_rounds(results).values()), []
    for i, result in enumerate(results):
        places = [at[i] for at in shared] or [at[0] for at in shared_rounds([result]).values()]
        samples = result[f"{phase}timings"]
        seconds = np.array([samples[place] for place in places] or [min(samples)])
        table.append([*student(seconds, True, _lasting(result)), len(places)])
    names = [phase + name for name in ("seconds", "low", "high", "round_count")]
    return rows.assign(**pd.DataFrame(table, rows.index, names))
