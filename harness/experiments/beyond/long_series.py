"""What 1996 could not afford: the series past C384H48, and the local exponent along it.

A fixed box count makes the boxes grow with the sheet, and the time then jumps at each new tier.
Here the cube is padded so that every sheet has boxes of the same edge.
"""

from functools import cache

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from harness.analysis import EVERYTHING, Figure, Items, Scope, Table, declare
from harness.analysis.fits import local_exponents
from harness.analysis.intervals import with_times
from harness.analysis.plots import FUNCTIONS, METHODS, PAPER_MARK, bars, log_log, named, with_bars
from harness.analysis.published import OMEGA_GVFMM
from harness.analysis.text import short
from harness.analysis.work import counted_work
from harness.experiments.cases import adaptive, cube_for, paper
from harness.measurements.densities import OVERLAP_MODEL
from harness.measurements.systems import sheet
from harness.records import Case, Results
from harness.running.rounds import Rounds

SHEETS, FURTHER = (2, 4, 6, 8, 12), (16, 20, 25)
BEST_EDGE = 2.0  # bohr. The full run times these others, on one sheet:
EDGES, SCANNED = (1.0, 1.35, 1.6, BEST_EDGE, 2.4, 3.0, 4.0), 6
TOL = 1e-6


@cache
def with_edge(m: int, edge: float = BEST_EDGE) -> Case:
    return paper(sheet(m), **cube_for(sheet(m), edge), density=OVERLAP_MODEL)


def series(scope: Scope) -> list[Case]:
    sheets = scope.sheets(SHEETS + FURTHER * scope.full)
    pairs = ((with_edge(m), adaptive(sheet(m), TOL, density=OVERLAP_MODEL)) for m in sheets)
    return [case for pair in pairs for case in pair] if len(sheets) > 1 else []


def scan(scope: Scope) -> list[Case]:
    return [with_edge(m, edge) for m in scope.sheets([SCANNED]) for edge in EDGES if scope.extras]


def rounds(scope: Scope) -> list[Rounds]:
    return [Rounds(series(scope), 6 if scope.full else 3), Rounds(scan(scope), 5)]


def _curve(rows: pd.DataFrame) -> pd.DataFrame:
    """Each row but the first has the exponents from the sheet before it."""
    timed = [[one.value, one.low, one.high] for one in local_exponents(rows)]
    found = pd.DataFrame(timed, rows.index[1:], ["exponent", "exponent_low", "exponent_high"])
    sizes = np.log(rows.functions)
    found["exponent_counted"] = np.log(counted_work(rows)).diff() / sizes.diff()
    found["midpoint"] = np.exp(sizes - sizes.diff() / 2)
    return with_times(rows).join(found)


def draw(data: pd.DataFrame, by_time: Axes, by_exponent: Axes) -> None:
    for method, rows in data.groupby("method", sort=False):
        style = METHODS[method]
        with_bars(by_time, rows.functions, rows, label=named(method), **style)
        by_exponent.plot(rows.midpoint, rows.exponent, **style)
        bars(by_exponent, rows.midpoint, rows.exponent_low, rows.exponent_high, style["color"])
        if method == "Paper":
            counted = {"color": style["color"], "ls": "--", "label": "GvFMM, counted work"}
            by_exponent.plot(rows.midpoint, rows.exponent_counted, **counted)
    by_exponent.axhline(OMEGA_GVFMM, label=f"1996: Ω = {OMEGA_GVFMM}", **PAPER_MARK)
    by_exponent.axhline(1, color="black", linewidth=0.8, label="linear")
    log_log(by_time, FUNCTIONS, "time to plan and build J, s")
    log_log(by_exponent, FUNCTIONS, "local exponent of the time")
    by_exponent.set(yscale="linear")
    by_time.figure.legend(loc="outside upper center", ncols=5)


def _edges(results: Results) -> Table:
    rows = with_times(results.every(scan(EVERYTHING))).assign(edge=EDGES)
    caption = f"Seconds of Paper on {rows.molecule[0]}, by the edge of its boxes in bohr."
    return Table("box_edges", caption, rows[["edge", "tiers", "seconds", "low", "high"]])


@declare("long-series", "The series continued", series, order=30, rounds=rounds)
def experiment(results: Results) -> Items:
    rows = results.frame(series(EVERYTHING))
    rows = pd.concat(_curve(own) for _, own in rows.groupby("method", sort=False))
    closest = rows["size"].map(rows[rows.method == "Adaptive"].set_index("size").energy)
    rows["from_adaptive_hartree"] = (rows.energy - closest).abs()
    columns = ["method", "molecule", "functions", "seconds", "low", "high", "midpoint"]
    data = rows[[*columns, *rows.filter(like="exponent"), "from_adaptive_hartree"]]
    caption = (
        f"Sheets in 3-21G up to {rows.molecule.iloc[-1]}. GvFMM has l_max = 12, ε = 1e-6 and boxes "
        f"of {BEST_EDGE:g} bohr. Adaptive keeps its error under {short(TOL)} hartree, and GvFMM's "
        f"energies are within {short(rows.from_adaptive_hartree.max())} of Adaptive's. The density "
        "is a sparse model, proportional to the overlap matrix. A local exponent is the slope "
        "between one sheet and the next."
    )
    yield Figure("local_exponent", caption, data, draw, panels=2)
    yield from results.exhibits(_edges)
