"""A claim, the quantities that it sets limits to, and what the records say of it."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

from harness.analysis.intervals import Interval
from harness.records import Results

Verdict = Literal["reproduced", "differs", "depends on reading", "inconclusive", "not comparable"]


@dataclass(frozen=True)
class Check:
    """One measured quantity and its limits."""

    name: str
    value: float | Interval
    at_least: float = -math.inf
    at_most: float = math.inf

    @property
    def interval(self) -> Interval:
        """A count or an error has no width."""
        value = self.value
        return value if isinstance(value, Interval) else Interval(value, value, value)

    @property
    def holds(self) -> bool | Interval:
        """As `Interval.within`. NaN is within no limits."""
        found = self.interval
        if math.isinf(self.at_least) and math.isinf(self.at_most):
            return True
        return not math.isnan(found.value) and found.within(self.at_least, self.at_most)


@dataclass(frozen=True)
class Finding:
    ours: str
    verdict: Verdict
    remark: str = ""  # what the rule alone does not tell, such as why the answer has changed
    unsettled: Sequence[Interval] = ()  # those that keep the verdict inconclusive
    checks: Sequence[Check] = ()
    readings: Mapping[str, Verdict] = field(default_factory=dict)  # to show, ours first


@dataclass(frozen=True)
class Claim:
    """A statement, what was expected, the rule that decides it, and the function that applies it.

    `name` identifies it within its experiment; by default it is the name of `judge`.
    """

    claim: str
    paper: str
    rule: str
    judge: Callable[[Results], Finding]
    name: str = ""


def finding(
    ours: str, *holds: bool | Interval | Check, if_not: str = "", remark: str = ""
) -> Finding:
    """The verdict on a claim: `reproduced` if every part of its rule holds, else `differs`.

    Args:
        ours: our value, in words.
        holds: the parts of the rule. Each is true or false, or comes from an interval's `within`.
            An interval that straddles its limit makes the verdict `inconclusive`.
        if_not: the reason to give if the claim differs.
        remark: a sentence to give in any case.

    Example:
        >>> harness.finding("N^1.1", 1.1 < 1.2).verdict
        'reproduced'
    """
    checks = [part for part in holds if isinstance(part, Check)]
    parts = [part.holds if isinstance(part, Check) else part for part in holds]
    if not all(parts):
        return Finding(ours, "differs", f"{if_not} {remark}".strip(), checks=checks)
    unsettled = [part for part in parts if isinstance(part, Interval)]
    return Finding(ours, "inconclusive" if unsettled else "reproduced", remark, unsettled, checks)


def not_comparable(ours: str, why: str, *quantities: Check) -> Finding:
    """For a statement about the program or the machine of 1996: our figure, and no verdict."""
    return Finding(ours, "not comparable", why, checks=quantities)
