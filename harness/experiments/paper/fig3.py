"""Figure 3: the time of the far field, for two box counts and two orders."""

from collections.abc import Iterable
from itertools import pairwise
from statistics import geometric_mean

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from numpy.typing import NDArray

from harness.analysis import EVERYTHING, Check, Figure, Finding, Items, Scope, declare, finding
from harness.analysis.fits import timed_exponent
from harness.analysis.intervals import Interval, over_rounds, with_times
from harness.analysis.plots import BLUE, FUNCTIONS, VERMILION, boxes, with_bars
from harness.experiments.cases import in_turns, on_sheet, paper, require
from harness.measurements.systems import sheet
from harness.records import Case, Json, Results

CURVES = [(5, 15), (5, 12), (4, 15), (4, 12)]  # tiers and l_max, top to bottom in the paper
SAMPLES = "far_field_timings"


def far_field(m: int, tiers: int, l_max: int) -> Case:
    """The near field is screened away, since it is not shown."""
    return paper(sheet(m), tiers, l_max, screening=1e-3)


def cases(scope: Scope) -> list[Case]:
    return [far_field(m, *curve) for m in scope.sheets() for curve in CURVES]


def measured(results: Results) -> pd.DataFrame:
    """Whole builds, which earlier releases recorded, have the same far field."""
    whole = [on_sheet(m, *curve) for curve in CURVES for m in EVERYTHING.sheets()]
    rows = results.frame(cases(EVERYTHING) + whole)
    return rows.drop_duplicates(["tiers", "l_max", "size"]).sort_values("size", kind="stable")


def curves(rows: pd.DataFrame) -> list[pd.DataFrame]:
    return [rows[(rows.tiers == tiers) & (rows.l_max == l_max)] for tiers, l_max in CURVES]


def draw(data: pd.DataFrame, by_time: Axes, by_count: Axes) -> None:
    for (tiers, l_max), rows in zip(CURVES, curves(data), strict=True):
        colour = BLUE if tiers == 5 else VERMILION
        style: Json = {
            "color": colour,
            "marker": "o" if tiers == 5 else "s",
            "markerfacecolor": colour if l_max == 15 else "white",
            "linestyle": "-" if l_max == 15 else "--",
            "label": _name((tiers, l_max)),
        }
        with_bars(by_time, rows.functions, rows, "far_field_", **style)
        by_count.plot(rows.functions, rows.far_operations / 1e9, **style)
    by_time.set(xlabel=FUNCTIONS, ylabel="far-field time, s", xlim=0, ylim=0)
    by_count.set(xlabel=FUNCTIONS, ylabel="operations in translations, 10⁹", xlim=0, ylim=0)
    by_time.figure.legend(*by_time.get_legend_handles_labels(), loc="outside upper center", ncols=4)


def _from_c54h18(results: Results) -> list[pd.DataFrame]:
    return [require(rows, *range(3, 9)) for rows in curves(measured(results))]


def _name(curve: tuple[int, int]) -> str:
    return f"{boxes(curve[0])} boxes, l_max = {curve[1]}"


@declare("fig3", "Figure 3: the far field", cases, order=13, rounds=in_turns(cases, 8, 3))
def experiment(results: Results) -> Items:
    """Far-field time grows sublinearly or near-linearly. Its curves have cusps where the growing
    boxes change the ranges.
    """
    columns = ["tiers", "l_max", "far_field_seconds", "far_operations", "translations"]
    rows = pd.concat(with_times(one, "far_field_") for one in curves(measured(results)) if len(one))
    data = rows[["molecule", "functions", *columns, "far_field_low", "far_field_high"]]
    caption = (
        "Our far field, by Paper in 3-21G at ε = 1e-6. First panel: the time to form the "
        "multipoles, pass them through the tree and evaluate the local expansions. Second: the "
        "operations in the translations alone. A curve can fall as the sheet grows: its box count "
        "is fixed, so the boxes grow, and the ranges of Eq. 1 span fewer of them."
    )
    yield Figure("fig3", caption, data, draw, panels=2)


@experiment.claim("Figure 3: the far field grows at most near-linearly", "sublinear to near-linear")
def near_linear(results: Results) -> Finding:
    """On all four curves the time grows over m = 3 to 8, with an exponent of at most 1.15."""
    powers = [timed_exponent(rows, SAMPLES) for rows in _from_c54h18(results)]
    return finding(
        f"exponents {', '.join(f'{power:.2f}' for power in powers)}",
        *(
            Check(f"exponent at {_name(curve)}", power, 0, 1.15)
            for curve, power in zip(CURVES, powers, strict=True)
        ),
        if_not="At a fixed box count, larger sheets have shorter ranges and so fewer translations. "
        "Our time for each distribution is too small to make up for that.",
    )


@experiment.claim("Figure 3: the curves have cusps", "cusps where ranges change")
def cusps(results: Results) -> Finding:
    """At 8⁵ and at 8⁴ boxes, the log–log slope of the time falls by 0.1 or more at one sheet from
    m = 4 to 7, and rises by as much at another.
    """
    # A smooth curve, even one that levels off or peaks, bends one way only.
    checks = []
    for curve, rows in zip(CURVES[::2], _from_c54h18(results)[::2], strict=True):
        counted = _bends(rows.functions, rows.translations)  # noise must not choose the sheets
        fall, rise = (_timed_bend(rows[k : k + 3]) for k in (counted.argmin(), counted.argmax()))
        checks += [Check(f"fall of the slope at {_name(curve)}", fall, at_most=-0.1)]
        checks += [Check(f"rise of the slope at {_name(curve)}", rise, at_least=0.1)]
    return finding(
        "the slope jumps by " + ", ".join(f"{check.value:+.1f}" for check in checks),
        *checks,
        remark="The sheets are those at which the count of translations bends most.",
    )


def _bends(sizes: Iterable[float], costs: Iterable[float]) -> NDArray[np.float64]:
    return np.diff(np.diff(np.log(list(costs))) / np.diff(np.log(list(sizes))))


def _timed_bend(three: pd.DataFrame) -> Interval:
    return over_rounds(three, lambda t: _bends(three.functions, t)[0], SAMPLES, log=False)


@experiment.claim("Figure 3: the order of the curves", "8⁵ above 8⁴ boxes, and l_max 15 above 12")
def order_of_curves(results: Results) -> Finding:
    """In the mean over m = 3 to 8, each curve of time lies above the next in the paper's list."""
    checks = []
    for curve, pair in zip(CURVES, pairwise(_from_c54h18(results)), strict=False):
        above = over_rounds(
            pd.concat(pair), lambda t: geometric_mean(np.divide(*np.split(t, 2))), SAMPLES
        )
        checks.append(Check(f"{_name(curve)} over the next", above, at_least=1))
    ratios = ", ".join(f"{check.value:.1f}" for check in checks)
    return finding(f"each over the next: {ratios}", *checks)
