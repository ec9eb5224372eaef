"""At a fixed box count the boxes grow with the molecule, and the cost turns quadratic."""

import pandas as pd
from matplotlib.axes import Axes

from harness.analysis import EVERYTHING, Experiment, Figure, Finding, Scope, Section, finding
from harness.analysis.fits import fit_largest, timed_exponent
from harness.analysis.intervals import ratio, with_times
from harness.analysis.plots import FUNCTIONS, boxes, log_log
from harness.analysis.published import is_power
from harness.experiments.cases import paper, require
from harness.measurements.layout import layout
from harness.measurements.systems import sheet
from harness.records import Case, Json, NotMeasured, Results
from harness.running.rounds import Rounds

SHEETS = {3: range(1, 7), 4: range(1, 9), 5: range(1, 9)}  # by tiers


def _settings(scope: Scope) -> list[tuple[int, int]]:
    return [(tiers, m) for tiers, sizes in SHEETS.items() for m in scope.sheets(sizes)]


def builds(scope: Scope) -> list[Case]:
    return [paper(sheet(m), tiers) for tiers, m in _settings(scope)]


def layouts(scope: Scope) -> list[Case]:
    return [layout.case(system=sheet(m), tiers=t, epsilon=1e-6) for t, m in _settings(scope)]


def cases(scope: Scope) -> list[Case]:
    return builds(scope) + layouts(scope)


def rounds(scope: Scope) -> list[Rounds]:
    """Figure 3 has the same rounds of 8⁴ and 8⁵."""
    groups = [[paper(sheet(m), t) for t, m in _settings(scope) if t in g] for g in ([3], [4, 5])]
    return [Rounds(group, 5 if scope.full else 2) for group in groups]


def growth(results: Results) -> pd.DataFrame:
    ranges = results.frame(layouts(EVERYTHING), timed=False)[["size", "tiers", "widest_range"]]
    rows = results.frame(builds(EVERYTHING)).merge(ranges)
    if rows.empty:
        raise NotMeasured
    return rows


def draw(data: pd.DataFrame, by_time: Axes, by_count: Axes) -> None:
    for axes, column in ((by_time, "seconds"), (by_count, "near_field")):
        for marker, (tiers, rows) in zip("^so", data.groupby("tiers"), strict=False):
            axes.plot(rows.functions, rows[column], marker=marker, label=f"{boxes(tiers)} boxes")
        limit = data[data.widest_range == 1]
        ring: Json = {"markersize": 11, "markerfacecolor": "none", "label": "every range is 1 box"}
        axes.plot(limit.functions, limit[column], "ko", **ring)
    log_log(by_time, FUNCTIONS, "time to plan and build J, s")
    log_log(by_count, FUNCTIONS, "near-field interactions")
    by_count.legend()


def section(results: Results) -> Section:
    caption = "Paper in 3-21G at l_max = 12 and ε = 1e-6, with the box count held fixed."
    columns = ["tiers", "seconds", "near_field", "widest_range", "low", "high"]
    data = with_times(growth(results))[["molecule", "size", "functions", *columns]]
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
        f"exponent {counted:.2f} in near pairs, {timed:.2f} in time", is_power(counted, 2)
    )


@EXPERIMENT.claim("One more tier wins before all ranges are one box", "well before")
def next_tier_wins(results: Results) -> Finding:
    """8⁵ boxes are faster than 8⁴ on the last sheet where some range at 8⁴ is over one box."""
    rows = growth(results)
    coarse, fine = (require(rows[rows.tiers == t], *SHEETS[t]).set_index("size") for t in (4, 5))
    m = max(coarse.index[coarse.widest_range > 1])
    gain = ratio(coarse.loc[m], fine.loc[m])
    return finding(
        f"at m = {m}, 8⁴ boxes take {gain:.2f} times as long as 8⁵",
        gain.within(low=1),
        if_not="Vector kernels make near pairs cheap, so the translations of a tier pay off later.",
    )
