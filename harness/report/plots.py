"""One look for all figures, and their rendering."""

import io
from typing import Any

import matplotlib as mpl
import matplotlib.figure
from cycler import cycler
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter
from PIL import Image

from harness.report.section import Figure

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
BLUE, VERMILION, GREEN, PURPLE = "#0072B2", "#D55E00", "#009E73", "#CC79A7"
ORANGE, SKY, GREY = "#E69F00", "#56B4E9", "#555555"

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

_STYLE: dict[Any, Any] = {
    "axes.prop_cycle": cycler(color=[BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY, GREY]),
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 10,
    "grid.color": "#e6e6e6",
    "legend.fontsize": 8.5,
    "legend.edgecolor": "none",
    "lines.markersize": 5,
    "svg.fonttype": "none",  # text stays text
    "svg.hashsalt": "gvfmm",  # the same records give the same bytes
}


def render(figure: Figure) -> dict[str, bytes]:
    """The content of the figure's files, by suffix."""
    with mpl.rc_context(_STYLE):
        size = (6.4, 4.4) if figure.panels == 1 else (4.5 * figure.panels, 4.0)
        canvas = matplotlib.figure.Figure(figsize=size, layout="constrained")
        figure.draw(figure.data, *canvas.subplots(1, figure.panels, squeeze=False)[0])
        png, svg = io.BytesIO(), io.BytesIO()
        canvas.savefig(png, format="png", dpi=130)
        canvas.set_layout_engine("none")
        canvas.savefig(svg, format="svg", metadata={"Date": None, "Creator": None})
    return {"png": _with_palette(png), "svg": svg.getvalue()}


def _with_palette(png: io.BytesIO) -> bytes:
    """A plot has few colours, so a palette cuts its size to a third."""
    smaller = io.BytesIO()
    Image.open(png).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE).save(smaller, "png")
    return smaller.getvalue()


def log_log(axes: Axes, xlabel: str, ylabel: str) -> None:
    """Logarithmic axes for what is drawn, with plain numbers along x, fewer on a long axis."""
    axes.set(xscale="log", yscale="log", xlabel=xlabel, ylabel=ylabel)
    low, high = axes.get_xlim()
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 200 * low else (1, 3)))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axes.xaxis.set_minor_formatter(NullFormatter())


def boxes(tiers: int) -> str:
    """The paper's way to give a box count: 8⁵ for five tiers."""
    return "8" + str(int(tiers)).translate(str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹"))
