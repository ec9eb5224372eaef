"""What an experiment hands to the report. All text is plain: the page escapes it."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

import pandas as pd


@dataclass(frozen=True)
class _Exhibit:
    name: str
    caption: str
    data: pd.DataFrame

    def __post_init__(self) -> None:
        if not re.fullmatch(r"\w[\w .+-]*", self.name):
            raise ValueError(f"{self.name!r} cannot name a file: use letters, digits, '-' and '_'")


@dataclass(frozen=True)
class Table(_Exhibit):
    """A table of a report. It is also written as CSV, Markdown and LaTeX.

    Args:
        name: of its files.
        caption: plain text.
        data: a pandas DataFrame, for the CSV.
        shown: what readers see, if that differs from `data`.

    Example:
        >>> harness.Table("sizes", "Basis functions.", pd.DataFrame({"N": [66, 240]})).name
        'sizes'
    """

    shown: pd.DataFrame | None = field(default=None, kw_only=True)


@dataclass(frozen=True)
class Figure(_Exhibit):
    """A figure of a report. It is also written as PNG, SVG and PDF, with its points as CSV.

    Args:
        name: of its files.
        caption: plain text.
        data: a pandas DataFrame of its points.
        draw: `draw(data, *axes)` gets one matplotlib Axes for each panel.
        panels: their number. They stand side by side, or one under the other in a narrow column.

    Example:
        >>> points = pd.DataFrame({"m": [1, 2], "N": [66, 240]})
        >>> harness.Figure("sizes", "Sheets.", points, lambda d, axes: axes.plot(d.m, d.N)).panels
        1
    """

    draw: Callable[..., None]
    panels: int = 1


@dataclass(frozen=True)
class Section:
    """An experiment's part of the report.

    Args:
        items: paragraphs (strings), tables and figures, in reading order.
        paper: what was expected, which is shown beside them.

    Example:
        >>> harness.Section(["The overlap matrix is sparse."]).items
        ['The overlap matrix is sparse.']
    """

    items: Sequence[str | Table | Figure]
    paper: str = ""


Items = Iterator[str | Table | Figure]
