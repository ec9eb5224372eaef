"""One look for all figures."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
BLUE, VERMILION, GREEN, PURPLE = "#0072B2", "#D55E00", "#009E73", "#CC79A7"
ORANGE, SKY, GREY = "#E69F00", "#56B4E9", "#555555"

PALETTE = [BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY, GREY]

METHODS: dict[str, dict[str, Any]] = {
    "Paper": {"color": BLUE, "marker": "o"},
    "Exact": {"color": VERMILION, "marker": "s"},
    "Adaptive": {"color": GREEN, "marker": "D"},
    "PySCF direct": {"color": GREY, "marker": "^"},
    "PySCF density fitting": {"color": PURPLE, "marker": "v"},
    "PointCharge": {"color": ORANGE, "marker": "P"},
}
PAPER_MARK: dict[str, Any] = {"color": "black", "linestyle": ":", "linewidth": 1.2, "marker": ""}
FUNCTIONS = "contracted basis functions"


def log_log(axes: Axes, xlabel: str, ylabel: str) -> None:
    """Logarithmic axes for what is drawn, with plain numbers along x, fewer on a long axis."""
    axes.set(xscale="log", yscale="log", xlabel=xlabel, ylabel=ylabel)
    low, high = axes.get_xlim()
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 200 * low else (1, 3)))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axes.xaxis.set_minor_formatter(NullFormatter())


def with_bars(axes: Axes, x: Any, rows: pd.DataFrame, phase: str = "", **style: Any) -> None:
    """A curve of the times that `with_times` has added to `rows`, with their intervals."""
    [line] = axes.plot(x, rows[f"{phase}seconds"], **style)
    bars(axes, x, rows[f"{phase}low"], rows[f"{phase}high"], line.get_color())


def bars(axes: Axes, x: Any, low: Any, high: Any, colour: Any, vertical: bool = True) -> None:
    """Error bars. The axes make room for one only if its ends are within a factor 3."""
    x, low, high = (np.asarray(values, dtype=float) for values in (x, low, high))
    ends = np.stack([np.c_[x, low], np.c_[x, high]], axis=1)[..., :: 1 if vertical else -1]
    lines = LineCollection(list(ends[np.isfinite(low)]), colors=colour, linewidths=1)
    axes.add_collection(lines, autolim=False)
    axes.update_datalim(ends[high < 3 * low].reshape(-1, 2))
    axes.autoscale_view()


def named(method: str) -> str:
    """For a legend, where Paper alone could be taken for the values of 1996."""
    return {"Paper": "GvFMM (ours)", "Exact": "Exact (ours)"}.get(method, method)


def boxes(tiers: int) -> str:
    """The paper's way to give a box count: 8⁵ for five tiers."""
    return "8" + raised(int(tiers))


def raised(power: int) -> str:
    return str(power).translate(str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"))
