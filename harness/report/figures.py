"""Figures as the content of files."""

import io
from typing import Any

import matplotlib as mpl
import matplotlib.figure
from cycler import cycler
from PIL import Image

from harness.analysis import Figure
from harness.analysis.plots import BLUE, GREEN, GREY, ORANGE, PURPLE, SKY, VERMILION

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
