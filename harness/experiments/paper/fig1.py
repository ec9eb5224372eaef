"""Figure 1: the number of distributions grows linearly with the basis."""

import pandas as pd
from matplotlib.axes import Axes

from harness.analysis import EVERYTHING, Check, Figure, Finding, Items, Scope, declare, finding
from harness.analysis.fits import fit_exponent
from harness.analysis.plots import FUNCTIONS
from harness.analysis.published import FIGURE_2_TIERS, about_power
from harness.experiments.cases import layout_of, require
from harness.measurements.systems import sheet
from harness.records import Case, Results

BASES = ("3-21g", "6-31g**")


def cases(scope: Scope) -> list[Case]:
    sheets = scope.sheets()
    return [layout_of(sheet(m, basis), FIGURE_2_TIERS[m]) for basis in BASES for m in sheets]


def counts(results: Results) -> pd.DataFrame:
    rows = results.frame(cases(EVERYTHING), timed=False)
    return rows[["molecule", "size", "basis", "epsilon", "functions", "distributions"]]


def draw(data: pd.DataFrame, axes: Axes) -> None:
    for marker, (basis, rows) in zip("os", data.groupby("basis"), strict=False):
        axes.plot(rows.functions, rows.distributions, marker=marker, label=str(basis).upper())
    axes.set(xlabel=FUNCTIONS, ylabel="charge distributions", xlim=0, ylim=0)
    axes.yaxis.set_major_formatter("{x:,.0f}")
    axes.legend()


@declare("fig1", "Figure 1: distributions", cases, order=11)
def experiment(results: Results) -> Items:
    """Once negligible products are dropped, their number is linear in the basis size."""
    caption = (
        "Products of primitive Gaussians that Paper keeps. Shells that share a centre "
        "and an exponent, such as the s and p of a Pople basis, count once."
    )
    yield Figure("fig1", caption, counts(results), draw)


@experiment.claim(
    "Figure 1: the number of distributions is linear in the basis size", "linear in both bases"
)
def linear(results: Results) -> Finding:
    """The exponent over m = 6, 7, 8 is within 0.1 of 1 in both bases."""
    rows = counts(results)
    powers = {
        b.upper(): fit_exponent(require(rows[rows.basis == b]), "distributions") for b in BASES
    }
    return finding(
        "; ".join(f"N^{power:.2f} in {basis}" for basis, power in powers.items()),
        *(Check(f"exponent in {basis}", power, *about_power(1)) for basis, power in powers.items()),
    )
