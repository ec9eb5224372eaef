"""What contraction is worth to analytic integration, and so what its absence is worth to GvFMM."""

from contextlib import suppress

import pandas as pd

from harness.analysis.experiment import EVERYTHING, Experiment, Scope
from harness.analysis.published import FIGURE_2_TIERS
from harness.analysis.section import Claim, Finding, Section, Table, finding
from harness.experiments.cases import direct, exact, paper, require
from harness.experiments.paper.fig2 import QUICK_PYSCF
from harness.measurements.systems import sheet
from harness.records.case import Case
from harness.records.errors import NotMeasured
from harness.records.results import Results

UNCONTRACTED = "unc-3-21g"
ON_PRIMITIVES = (
    "Our Exact works on primitives in any basis, so removing the contraction hardly slows it; "
    "the paper's analytic code gained from contraction."
)


def pyscf_cases(scope: Scope) -> list[Case]:
    return [
        direct(sheet(m, basis), repeats=2 if m <= QUICK_PYSCF else 1)
        for m in scope.sheets([1, 2, 3, 4] if scope.full else [1])
        for basis in ("3-21g", UNCONTRACTED)
    ]


def our_cases(scope: Scope) -> list[Case]:
    sizes = scope.sheets([2, 4, 8] if scope.full else [2, 4])
    systems = {m: sheet(m, UNCONTRACTED) for m in sizes}
    return [c for m, s in systems.items() for c in (paper(s, FIGURE_2_TIERS[m]), exact(s))]


def cases(scope: Scope) -> list[Case]:
    return pyscf_cases(scope) + our_cases(scope)


def _ratio(
    rows: pd.DataFrame, column: str, slow: str, fast: str, cost: str = "seconds"
) -> pd.DataFrame:
    costs = rows.pivot(index=["size", "molecule"], columns=column, values=cost)
    table = costs.reindex(columns=[slow, fast]).dropna().rename_axis(columns=None).reset_index()
    if table.empty:
        raise NotMeasured
    return table.assign(ratio=table[slow] / table[fast])


def penalties(results: Results) -> pd.DataFrame:
    rows = results.frame(pyscf_cases(EVERYTHING))
    names = rows.basis.map({UNCONTRACTED: "uncontracted", "3-21g": "contracted"})
    return _ratio(rows.assign(basis=names), "basis", "uncontracted", "contracted")


def speed_ups(results: Results) -> pd.DataFrame:
    rows = results.frame(our_cases(EVERYTHING))
    rows["operations"] = rows.near_operations + rows.far_operations
    counted = _ratio(rows, "method", "Exact", "Paper", "operations").ratio
    return _ratio(rows, "method", "Exact", "Paper").assign(ratio_counted=counted)


def section(results: Results) -> Section:
    items = []
    for name, caption, source in (
        ("contraction", "Seconds of PySCF's direct J in 3-21G.", penalties),
        ("uncontracted", "Seconds in uncontracted 3-21G, and the ratio of operations.", speed_ups),
    ):
        with suppress(NotMeasured):
            items.append(Table(name, caption, source(results).drop(columns="size")))
    return Section(
        items,
        paper="The near field needs uncontracted integrals, which in 3-21G cost 5 times the "
        "contracted ones, so GvFMM breaks even at 20% near field. In a fully uncontracted basis it "
        "is up to 50 times faster than analytic integration.",
    )


def factor_five(results: Results) -> Finding:
    row = penalties(results).iloc[-1]
    return finding(
        f"{row.ratio:.1f} times for {row.molecule}: break-even at {100 / row.ratio:.0f}%",
        5 / 1.5 <= row.ratio <= 5 * 1.5,
        if_not="PySCF evaluates the same primitive integrals in both bases, so contraction saves "
        "only the work that follows them.",
        remark="The factor belongs to an integral code, and PySCF stands in for the paper's. "
        "Our own kernels pay no such price.",
    )


def factor_fifty(results: Results) -> Finding:
    row = require(speed_ups(results), 8).iloc[0]
    return finding(
        f"{row.ratio:.0f} times at C384H48; {row.ratio_counted:.0f} in counted operations",
        row.ratio >= 50 / 1.5,
        if_not=ON_PRIMITIVES,
        remark="Each is timed once, so a ratio near the limit can fall on either side of it.",
    )


CLAIMS = [
    Claim(
        "Uncontracted integrals cost more than contracted ones",
        "5 times in 3-21G: break-even at 20% near field",
        "PySCF's ratio on the largest sheet measured is within a factor 1.5 of 5",
        factor_five,
    ),
    Claim(
        "Speed-up in a fully uncontracted basis",
        "up to 50 times",
        "the time of Exact over Paper's for C384H48 in uncontracted 3-21G is at least 50 / 1.5",
        factor_fifty,
    ),
]

EXPERIMENT = Experiment("contraction", "Contraction", cases, section, CLAIMS, order=24)
