"""Figure 4: where the time goes at 8⁵ boxes."""

import pandas as pd
from matplotlib.axes import Axes

from harness.analysis import EVERYTHING, Experiment, Figure, Finding, Scope, Section, finding
from harness.analysis.intervals import ratio, with_times
from harness.analysis.plots import BLUE, FUNCTIONS, GREY, VERMILION
from harness.experiments.cases import in_turns, paper, require
from harness.measurements.systems import sheet
from harness.records import Case, Json, Results

PARTS: dict[str, Json] = {
    "near_field_seconds": {"label": "near field", "color": VERMILION, "marker": "s"},
    "far_field_seconds": {"label": "far field", "color": BLUE, "marker": "o"},
    "other_seconds": {"label": "plan, D in and J out", "color": GREY, "marker": "^", "ls": "--"},
}


def cases(scope: Scope) -> list[Case]:
    return [paper(sheet(m), tiers=5) for m in scope.sheets()]


def draw(data: pd.DataFrame, axes: Axes) -> None:
    for column, style in PARTS.items():
        axes.plot(data.functions, data[column], **style)
    axes.set(xlabel=FUNCTIONS, ylabel="time, s", xlim=0, ylim=0)
    axes.legend()


def section(results: Results) -> Section:
    rows = results.frame(cases(EVERYTHING))
    rows = with_times(with_times(with_times(rows), "near_field_"), "far_field_")
    ends = [f"{field}_field_{end}" for field in ("near", "far") for end in ("low", "high")]
    rows["other_seconds"] = rows.seconds - rows.near_field_seconds - rows.far_field_seconds
    caption = "The phases of Paper in 3-21G at 8⁵ boxes, l_max = 12 and ε = 1e-6."
    return Section(
        [Figure("fig4", caption, rows[["molecule", "functions", *PARTS, *ends]], draw)],
        paper="The near field takes most of the time, though few of the interactions are in it.",
    )


EXPERIMENT = Experiment(
    "fig4", "Figure 4: near and far field", cases, section, order=14, rounds=in_turns(cases)
)


@EXPERIMENT.claim("Figure 4: the near field dominates the time", "near field above far field at 8⁵")
def near_field_dominates(results: Results) -> Finding:
    """The near field takes longer than the far field at m = 6, 7 and 8."""
    rows = require(results.frame(cases(EVERYTHING)))
    phases = ["near_field_timings", "far_field_timings"]
    ratios = [ratio(row, row, phases) for _, row in rows.iterrows()]
    cost = 1e9 * (rows.near_field_seconds / rows.integrated).iloc[-1]
    return finding(
        f"near over far: {', '.join(f'{one:.1f}' for one in ratios)}",
        *(one.within(low=1) for one in ratios),
        if_not=f"A vector J engine forms no integrals, and takes {cost:.1f} ns for a near pair.",
    )
