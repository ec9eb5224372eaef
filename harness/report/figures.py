"""The figures of a report: live, and as the content of files."""

import io
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import pandas as pd
from matplotlib.figure import Figure as Canvas
from matplotlib.layout_engine import ConstrainedLayoutEngine
from PIL import Image

from harness.analysis import Figure
from harness.analysis.plots import drawn, live, styled
from harness.analysis.series import timed_builds
from harness.experiments import all_experiments, sweep_section
from harness.experiments.paper.reading_grid import OURS, Reread, for_report, readings
from harness.records import NotMeasured, Results, digest, open_results

NARROW_SVG = "narrow_svg"  # for the page on a phone


def figure(name: str, records: pd.DataFrame, **reading: Any) -> Canvas:
    """A figure of the report, drawn afresh from the records that you select.

    Args:
        name: that of its files, such as "fig2" or "sweep-size".
        records: a table from `load_results`, some of its rows, or several such tables joined. The
            rows only select: their values are read again from their `results_folder`.
        reading: keywords of `Paper` for another measured reading, such as `distance="axis"`. Only
            figures of errors and counts have one.

    Returns:
        A matplotlib figure, to change, add to or save.

    Example:
        >>> records = harness.load_results("results/reference")
        >>> small = harness.figure("fig5", records.query("size <= 3"))
        >>> small.axes[0].lines[0].get_xdata().tolist()
        [66, 240, 522]
    """
    for item in _exhibits(name, records, reading):
        if isinstance(item, Figure) and item.name == name:
            return live(item)
    raise ValueError(f"these records give no figure {name!r}" + f" under {reading}" * bool(reading))


def _exhibits(name: str, records: pd.DataFrame, reading: dict[str, Any]) -> Iterator[object]:
    if name.startswith("sweep-") and not reading:
        yield from sweep_section.figures(timed_builds(records))
    wanted = set(zip(records.results_folder, records["case"], records.machine, strict=True))
    stored = ((f, r) for f in set(records.results_folder) for r in open_results(f).records)
    chosen = [r for folder, r in stored if (folder, r.key, digest(r.machine)) in wanted]
    every = all_experiments()
    results = for_report(Results(sorted(chosen, key=lambda one: one.finished)), every)
    asked = [one for one in readings(full=True) if one.settings() == OURS.settings() | reading]
    named = [one for one in every if one.name == name]
    for experiment in (named or every) if asked else ():
        # A selection that suits one figure need not suit the other sections.
        with suppress(NotMeasured if named else Exception):
            view = results if asked[0] == OURS else Reread(results, asked[0])
            yield from experiment.section(view).items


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
