"""The accuracy–time frontier: every method on one sheet."""

import pandas as pd
from matplotlib.axes import Axes

from harness.analysis.experiment import Experiment, Scope
from harness.analysis.intervals import with_times
from harness.analysis.plots import METHODS, named
from harness.analysis.section import Figure, Section
from harness.analysis.text import short
from harness.experiments.cases import (
    adaptive,
    direct,
    fitted,
    measured_sheet,
    one_sheet,
    paper,
    point_charges,
    reference,
    with_errors,
)
from harness.measurements.systems import sheet
from harness.records.case import Case
from harness.records.results import Results
from harness.running.rounds import Rounds

SHEET, QUICK_SHEET = 3, 2  # of the full run, and of the default one
PAPER_SETTINGS = [(4, 1e-4), (8, 1e-5), (12, 1e-6), (15, 1e-9)]  # l_max and ε, at 8⁴ boxes
OVERLAP_CUTOFFS = (1e-1, 1e-2, 1e-4)  # the default run has time for the first alone
SETTINGS = {"Adaptive": "tol", "Paper": "l_max", "PointCharge": "overlap_cutoff"}  # that vary


def adaptives(m: int) -> list[Case]:
    return [adaptive(sheet(m), tol) for tol in (1e-4, 1e-6, 1e-8, 1e-10)]


def contestants(m: int, full: bool) -> list[Case]:
    system = sheet(m)
    return [
        *adaptives(m),
        *(paper(system, 4, l_max, epsilon) for l_max, epsilon in PAPER_SETTINGS),
        *(point_charges(system, cutoff) for cutoff in OVERLAP_CUTOFFS[: None if full else 1]),
        fitted(system),
        direct(system, repeats=2),
        reference(m),
    ]


def cases(scope: Scope) -> list[Case]:
    return contestants(one_sheet(scope, SHEET if scope.full else QUICK_SHEET), scope.full)


def rounds(scope: Scope) -> list[Rounds]:
    return [Rounds(cases(scope), 3 if scope.full else 2)]


def draw(data: pd.DataFrame, axes: Axes) -> None:
    for method, rows in data.groupby("method", sort=False):
        label, style = named(method), METHODS[method]
        if method in SETTINGS:
            label += f", {SETTINGS[method]} = " + ", ".join(s.split()[1] for s in rows.setting)
        if method == "Exact":
            axes.axvline(
                rows.seconds.item(), c=style["color"], ls="--", label="Exact, the reference"
            )
        else:
            axes.loglog(rows.seconds, rows.error_hartree.clip(lower=1e-13), label=label, **style)
    axes.set(xlabel="time to plan and build J, s", ylabel="error of E_J, hartree")
    axes.figure.legend(loc="outside upper center", ncols=2)


def _setting(row: pd.Series) -> str:
    key = SETTINGS.get(row.method)
    return f"{key.removeprefix('overlap_')} {short(row[key])}" if key else ""


def section(results: Results) -> Section:
    rows = results.frame(contestants(measured_sheet(results, adaptives, SHEET), full=True))
    rows = with_errors(with_times(rows), rows[rows.method == "Exact"])
    data = rows[["molecule", "method", "seconds", "error_hartree", "low", "high"]]
    caption = (
        f"{rows.molecule.iloc[0]} in 3-21G; lower left is better. Settings run along a curve from "
        "the top down. Paper has 8⁴ boxes, and ε from 1e-4 to 1e-9 as l_max rises. PointCharge has "
        "one fragment for each carbon. PySCF screens at 1e-10, or fits with def2-universal-jfit. "
        "Errors under 1e-13 are drawn at that value."
    )
    data.insert(2, "setting", rows.apply(_setting, axis=1))
    return Section([Figure("frontier", caption, data, draw)])


EXPERIMENT = Experiment(
    "frontier", "Accuracy against time", cases, section, order=32, rounds=rounds, budget=0
)
