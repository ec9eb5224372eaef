"""Figures as the content of files."""

import io

from matplotlib.layout_engine import ConstrainedLayoutEngine
from PIL import Image

from harness.analysis import Figure
from harness.analysis.canvas import drawn, styled

NARROW_SVG = "narrow_svg"  # for the page on a phone


def render(figure: Figure) -> dict[str, bytes]:
    """The content of the figure's files, by suffix. The PDF has a journal's column width."""
    files = {name: io.BytesIO() for name in ("png", "svg", "pdf", NARROW_SVG)}
    for narrow, (first, svg) in (False, ("png", "svg")), (True, ("pdf", NARROW_SVG)):
        with styled(narrow):
            canvas = drawn(figure, narrow)
            ConstrainedLayoutEngine().execute(canvas)
            canvas.set_layout_engine(None)  # or each file would work it out again
            undated = {"CreationDate": None, "Creator": None} if narrow else None
            canvas.savefig(files[first], format=first, dpi=130, metadata=undated)
            canvas.savefig(files[svg], format="svg", metadata={"Date": None, "Creator": None})
    content = {name: stream.getvalue() for name, stream in files.items()}
    return content | {"png": _with_palette(files["png"])}


def _with_palette(png: io.BytesIO) -> bytes:
    """A plot has few colours, so a palette cuts its size to a third."""
    smaller = io.BytesIO()
    Image.open(png).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE).save(smaller, "png")
    return smaller.getvalue()
