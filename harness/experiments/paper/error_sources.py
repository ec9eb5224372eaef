"""The error of Table 1, split by switching its sources off one after the other.

screening   = E(Paper) − E(tightly screened)
truncation  = E(tightly screened) − E(tightly screened, high order, no Eq. 2)
penetration = E(tightly screened, high order, no Eq. 2) − E(Exact)
"""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from harness.analysis import Figure, Items, Scope, Table, declare
from harness.analysis.published import TABLE_1
from harness.experiments.cases import paper, reference, table_1_row
from harness.measurements.systems import sheet
from harness.records import Case, Json, Results, available

HIGH_ORDER = 24
SOURCES = ["screening", "truncation", "penetration"]


def steps(m: int) -> list[Case]:
    """From the row of Table 1 to the exact energy, one source of error at a time."""
    basis, tiers, l_max, epsilon, _ = TABLE_1[m]
    system = sheet(m, basis)
    tight: Json = {"screening": 1e-9 * epsilon, "pair_cutoff": 1e-7 * epsilon}
    return [
        table_1_row(m),
        paper(system, tiers, l_max, epsilon, **tight),
        paper(system, tiers, HIGH_ORDER, epsilon, False, **tight),
        reference(m, basis),
    ]


def cases(scope: Scope) -> list[Case]:
    return [case for m in scope.sheets() if scope.extras for case in steps(m)]


def split(results: Results) -> pd.DataFrame:
    def row(m: int) -> list[object]:
        found = results.every(steps(m), timed=False)
        parts = -np.diff(found.energy) + 0.0
        return [found.molecule[0], found.basis[0].upper(), *parts, parts.sum()]

    data = pd.DataFrame(available(row, TABLE_1), columns=["molecule", "basis", *SOURCES, "total"])
    return data.assign(largest=data[SOURCES].abs().idxmax(axis=1))


def draw(data: pd.DataFrame, axes: Axes) -> None:
    places = np.arange(len(data))
    for shift, source in zip((-0.25, 0, 0.25), SOURCES, strict=True):
        axes.bar(places + shift, data[source].abs(), 0.24, label=source, log=True)
    axes.hlines(data.total.abs(), places - 0.4, places + 0.4, "black", label="total")
    axes.set_xticks(places, data.molecule + ", " + data.basis, rotation=40, ha="right")
    axes.grid(False, axis="x")
    axes.set(ylabel="size of the error of E_J, hartree")
    axes.figure.legend(loc="outside upper center", ncols=4)


@declare("error-sources", "Sources of error", cases, order=31)
def experiment(results: Results) -> Items:
    data = split(results)
    method = (
        "The rows of Table 1 for the first iteration's density. Screening is what changes when "
        "near pairs are kept down to 1e-9 ε and distributions to 1e-7 ε. Truncation is what then "
        f"changes at l_max = {HIGH_ORDER} without Eq. 2. The rest is penetration, the overlap of "
        "far-field distributions, with what little remains of the other two."
    )
    yield Figure("error_sources", method, data, draw)
    yield Table("error_split", "With their signs, in hartree.", data)
