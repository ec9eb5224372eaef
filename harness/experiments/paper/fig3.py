"""Figure 3: the time of the far field, for two box counts and two orders."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from harness.analysis import EVERYTHING, Check, Experiment, Figure, Finding, Scope, Section, finding
from harness.analysis.fits import timed_exponent
from harness.analysis.intervals import with_times
from harness.analysis.plots import BLUE, FUNCTIONS, VERMILION, boxes, with_bars
from harness.experiments.cases import on_sheet, paper, require
from harness.measurements.systems import sheet
from harness.records import Case, Json, Results
from harness.running.rounds import Rounds

CURVES = [(5, 15), (5, 12), (4, 15), (4, 12)]  # tiers and l_max, top to bottom in the paper


def far_field(m: int, tiers: int, l_max: int) -> Case:
    """One curve is Figure 4's. The others screen the near field away, since it is not shown."""
    if (tiers, l_max) == (5, 12):
        return on_sheet(m, tiers)
    return paper(sheet(m), tiers, l_max, screening=1e-3)


def cases(scope: Scope) -> list[Case]:
    return [far_field(m, *curve) for curve in CURVES for m in scope.sheets()]


def rounds(scope: Scope) -> list[Rounds]:
    groups = [[far_field(m, *curve) for m in scope.sheets()] for curve in CURVES]
    return [Rounds(group, 5 if scope.full else 3) for group in groups]


def measured(results: Results, timed: bool = True) -> pd.DataFrame:
    """Whole builds, which earlier releases recorded, have the same far field."""
    whole = [on_sheet(m, *curve) for curve in CURVES for m in EVERYTHING.sheets()]
    rows = results.frame(cases(EVERYTHING) + whole, timed=timed)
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
            "label": f"{boxes(tiers)} boxes, l_max = {l_max}",
        }
        with_bars(by_time, rows.functions, rows, "far_field_", **style)
        by_count.plot(rows.functions, rows.far_operations / 1e9, **style)
    by_time.set(xlabel=FUNCTIONS, ylabel="far-field time, s", xlim=0, ylim=0)
    by_count.set(xlabel=FUNCTIONS, ylabel="operations in translations, 10⁹", xlim=0, ylim=0)
    by_time.figure.legend(*by_time.get_legend_handles_labels(), loc="outside upper center", ncols=4)


def section(results: Results) -> Section:
    columns = ["tiers", "l_max", "far_field_seconds", "far_operations", "translations"]
    rows = pd.concat(with_times(one, "far_field_") for one in curves(measured(results)) if len(one))
    data = rows[["molecule", "functions", *columns, "far_field_low", "far_field_high"]]
    caption = (
        "Our far field, by Paper in 3-21G at ε = 1e-6. First panel: the time to form the "
        "multipoles, pass them through the tree and evaluate the local expansions. Second: the "
        "operations in the translations alone. A curve can fall as the sheet grows: its box count "
        "is fixed, so the boxes grow, and the ranges of Eq. 1 span fewer of them."
    )
    return Section(
        [Figure("fig3", caption, data, draw, panels=2)],
        paper="Far-field time grows sublinearly or near-linearly. Its curves have cusps where the "
        "growing boxes change the ranges.",
    )


def _from_c54h18(results: Results) -> list[pd.DataFrame]:
    return [require(rows, *range(3, 9)) for rows in curves(measured(results))]


EXPERIMENT = Experiment(
    "fig3", "Figure 3: the far field", cases, section, order=13, rounds=rounds, budget=15
)


@EXPERIMENT.claim("Figure 3: the far field grows at most near-linearly", "sublinear to near-linear")
def near_linear(results: Results) -> Finding:
    """On all four curves the exponent of time over m = 3 to 8 is at most 1.15."""
    powers = [timed_exponent(rows, "far_field_timings") for rows in _from_c54h18(results)]
    ours = f"exponents {', '.join(f'{power:.2f}' for power in powers)}"
    names = [f"exponent at {boxes(tiers)} boxes, l_max = {l_max}" for tiers, l_max in CURVES]
    return finding(ours, *(Check(*pair, at_most=1.15) for pair in zip(names, powers, strict=True)))


@EXPERIMENT.claim("Figure 3: the curves have cusps", "cusps where ranges change")
def cusps(results: Results) -> Finding:
    """At 8⁵ and at 8⁴ boxes, the log–log slope of the counted translations falls by 0.5 or more at
    one sheet from m = 4 to 7, and rises by as much at another.
    """
    # A smooth curve, even one that levels off or peaks, bends one way only.
    bends = [
        np.diff(np.diff(np.log(rows.translations)) / np.diff(np.log(rows.functions)))
        for rows in _from_c54h18(results)[::2]  # l_max does not change the count
    ]
    return finding(
        "the slope jumps by " + "; ".join(f"{b.min():+.1f} and {b.max():+.1f}" for b in bends),
        Check("fall of the slope", min(-b.min() for b in bends), at_least=0.5),
        Check("rise of the slope", min(b.max() for b in bends), at_least=0.5),
        remark="Some ranges change between any two sheets, so a cusp's place is not tested.",
    )


@EXPERIMENT.claim("Figure 3: the order of the curves", "8⁵ above 8⁴ boxes, and l_max 15 above 12")
def order_of_curves(results: Results) -> Finding:
    """From m = 3 to 8, each curve of counted operations lies above the next in the paper's list."""
    counts = np.array([rows.far_operations for rows in _from_c54h18(results)])
    least = (counts[:-1] / counts[1:]).min()
    return finding(
        f"each is at least {least:.1f} times the next", Check("least ratio", least, at_least=1)
    )
