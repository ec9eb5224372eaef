"""Figure 5: how few interactions are left to integrate."""

import pandas as pd
from matplotlib.axes import Axes

from harness.analysis import EVERYTHING, Figure, Items, Scope, declare
from harness.analysis.claims import Check, Claim, Finding, finding
from harness.analysis.plots import FUNCTIONS
from harness.analysis.published import SMALL
from harness.experiments.cases import figure_2, require
from harness.records import Case, Results

# By column: what it is a share of, the paper's percentage at C384H48, and the tolerance.
SHARES = {
    "far_field_percent": ("interactions in the far field", 97.0, 1.0),
    "screened_percent": ("near field screened away", 50.0, 15.0),
    "integrated_percent": ("interactions integrated", 1.5, 0.75),
}
C384H48_FUNCTIONS = 3552


def cases(scope: Scope) -> list[Case]:
    return [figure_2(m) for m in scope.sheets()]


def shares(results: Results) -> pd.DataFrame:
    rows = results.frame(cases(EVERYTHING), timed=False)
    counts = ["interactions", "far_field", "near_field", "screened", "integrated"]
    return rows[["molecule", "size", "functions", "tiers", *counts]].assign(
        far_field_percent=100 * rows.far_field / rows.interactions,
        screened_percent=100 * rows.screened / rows.near_field,
        integrated_percent=100 * rows.integrated / rows.interactions,
    )


def draw(data: pd.DataFrame, axes: Axes) -> None:
    for marker, (column, (label, _, _)) in zip("osD", SHARES.items(), strict=True):
        axes.plot(data.functions, data[column], marker=marker, label=label)
    published = [value for _, value, _ in SHARES.values()]
    x = [C384H48_FUNCTIONS] * len(published)
    axes.plot(x, published, "kx", markersize=9, label="1996, C384H48", clip_on=False)
    axes.set(xlabel=FUNCTIONS, ylabel="share, %", xlim=0, ylim=(0, 100))
    axes.figure.legend(loc="outside upper center", ncols=2)


@declare("fig5", "Figure 5: interactions", cases, order=15)
def experiment(results: Results) -> Items:
    """At C384H48, 97% of the interactions are in the far field. Screening removes about half of the
    rest, which leaves 1.5% to integrate.
    """
    caption = "Counted pairs of distributions, for the builds of Paper in Figure 2."
    yield Figure("fig5", caption, shares(results), draw)


def _claim_on(column: str) -> Claim:
    label, published, tolerance = SHARES[column]

    def judge(results: Results) -> Finding:
        ours = require(shares(results), 8)[column].item()
        check = Check("share, %", ours, published - tolerance, published + tolerance)
        cause = "It depends on the screening thresholds, which the paper does not state."
        return finding(f"{ours:.1f}%", check, if_not=cause)

    rule = f"The counted share is within {tolerance:g} of that, in percentage points"
    name = column.removesuffix("_percent")
    return Claim(f"Figure 5: {label} at C384H48", f"{published:g}%", rule, judge, name)


experiment.claims.extend(map(_claim_on, SHARES))


@experiment.claim("Figure 5: the near field is under 20% early", "at small molecular size")
def break_even(results: Results) -> Finding:
    """From C96H24 on, at most 20% of the interactions are in the near field."""
    rows = require(shares(results), *EVERYTHING.sheets())
    near = 100 - rows.far_field_percent
    worst = near[rows["size"] >= SMALL].max()
    under = rows.molecule[near[::-1].cummax()[::-1] <= 20]
    return finding(
        f"from {under.iloc[0]} on" if len(under) else "not up to C384H48",
        Check("largest near field from C96H24 on, %", worst, at_most=20),
        remark="That is the paper's break-even against contracted integrals.",
    )
