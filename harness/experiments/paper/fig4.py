"""Figure 4: where the time goes at 8⁵ boxes."""

import pandas as pd
from matplotlib.axes import Axes

from harness.analysis import EVERYTHING, Check, Figure, Finding, Items, Scope, declare, finding
from harness.analysis.intervals import ratio, with_times
from harness.analysis.plots import BLUE, FUNCTIONS, GREY, VERMILION, with_bars
from harness.experiments.cases import in_turns, on_sheet, require
from harness.records import Case, Json, Results

PARTS: dict[str, Json] = {
    "near_field_": {"label": "near field", "color": VERMILION, "marker": "s"},
    "far_field_": {"label": "far field", "color": BLUE, "marker": "o"},
}
OTHER: Json = {"label": "plan, D in and J out", "color": GREY, "marker": "^", "ls": "--"}


def cases(scope: Scope) -> list[Case]:
    return [on_sheet(m, tiers=5) for m in scope.sheets()]


def draw(data: pd.DataFrame, axes: Axes) -> None:
    for phase, style in PARTS.items():
        with_bars(axes, data.functions, data, phase, **style)
    axes.plot(data.functions, data.other_seconds, **OTHER)
    axes.set(xlabel=FUNCTIONS, ylabel="time, s", xlim=0, ylim=0)
    axes.legend()


@declare("fig4", "Figure 4: near and far field", cases, order=14, rounds=in_turns(cases))
def experiment(results: Results) -> Items:
    """The near field takes most of the time, though in the largest sheets over 95% of the
    interactions are in the far field.
    """
    rows = results.frame(cases(EVERYTHING))
    rows = with_times(with_times(with_times(rows), "near_field_"), "far_field_")
    ends = [f"{field}_field_{end}" for field in ("near", "far") for end in ("low", "high")]
    rows["other_seconds"] = rows.seconds - rows.near_field_seconds - rows.far_field_seconds
    times = [f"{phase}seconds" for phase in (*PARTS, "other_")]
    caption = (
        "The phases of Paper in 3-21G at 8⁵ boxes, l_max = 12 and ε = 1e-6. They take turns with "
        "the builds of Figure 2."
    )
    yield Figure("fig4", caption, rows[["molecule", "functions", *times, *ends]], draw)


@experiment.claim("Figure 4: the near field dominates the time", "near field above far field at 8⁵")
def near_field_dominates(results: Results) -> Finding:
    """The near field takes longer than the far field at m = 6, 7 and 8."""
    rows = require(results.frame(cases(EVERYTHING)))
    phases = ["near_field_timings", "far_field_timings"]
    ratios = {row.molecule: ratio(row, row, phases) for _, row in rows.iterrows()}
    cost = 1e9 * (rows.near_field_seconds / rows.integrated).iloc[-1]
    return finding(
        f"near over far: {', '.join(f'{one:.1f}' for one in ratios.values())}",
        *(Check(f"near over far, {name}", one, at_least=1) for name, one in ratios.items()),
        if_not=f"A vector J engine forms no integrals, and takes {cost:.1f} ns for a near pair.",
    )


@experiment.claim("Figure 4: interactions in the far field at 8⁵ boxes", "over 95% in the largest")
def far_field_share(results: Results) -> Finding:
    """The counted share is over 95% for both C294H42 and C384H48."""
    rows = require(results.frame(cases(EVERYTHING)[-2:], timed=False), 7, 8)
    shares = dict(zip(rows.molecule, 100 * rows.far_field / rows.interactions, strict=True))
    return finding(
        " and ".join(f"{share:.1f}%" for share in shares.values()),
        *(Check(f"far field of {name}, %", share, at_least=95) for name, share in shares.items()),
    )
