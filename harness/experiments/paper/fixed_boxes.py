"""At a fixed box count the boxes grow with the molecule, and the cost turns quadratic."""

import pandas as pd
from matplotlib.axes import Axes

from harness.analysis import EVERYTHING, Check, Experiment, Figure, Finding, Scope, Section, finding
from harness.analysis.fits import fit_largest, timed_exponent
from harness.analysis.intervals import ratio, with_times
from harness.analysis.plots import FUNCTIONS, boxes, log_log, with_bars
from harness.analysis.published import FIGURE_2_TIERS, about_power
from harness.experiments.cases import on_sheet, require
from harness.measurements.layout import layout
from harness.measurements.systems import sheet
from harness.records import Case, Json, NotMeasured, Results
from harness.running.rounds import Rounds

SHEETS = {3: range(1, 7), 4: range(1, 9), 5: range(1, 9)}  # by tiers
CHANGING = (1, 2, 3)  # the sheets over which Figure 2 goes from 8³ boxes to 8⁵
NEXT_TIER = 7  # the last sheet on which a range at 8⁴ boxes is over one box
MARGIN = 1.1  # within this factor, two box counts are equally good


def _settings(scope: Scope) -> list[tuple[int, int]]:
    return [(tiers, m) for tiers, sizes in SHEETS.items() for m in scope.sheets(sizes)]


def builds(scope: Scope) -> list[Case]:
    return [on_sheet(m, tiers) for tiers, m in _settings(scope)]


def layouts(scope: Scope) -> list[Case]:
    return [layout.case(system=sheet(m), tiers=t, epsilon=1e-6) for t, m in _settings(scope)]


def rounds(scope: Scope) -> list[Rounds]:
    """Each curve, and then the builds that a claim sets side by side. The default run leaves out
    the points at 8⁴ boxes that no claim needs.
    """
    curves = [[on_sheet(m, t) for m in scope.sheets(sizes)] for t, sizes in SHEETS.items()]
    small = [on_sheet(m, tiers) for m in scope.sheets(CHANGING) for tiers in SHEETS]
    pair = [on_sheet(m, tiers) for m in scope.sheets([NEXT_TIER]) for tiers in (4, 5)]
    if scope.full:
        return [Rounds(builds(scope), 5)]
    curves = curves if scope.extras else curves[::2]
    return [*(Rounds(curve, 1) for curve in curves), Rounds(small, 4), Rounds(pair, 3)]


def cases(scope: Scope) -> list[Case]:
    return [case for group in rounds(scope) for case in group.cases] + layouts(scope)


def growth(results: Results) -> pd.DataFrame:
    ranges = results.frame(layouts(EVERYTHING), timed=False)[["size", "tiers", "widest_range"]]
    rows = results.frame(builds(EVERYTHING)).merge(ranges)
    if rows.empty:
        raise NotMeasured
    return rows


def draw(data: pd.DataFrame, by_time: Axes, by_count: Axes) -> None:
    for marker, (tiers, rows) in zip("^so", data.groupby("tiers"), strict=False):
        with_bars(by_time, rows.functions, rows, marker=marker)
        by_count.plot(rows.functions, rows.near_field, marker=marker, label=f"{boxes(tiers)} boxes")
    for axes, column in ((by_time, "seconds"), (by_count, "near_field")):
        limit = data[data.widest_range == 1]
        ring: Json = {"markersize": 11, "markerfacecolor": "none", "label": "every range is 1 box"}
        axes.plot(limit.functions, limit[column], "ko", **ring)
    log_log(by_time, FUNCTIONS, "time to plan and build J, s")
    log_log(by_count, FUNCTIONS, "near-field interactions")
    by_count.legend()


def section(results: Results) -> Section:
    caption = "Paper in 3-21G at l_max = 12 and ε = 1e-6, with the box count held fixed."
    caption += " The curves of time are not from the same rounds, so compare their slopes."
    columns = ["tiers", "seconds", "near_field", "widest_range", "low", "high"]
    curves = pd.concat(with_times(rows) for _, rows in growth(results).groupby("tiers"))
    data = curves[["molecule", "size", "functions", *columns]]
    return Section(
        [Figure("fixed_boxes", caption, data, draw, panels=2)],
        paper="With a fixed number of boxes, all ranges end at one box and the scaling becomes "
        "quadratic. One more tier is faster well before that.",
    )


EXPERIMENT = Experiment(
    "fixed-boxes", "A fixed box count", cases, section, order=23, rounds=rounds, budget=15
)


@EXPERIMENT.claim("At a fixed box count the scaling becomes quadratic", "quadratic")
def quadratic(results: Results) -> Finding:
    """At 8³ boxes the exponent of counted near pairs over m = 4, 5, 6 is within 0.2 of 2."""
    rows = require(growth(results).query("tiers == 3"), 4, 5, 6)
    counted, timed = fit_largest(rows, "near_field"), timed_exponent(rows)
    return finding(
        f"exponent {counted:.2f} in near pairs, {timed:.2f} in time",
        Check("exponent of near pairs", counted, *about_power(2)),
        Check("timed exponent", timed),
    )


@EXPERIMENT.claim("One more tier wins before all ranges are one box", "well before")
def next_tier_wins(results: Results) -> Finding:
    """8⁵ boxes are faster than 8⁴ on the last sheet where some range at 8⁴ is over one box."""
    ranges = require(
        results.frame(layouts(EVERYTHING), timed=False).query("tiers == 4"), *SHEETS[4]
    )
    m = int(ranges["size"][ranges.widest_range > 1].max())
    rows = results.every([on_sheet(m, tiers) for tiers in (4, 5)])
    gain = ratio(rows.iloc[0], rows.iloc[1])
    return finding(
        f"at m = {m}, 8⁴ boxes take {gain:.2f} times as long as 8⁵",
        Check("time at 8⁴ over 8⁵", gain, at_least=1),
        if_not="Vector kernels make near pairs cheap, so the translations of a tier pay off later.",
    )


@EXPERIMENT.claim("Figure 2 has the fastest box count for each sheet", "the optimum")
def optimum_boxes(results: Results) -> Finding:
    """For m = 1, 2 and 3, Figure 2's box count takes at most 1.1 times as long as any other from 8³
    to 8⁵.
    """
    checks = []
    for m in CHANGING:
        rows = results.every([on_sheet(m, tiers) for tiers in SHEETS]).set_index("tiers")
        chosen = FIGURE_2_TIERS[m]
        for tiers in rows.index.drop(chosen):
            name = f"m = {m}, {boxes(chosen)} over {boxes(tiers)} boxes"
            checks.append(Check(name, ratio(rows.loc[chosen], rows.loc[tiers]), at_most=MARGIN))
    worst = max(checks, key=lambda check: check.interval.value)
    return finding(
        f"at worst {worst.value:.2f} times as long: {worst.name}",
        *checks,
        if_not="Vector kernels make near pairs cheap, so small sheets do better with fewer boxes.",
    )
