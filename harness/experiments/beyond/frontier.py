"""The accuracy–time frontier: every method on one sheet."""

import pandas as pd
from matplotlib.axes import Axes

from harness.analysis import Figure, Items, Scope, declare
from harness.analysis.intervals import with_times
from harness.analysis.plots import METHODS, bars, named
from harness.analysis.text import short
from harness.experiments import cases as shared
from harness.measurements.systems import sheet
from harness.records import Case, Results
from harness.running.rounds import Rounds

SHEET, QUICK_SHEET = 3, 2  # of the full run, and of a shorter one
TOLERANCES = (1e-4, 1e-6, 1e-8, 1e-10)
PAPER_SETTINGS = [(4, 1e-4), (8, 1e-5), (12, 1e-6), (15, 1e-9)]  # l_max and ε, at 8⁴ boxes
OVERLAP_CUTOFFS = (1e-1, 1e-2, 1e-4)  # a shorter run has time for the first alone
SETTINGS = {"Adaptive": "tol", "Paper": "l_max", "PointCharge": "overlap_cutoff"}  # that vary


def contestants(m: int, full: bool = True) -> list[Case]:
    system, cutoffs = sheet(m), OVERLAP_CUTOFFS[: None if full else 1]
    paper = [shared.paper(system, 4, *setting, pair_cutoff=None) for setting in PAPER_SETTINGS]
    return [
        *(shared.adaptive(system, tol) for tol in TOLERANCES),
        *paper,
        *map(shared.baseline, paper),
        *(shared.point_charges(system, cutoff) for cutoff in cutoffs),
        shared.fitted(system),
        shared.direct(system, repeats=2),
    ]


def _sheets(scope: Scope) -> list[int]:
    return [min(SHEET if scope.full else QUICK_SHEET, scope.max_m)] if scope.extras else []


def references(scope: Scope) -> list[Case]:
    return list(map(shared.reference, _sheets(scope)))


def rounds(scope: Scope) -> list[Rounds]:
    return [Rounds(contestants(m, scope.full), 3 if scope.full else 2) for m in _sheets(scope)]


def draw(data: pd.DataFrame, axes: Axes) -> None:
    for method, rows in data.groupby("method", sort=False):
        label, style = named(method), METHODS[method]
        if method in SETTINGS:
            label += f", {SETTINGS[method]} = " + ", ".join(s.split()[1] for s in rows.setting)
        errors = rows.error_hartree.clip(lower=1e-13)
        axes.loglog(rows.seconds, errors, label=label, **style)
        bars(axes, errors, rows.low, rows.high, style["color"], vertical=False)
    axes.set(xlabel="time to plan and build J, s", ylabel="error of E_J, hartree")
    axes.figure.legend(loc="outside upper center", ncols=2)


def _setting(row: pd.Series) -> str:
    key = SETTINGS.get(row.method)
    return f"{key.removeprefix('overlap_')} {short(row[key])}" if key else ""


@declare("frontier", "Accuracy against time", references, order=33, rounds=rounds)
def experiment(results: Results) -> Items:
    rows = with_times(shared.Scan(contestants, SHEET, len(TOLERANCES)).errors(results, timed=True))
    data = rows[["molecule", "method", "seconds", "error_hartree", "low", "high"]]
    caption = (
        f"{rows.molecule.iloc[0]} in 3-21G; lower left is better. Settings run along a curve from "
        "the top down. Paper has 8⁴ boxes, and ε from 1e-4 to 1e-9 as l_max rises. Exact has "
        "the same four pairs of thresholds. PointCharge has one fragment for each carbon. PySCF "
        "screens at 1e-10, or fits with def2-universal-jfit. Errors under 1e-13 are drawn at that "
        "value."
    )
    data.insert(2, "setting", rows.apply(_setting, axis=1))
    yield Figure("frontier", caption, data, draw)
