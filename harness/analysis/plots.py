"""One look for all figures: for a screen, or narrow for a journal's column and a phone."""

import re
import textwrap
from contextlib import AbstractContextManager
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from cycler import cycler
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure as Canvas
from matplotlib.text import Text
from matplotlib.ticker import FuncFormatter, LogFormatter, LogLocator, NullFormatter, NullLocator

from harness.analysis.section import Figure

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
COLUMN = 3.33  # inches: one column of the ACS and AIP journals
LONGEST_LABEL = 34  # characters beside a narrow panel
_STYLE: dict[Any, Any] = {
    "axes.prop_cycle": cycler(color=PALETTE),
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": "medium",
    "grid.color": "#e6e6e6",
    "legend.fontsize": "small",
    "legend.edgecolor": "none",
    "lines.markersize": 5,
    "pdf.fonttype": 42,  # journals refuse the default, Type 3
    "svg.fonttype": "none",  # text stays text
    "svg.hashsalt": "gvfmm",  # the same records give the same bytes
}
_NARROW: dict[Any, Any] = {"font.size": 8, "lines.markersize": 3.5, "lines.linewidth": 1.1}
_SYMBOLS = {"l_max": r"$l_\mathrm{max}$", "E_J": r"$E_J$"}
_SYMBOL = re.compile(r"(?<!\S)(l_max|E_J)(?![A-Za-z0-9_.])")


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


def styled(narrow: bool = False) -> AbstractContextManager[Any]:
    return mpl.rc_context(_STYLE | (_NARROW if narrow else {}))


def drawn(figure: Figure, narrow: bool = False) -> Canvas:
    """Call it within `styled`. A narrow figure has its panels one under the other."""
    count = figure.panels
    if narrow:
        shape, size = (count, 1), (COLUMN, 0.3 + 2.3 * count)
    else:
        shape, size = (1, count), (6.4, 4.4) if count == 1 else (4.5 * count, 4.0)
    canvas = Canvas(figsize=size, layout="constrained")
    FigureCanvasAgg(canvas)
    figure.draw(figure.data, *canvas.subplots(*shape, squeeze=False).flat)
    for axes in canvas.axes if narrow else ():
        if "$" not in (label := axes.get_ylabel()):
            axes.set_ylabel(textwrap.fill(label, LONGEST_LABEL))
    _typeset(canvas)
    for axes in canvas.axes:
        _label_decades(axes.xaxis)
        _label_decades(axes.yaxis)
    _fit_legends(canvas)
    return canvas


def live(figure: Figure) -> Canvas:
    """For a user to show or to change."""
    with styled():
        return drawn(figure)


def plain(text: str) -> str:
    """A user's text, such as a file's name, so that matplotlib shows it as it is."""
    return re.sub("^_", " _", text.replace("$", r"\$"))


def _typeset(canvas: Canvas) -> None:
    for text in canvas.findobj(Text):
        if "$" not in (words := text.get_text()):
            text.set_text(_SYMBOL.sub(lambda hit: _SYMBOLS[hit[0]], words))


def _label_decades(axis: Axis) -> None:
    """matplotlib's own labels of a logarithmic axis are slow to set, and may be just one."""
    if not isinstance(axis.get_major_formatter(), LogFormatter):
        return
    low, high = sorted(axis.get_view_interval())
    if high < 100 * low:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high > 5 * low else range(1, 10)))
    elif high > 1e5 * low:
        axis.set_minor_locator(NullLocator())
    axis.set_minor_formatter(NullFormatter())
    axis.set_major_formatter(lambda x, _: f"{x:g}" if low > 1e-3 and high < 1e5 else _power(x))


def _power(value: float) -> str:
    digits, power = f"{value:.2e}".split("e")
    return f"{float(digits):g}×10{raised(int(power))}".removeprefix("1×")


def _fit_legends(canvas: Canvas) -> None:
    """A legend over the panels gets as many columns as fit, and the figure grows to hold it."""
    for legend in list(canvas.legends):
        handles: Any = legend.legend_handles
        labels = [text.get_text() for text in legend.get_texts()]
        for columns in range(min(len(labels), 4), 0, -1):
            if legend.get_window_extent().width <= 0.98 * canvas.bbox.width:
                break
            legend.remove()
            legend = canvas.legend(handles, labels, loc="outside upper center", ncols=columns)
        while legend.get_window_extent().width > canvas.bbox.width and labels:
            for text in legend.get_texts():
                text.set_fontsize(0.9 * float(text.get_fontsize()))
            labels = labels if float(text.get_fontsize()) > 3 else []
        height = legend.get_window_extent().height / canvas.dpi
        canvas.set_figheight(canvas.get_figheight() + height)
