"""The one interval of a timed quantity: Student's t over the rounds that its cases share.

The quantity, such as a ratio or an exponent, is worked out within each undisturbed round, where
the machine's speed cancels. Its state does not, since cases differ in their use of caches and
memory, and a state lasts. So the rounds of one spell count as one in the mean and its error:

    half-width = t(rounds − 1) × standard deviation of the rounds / √spells
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import stdtrit

from harness.records import shared_rounds

CONFIDENCE = 0.90  # so that each end is a one-sided test at 5%
SPELL = 30.0  # seconds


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
    like: pd.DataFrame | None = None,
) -> Interval:
    """The interval of `quantity(seconds)`, where `seconds` has one sample of each of `rows`.

    `columns` names the samples, for all rows or for each. With `log`, which suits times and their
    ratios, the mean is geometric. With no shared round, the value is from the fastest samples.
    Cases too long for many rounds borrow the scatter of the quicker rows `like`, as that of each
    of their own times. A long sample averages over more noise, so this errs on the wide side.
    """

    def scaled(seconds: NDArray[np.float64]) -> float:
        return math.log(quantity(seconds)) if log else quantity(seconds)

    began, table = _samples(rows, columns)
    values = np.array(list(map(scaled, table)))
    squares, freedom = np.sum((values - values.mean()) ** 2), len(began) - 1
    if began and like is not None and len(borrowed := np.log(_samples(like, "timings")[1])) > 1:
        nudged = table[0] * np.exp(0.01 * np.eye(len(rows)))
        leverage = sum(((scaled(row) - values[0]) / 0.01) ** 2 for row in nudged)
        squares += leverage * np.sum((borrowed - borrowed.mean(axis=0)) ** 2) / len(like)
        freedom += len(borrowed) - 1
    starts = began[:1] or [0.0]  # for each round, that of its spell
    for now in began[1:]:
        starts.append(starts[-1] if now < starts[-1] + SPELL else now)
    spells, half = pd.Series(values).groupby(np.array(starts)).mean(), math.nan
    if freedom > 0:
        half = stdtrit(freedom, (1 + CONFIDENCE) / 2) * math.sqrt(squares / freedom / len(spells))
    ends = spells.mean() + np.array([0, -half, half])
    value, low, high = (np.exp(ends) if log else ends).tolist()
    return Interval(value, low, high, len(began), tuple(dict.fromkeys(rows["case"])))


def _samples(rows: pd.DataFrame, columns: str | Sequence[str]) -> tuple[list[float], NDArray]:
    """When each shared round began, and the seconds by round and row."""
    results = rows.to_dict("records")
    names = [columns] * len(results) if isinstance(columns, str) else columns
    samples = [result[name] for result, name in zip(results, names, strict=True)]
    rounds = shared_rounds(results)
    table = [[row[i] for row, i in zip(samples, at, strict=True)] for at in rounds.values()]
    return list(rounds), np.array(table or [list(map(min, samples))])


def ratio(
    slow: pd.Series,
    fast: pd.Series,
    columns: str | Sequence[str] = "timings",
    like: pd.DataFrame | None = None,
) -> Interval:
    """The time of the row `slow` over that of the row `fast`."""
    return over_rounds(pd.DataFrame([slow, fast]), lambda t: t[0] / t[1], columns, like=like)


def with_times(rows: pd.DataFrame, phase: str = "") -> pd.DataFrame:
    """`rows` with the mean over rounds as `seconds`, and its `low`, `high` and `round_count`.

    `phase` is a prefix to all of these, such as "far_field_". The samples and their `rounds` stay,
    so the rows still serve for further intervals.
    """
    times = [over_rounds(rows.iloc[[i]], columns=f"{phase}timings") for i in range(len(rows))]
    fields = {"seconds": "value", "low": "low", "high": "high", "round_count": "rounds"}
    return rows.assign(**{phase + k: [getattr(t, f) for t in times] for k, f in fields.items()})
