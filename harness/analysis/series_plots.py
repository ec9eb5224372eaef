"""Figures of J builds: time against size, maps over boxes and l_max, and curves over a setting.

Each has a function that makes a report's `Figure`s, and a public one that draws them.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure as Canvas

from harness.analysis import series
from harness.analysis.plots import FUNCTIONS, PALETTE, boxes, live, log_log, plain, with_bars
from harness.analysis.section import Figure
from harness.analysis.series import labels, omega_of, settings_in, timed_builds, varying
from harness.analysis.text import short
from harness.measurements.methods import SET

FLOOR = 1e-14  # hartree; smaller errors are drawn here
TIME, ERROR = "time to plan and build J, s", "error of E_J, hartree"
TIMES = ["error_hartree", "seconds", "low", "high"]
MAP_NOTE = "Darker is less. Under each time is its interval."
MOST_CURVES = 14  # in one figure
ACCURACIES = (1e-3, 1e-5, 1e-7)  # hartree
LINES = ("-", "--", ":", "-.")


def _system(row: pd.Series) -> str:
    return f"{row.file if pd.notna(row.file) else row.molecule} in {row.basis}"


def _fixed(rows: pd.DataFrame) -> str:
    """The settings that all `rows` share, for a caption."""
    same = [name for name in settings_in(rows) if rows[name].nunique() == 1]
    words = series.settings_of(rows[same].bfill().iloc[0], same) if same else ""
    return f" Throughout: {words}." if words else ""


def _in_figures(rows: pd.DataFrame) -> Iterator[pd.DataFrame]:
    """`rows` in pieces of no more curves than can be told apart."""
    curves = pd.factorize(rows.curve)[0]
    size = math.ceil((curves.max() + 1) / math.ceil((curves.max() + 1) / MOST_CURVES))
    return (piece for _, piece in rows.groupby(curves // size))


def _curves(data: pd.DataFrame) -> Iterator[tuple[pd.DataFrame, dict[str, Any]]]:
    """The last setting in a curve's name picks its line and marker, and the rest its colour.

    Where those are too many, the curves take the combinations one after the other.
    """
    names = pd.Series(data.curve.unique(), dtype=object)
    parts = names.str.rsplit(": Ω", n=1).str[0].str.rsplit(", ", n=1)
    colours, lines = pd.factorize(parts.str[0])[0], pd.factorize(parts.str[1])[0].clip(0)
    if (
        colours.max() >= len(PALETTE)
        or lines.max() >= len(LINES)
        or parts.map(tuple).duplicated().any()
    ):
        lines, colours = np.divmod(names.index, len(PALETTE))
    for name, colour, line in zip(names, colours, lines, strict=True):
        style = {"color": PALETTE[colour], "ls": LINES[line % 4], "marker": "os^D"[line % 4]}
        yield data[data.curve == name], style | {"label": plain(name)}


def _legend(axes: Axes) -> None:
    axes.figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=3)


def _with_omega(curve: pd.DataFrame) -> str:
    return f": Ω = {omega.value:.2f}" if (omega := omega_of(curve)) else ""


def _by_size(name: str, caption: str, curves: Iterable[pd.DataFrame]) -> list[Figure]:
    """Each of `curves` has its name in the column `curve`, and gets its Ω."""
    rows = pd.concat(one.assign(curve=one.curve + _with_omega(one)) for one in curves)
    panels, columns = 1 + rows.error_hartree.gt(0).any(), ["curve", "molecule", "functions", *TIMES]
    caption += " Ω is over the three largest sizes."
    return [Figure(name, caption, one[columns], _draw_scaling, panels) for one in _in_figures(rows)]


def scaling_figures(rows: pd.DataFrame) -> list[Figure]:
    curves = series.each_series(rows.assign(curve=labels(rows)))
    return _by_size("sweep-size", f"Time and error against size.{_fixed(rows)}", curves)


def cheapest_figures(rows: pd.DataFrame, accuracies: Sequence[float]) -> list[Figure]:
    """A curve that serves several accuracies is drawn once, for the tightest."""
    names, curves = labels(rows, but=settings_in(rows)), dict[tuple, pd.DataFrame]()
    for (_, own), accuracy in product(series.contests(rows), sorted(accuracies)):
        if len(best := series.fastest(own, accuracy)):
            within = f", error ≤ {short(accuracy)}" if math.isfinite(accuracy) else ""
            curves.setdefault(tuple(best.index), best.assign(curve=names + within))
    caption = "Each method with its fastest setting for each size, within an error in hartree."
    return _by_size("sweep-cheapest-plot", caption, curves.values()) if curves else []


def _draw_scaling(data: pd.DataFrame, by_time: Axes, by_error: Axes | None = None) -> None:
    for rows, style in _curves(data):
        with_bars(by_time, rows.functions, rows, **style)
        if by_error and rows.error_hartree.any():
            by_error.plot(rows.functions, rows.error_hartree.clip(lower=FLOOR), **style)
    log_log(by_time, FUNCTIONS, TIME)
    if by_error and by_error.lines:
        log_log(by_error, FUNCTIONS, ERROR)
    _legend(by_time)


def map_figures(rows: pd.DataFrame) -> list[Figure]:
    """One for each molecule, and for each value of the other settings."""
    rows, figures = rows[rows.method == "Paper"], []
    others = [name for name in settings_in(rows) if name not in ("tiers", "l_max")]
    for _, grid in rows.groupby(["system", *others], dropna=False, sort=False):
        if grid.tiers.nunique() > 1 and grid.l_max.nunique() > 1:
            first = grid.iloc[0]
            settings = series.settings_of(first, varying(rows, others))
            title = ", ".join(filter(None, [_system(first), settings]))
            data = grid[["molecule", "tiers", "l_max", *TIMES]].astype({"tiers": int, "l_max": int})
            caption = f"GvFMM on {title}. {MAP_NOTE}{_fixed(grid)}"
            panels, draw = 1 + grid.error_hartree.notna().all(), partial(draw_maps, title=title)
            figures.append(Figure("sweep-map", caption, data, draw, panels))
    return figures


def draw_maps(data: pd.DataFrame, *panels: Axes, title: str = "") -> None:
    """The error and the time over box count × l_max; with one panel, the time alone."""
    cells = data.set_index(["tiers", "l_max"])
    for axes, column in zip(panels[::-1], ("seconds", "error_hartree"), strict=False):
        table = cells[column].unstack()
        shades = table.clip(lower=FLOOR)
        scale = LogNorm(shades.min(axis=None), 1.01 * shades.max(axis=None))
        axes.imshow(shades, cmap="cividis", norm=scale, origin="lower", aspect="auto")
        for (tiers, l_max), cell in cells.iterrows():
            words = short(cell[column])
            colour = "black" if scale(max(cell[column], FLOOR)) > 0.55 else "white"
            if column == "seconds" and pd.notna(cell.low) and table.size <= 30:
                words += f"\n{short(cell.low)}–{short(cell.high)}"
            x, y = table.columns.get_loc(l_max), table.index.get_loc(tiers)
            size = "small" if table.shape[1] < 6 else "xx-small"
            axes.text(x, y, words, color=colour, ha="center", va="center", fontsize=size)
        axes.set_xticks(range(table.shape[1]), table.columns)
        axes.set_yticks(range(table.shape[0]), map(boxes, table.index))
        axes.set(xlabel="l_max", ylabel="boxes", title=TIME if column == "seconds" else ERROR)
        axes.grid(False)
    if title:
        panels[0].figure.suptitle(plain(title), fontsize="medium", wrap=True)


def curve_figures(rows: pd.DataFrame, against: str) -> list[Figure]:
    """A curve for each molecule and each value of the other settings."""
    if against not in (known := settings_in(rows)):
        raise ValueError(f"{against!r} is not a setting: take one of {', '.join(known)}")
    rows = rows[rows[against].notna()].sort_values(against, kind="stable")
    if rows[against].nunique() < 2:
        return []
    curve = rows.file.astype(object).fillna(rows.molecule) + ", " + labels(rows, but=[against])
    rows = rows.assign(curve=curve).sort_values("functions", kind="stable")
    caption = f"Error and time against {against}.{_fixed(rows)}"
    panels, draw = 1 + rows.error_hartree.notna().any(), partial(_draw_curves, against=against)
    pieces = (one[["curve", against, *TIMES]] for one in _in_figures(rows))
    return [Figure(f"sweep-{against}", caption, data, draw, panels) for data in pieces]


def _draw_curves(data: pd.DataFrame, *panels: Axes, against: str) -> None:
    values = sorted(set(data[against]))
    in_words = against == "tiers" or isinstance(values[0], str | bool)
    for rows, style in _curves(data):
        x = rows[against].map(values.index) if in_words else rows[against].astype(float)
        with_bars(panels[-1], x, rows, **style)
        if len(panels) > 1:
            panels[0].plot(x, rows.error_hartree.clip(lower=FLOOR), **style)
    for axes, label in zip(panels[::-1], (TIME, ERROR), strict=False):
        axes.set(yscale="log", ylabel=label)
        if in_words:
            axes.set_xticks(range(len(values)), [series.setting(against, one) for one in values])
            continue
        unit = ", bohr" * (against in ("padding", "box_edge"))
        axes.set(xlabel=against.removeprefix(SET).replace("epsilon", "ε") + unit)
        if values[0] > 0 and values[-1] >= 100 * values[0]:
            axes.set(xscale="log")
        elif len(values) <= 10:
            axes.set_xticks(values)
    _legend(panels[-1])


def _canvases(figures: Sequence[Figure], lacking: str) -> list[Canvas]:
    if not figures:
        raise ValueError(f"the records hold {lacking}")
    return list(map(live, figures))


def plot_scaling(records: pd.DataFrame) -> list[Canvas]:
    """Time and error against size for the J builds among `records`, with Ω in the legend.

    Returns:
        matplotlib figures, as do the other plots: more than one if the curves are too many for one.
        In a notebook, `display(*figures)` shows them.

    Example:
        >>> records = harness.load_results("results/reference")
        >>> exact = records.query("method == 'Exact' and basis == '3-21g' and cc.isna()")
        >>> [figure] = harness.plot_scaling(exact)
        >>> figure.axes[0].get_yscale()
        'log'
    """
    return _canvases(scaling_figures(timed_builds(records)), "no build of J")


def plot_maps(records: pd.DataFrame) -> list[Canvas]:
    """Error and time over box count and l_max, one figure for each molecule among `records`.

    Example:
        >>> records = harness.load_results("results/reference")
        >>> figures = harness.plot_maps(records.query("molecule == 'C54H18'"))
        >>> figures[0].axes[0].get_ylabel()
        'boxes'
    """
    return _canvases(map_figures(timed_builds(records)), "no grid of box counts and l_max")


def plot_curves(records: pd.DataFrame, against: str) -> list[Canvas]:
    """Error and time of `records` against the setting `against`, such as "l_max" or "tol".

    Example:
        >>> records = harness.load_results("results/reference").query("molecule == 'C54H18'")
        >>> rows = records.query("basis == '3-21g' and (tiers == 6 or method == 'Exact')")
        >>> harness.plot_curves(rows.query("cc.isna()"), "l_max")[0].axes[0].get_yscale()
        'log'
    """
    return _canvases(curve_figures(timed_builds(records), against), f"no two values of {against}")


def plot_cheapest(records: pd.DataFrame, accuracies: Sequence[float] = ACCURACIES) -> list[Canvas]:
    """For each of `accuracies`, in hartree, each method's fastest of `records` that reaches it.

    Example:
        >>> records = harness.load_results("results/reference")
        >>> rows = records.query("basis == '3-21g' and cc.isna() and family == 'sheet'")
        >>> rows = rows.query("tiers == 4 or method == 'Exact'")
        >>> len(harness.plot_cheapest(rows, [1e-5]))
        1
    """
    figures = cheapest_figures(timed_builds(records), accuracies)
    return _canvases(figures, "no setting that reaches these accuracies against Exact")
