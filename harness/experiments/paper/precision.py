"""Can the error be tuned down to round-off?"""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from harness.analysis import Check, Figure, Finding, Items, declare, finding
from harness.analysis.plots import METHODS, PAPER_MARK
from harness.analysis.text import short
from harness.experiments.cases import Scan, paper, require
from harness.measurements.systems import sheet
from harness.records import Case, NotMeasured, Results

SHEET, TIERS = 2, 3
LADDER = [(4, 1e-3), (8, 1e-5), (12, 1e-7), (16, 1e-9), (20, 1e-12), (25, 1e-15)]  # l_max and ε
ROUND_OFF = float(np.finfo(float).eps)


def ladder(m: int) -> list[Case]:
    """Here the pair cutoff follows ε, as it does by default."""
    return [paper(sheet(m), TIERS, *step, very_fast=False, pair_cutoff=None) for step in LADDER]


SCAN = Scan(ladder, SHEET)


def errors(results: Results) -> pd.DataFrame:
    rows = SCAN.errors(results)
    return rows[["molecule", "size", "l_max", "epsilon", "error_hartree"]].assign(
        relative_error=rows.error_hartree / rows.exact_energy,
        far_field_percent=100 * rows.far_field / rows.interactions,
    )


def draw(data: pd.DataFrame, axes: Axes) -> None:
    shown = data.relative_error.clip(lower=ROUND_OFF / 4)
    axes.semilogy(data.l_max, shown, label=data.molecule.iloc[0], **METHODS["Paper"])
    axes.axhline(ROUND_OFF, label="machine epsilon", **PAPER_MARK)
    steps = zip(data.l_max, data.epsilon, strict=True)
    axes.set_xticks(data.l_max, [f"{l_max}\n{short(epsilon)}" for l_max, epsilon in steps])
    axes.set(xlabel="l_max, and ε", ylabel="relative error of E_J")
    axes.legend()


@declare("precision", "Machine precision", SCAN.cases, order=20)
def experiment(results: Results) -> Items:
    """In specific cases the accuracy has been tuned to machine precision."""
    caption = (
        "Paper in 3-21G at 8³ boxes, without Eq. 2, as l_max and ε are tightened together. "
        "An error of zero is drawn at a quarter of machine epsilon."
    )
    yield Figure("precision", caption, errors(results), draw)


@experiment.claim("The accuracy can be tuned to machine precision", "in specific cases")
def machine_precision(results: Results) -> Finding:
    """At l_max = 25 and ε = 1e-15 the relative error is at most 10 machine epsilons, with at least
    1% of the interactions in the far field.
    """
    last = require(errors(results), SHEET).iloc[-1]
    if last.l_max != LADDER[-1][0]:
        raise NotMeasured
    ours = (
        f"{short(last.relative_error)} of E_J for {last.molecule}, with "
        f"{last.far_field_percent:.0f}% of the interactions in the far field"
    )
    epsilons = last.relative_error / ROUND_OFF
    error = Check("relative error, in machine epsilons", epsilons, at_most=10)
    return finding(ours, error, Check("far field, %", last.far_field_percent, at_least=1))
