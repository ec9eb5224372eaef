"""What contraction is worth to analytic integration, and so what its absence is worth to GvFMM."""

from collections.abc import Iterable
from contextlib import suppress

import pandas as pd

from harness.analysis import Check, Experiment, Finding, Scope, Section, Table, finding
from harness.analysis.intervals import Interval, ratio, with_times
from harness.analysis.published import FIGURE_2_TIERS, SMALL, about_ratio
from harness.experiments.cases import available, direct, exact, paper, reference
from harness.measurements.systems import sheet
from harness.records import Case, NotMeasured, Results
from harness.running.rounds import Rounds

UNCONTRACTED = "unc-3-21g"
PYSCF_SHEETS, OUR_SHEETS = (1, 2, 3, 4), (2, SMALL, 8)
QUICK_PYSCF = (1, 2)  # those that PySCF builds in seconds
ON_PRIMITIVES = (
    "Our Exact works on primitives in any basis, so removing the contraction hardly slows it; "
    "the paper's analytic code gained from contraction."
)


def pyscf_pair(m: int) -> list[Case]:
    return [direct(sheet(m, b), repeats=2 if m <= 3 else 1) for b in (UNCONTRACTED, "3-21g")]


def our_pair(m: int) -> list[Case]:
    return [exact(sheet(m, UNCONTRACTED)), paper(sheet(m, UNCONTRACTED), FIGURE_2_TIERS[m])]


def rounds(scope: Scope) -> list[Rounds]:
    """Exact joins PySCF, so that the same rounds give Figure 2 its ratios of the two."""
    sheets = scope.sheets(PYSCF_SHEETS if scope.full else QUICK_PYSCF)
    theirs = [case for m in sheets for case in (*pyscf_pair(m), reference(m))]
    ours = [our_pair(m) for m in scope.sheets(OUR_SHEETS) if scope.full or m <= SMALL]
    return [Rounds(theirs, 3 if scope.full else 2), *(Rounds(pair, 3) for pair in ours)]


def cases(scope: Scope) -> list[Case]:
    return [case for group in rounds(scope) for case in group.cases]


def compare(results: Results, pair: list[Case]) -> tuple[pd.DataFrame, Interval]:
    """The rows of the slow side and the fast one, and the ratio of their times."""
    rows = results.every(pair)
    return rows, ratio(rows.iloc[0], rows.iloc[1])


def counted_ratio(rows: pd.DataFrame) -> float:
    slow, fast = rows.near_operations + rows.far_operations
    return slow / fast


def ratios(results: Results, pairs: Iterable[list[Case]], *names: str) -> pd.DataFrame:
    table = []
    for pair in pairs:
        with suppress(NotMeasured):
            rows, found = compare(results, pair)
            row = dict(zip(names, with_times(rows).seconds, strict=True))
            row |= {"ratio": found.value, "low": found.low, "high": found.high}
            counted = {"ratio_counted": counted_ratio(rows)} if "far_operations" in rows else {}
            table.append({"molecule": rows.molecule[0]} | row | counted)
    return pd.DataFrame(table)


def section(results: Results) -> Section:
    theirs = ratios(results, map(pyscf_pair, PYSCF_SHEETS), "uncontracted", "contracted")
    ours = ratios(results, map(our_pair, OUR_SHEETS), "Exact", "Paper")
    tables = [
        Table("contraction", "Seconds of PySCF's direct J in 3-21G.", theirs),
        Table("uncontracted", "Seconds in uncontracted 3-21G, and the ratio of operations.", ours),
    ]
    return Section(
        [table for table in tables if not table.data.empty],
        paper="The near field needs uncontracted integrals, which in 3-21G cost 5 times the "
        "contracted ones, so GvFMM breaks even at 20% near field. In a fully uncontracted basis it "
        "is up to 50 times faster than analytic integration, for fairly small systems.",
    )


EXPERIMENT = Experiment(
    "contraction", "Contraction", cases, section, order=24, rounds=rounds, budget=120
)


@EXPERIMENT.claim(
    "Uncontracted integrals cost more than contracted ones",
    "5 times in 3-21G: break-even at 20% near field",
)
def factor_five(results: Results) -> Finding:
    """PySCF's ratio is within a factor 1.5 of 5, on the largest sheet measured from C24H12 on."""
    # The factor of benzene is that of PySCF's overheads.
    rows, found = available(lambda m: compare(results, pyscf_pair(m)), PYSCF_SHEETS[1:])[-1]
    return finding(
        f"{found:.1f} times for {rows.molecule[0]}: break-even at {100 / found.value:.0f}%",
        Check("uncontracted over contracted", found, *about_ratio(5)),
        if_not="PySCF evaluates the same primitive integrals in both bases, so contraction saves "
        "only the work that follows them.",
        remark="The factor belongs to an integral code, and PySCF stands in for the paper's. "
        "Our own kernels pay no such price.",
    )


@EXPERIMENT.claim(
    "Speed-up in a fully uncontracted basis", "up to 50 times, for fairly small systems"
)
def factor_fifty(results: Results) -> Finding:
    """For C96H24, the largest of the smaller half of the sheets, Exact's time over Paper's in
    uncontracted 3-21G is within a factor 1.5 of 50.
    """
    # The paper's best case against ours: as a bound, "up to 50" would say nothing.
    rows, found = compare(results, our_pair(SMALL))
    ours = f"{found:.1f} times at C96H24; {counted_ratio(rows):.0f} in counted operations"
    return finding(ours, Check("speed-up", found, *about_ratio(50)), remark=ON_PRIMITIVES)
