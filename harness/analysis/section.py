"""What an experiment hands to the report. All text is plain: the page escapes it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Literal

import pandas as pd

from harness.analysis.intervals import Interval
from harness.records import Results

Verdict = Literal["reproduced", "differs", "depends on reading", "inconclusive", "not comparable"]


@dataclass(frozen=True)
class Table:
    """Written as `name`.csv and `name`.md. `shown`, if given, is what readers see of `data`."""

    name: str
    caption: str
    data: pd.DataFrame
    shown: pd.DataFrame | None = field(default=None, kw_only=True)


@dataclass(frozen=True)
class Figure:
    """Written as `name`.png, .svg and .csv. `draw(data, *axes)` gets one Axes for each panel."""

    name: str
    caption: str
    data: pd.DataFrame
    draw: Callable[..., None]
    panels: int = 1


@dataclass(frozen=True)
class Section:
    """Paragraphs (strings), tables and figures in reading order, beside what the paper says."""

    items: Sequence[str | Table | Figure]
    paper: str = ""


@dataclass(frozen=True)
class Finding:
    ours: str
    verdict: Verdict
    remark: str = ""  # what the rule alone does not tell, such as why the answer has changed
    unsettled: Sequence[Interval] = ()  # those that keep the verdict inconclusive


@dataclass(frozen=True)
class Claim:
    """A statement of the paper, the rule that decides it, and the function that applies it."""

    claim: str
    paper: str
    rule: str
    judge: Callable[[Results], Finding]


def finding(ours: str, *holds: bool | Interval, if_not: str = "", remark: str = "") -> Finding:
    """Reproduced if every part of the rule `holds`; if one does not, it differs for `if_not`.

    A part that is an interval, as `Interval.within` returns it, is open: that is inconclusive.
    """
    if not all(holds):
        return Finding(ours, "differs", f"{if_not} {remark}".strip())
    unsettled = [part for part in holds if isinstance(part, Interval)]
    return Finding(ours, "inconclusive" if unsettled else "reproduced", remark, unsettled)
