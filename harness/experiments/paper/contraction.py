"""What contraction is worth to analytic integration, and so what its absence is worth to GvFMM."""

from collections.abc import Iterable
from functools import partial

import pandas as pd

from harness.analysis import Check, Finding, Items, Scope, Table, declare, not_comparable
from harness.analysis.intervals import with_times
from harness.analysis.published import FIGURE_2_TIERS, SMALL
from harness.analysis.text import short
from harness.experiments.cases import baseline, direct, figure_2, pair_of, paper, reference
from harness.measurements.systems import sheet
from harness.records import Case, NotMeasured, Results, available
from harness.running.rounds import Rounds

UNCONTRACTED = "unc-3-21g"
PYSCF_SHEETS, OUR_SHEETS = (1, 2, 3, 4), (2, SMALL, 8)
QUICK_PYSCF = (1, 2)  # those that PySCF builds in seconds
ON_PRIMITIVES = (
    "Our Exact works on primitives in any basis, so removing the contraction hardly slows it; "
    "the paper's analytic code gained from contraction."
)


def contracted(m: int, basis: str = "3-21g") -> Case:
    return direct(sheet(m, basis), repeats=2 if m <= 3 else 1)


def pyscf_pair(m: int) -> list[Case]:
    return [contracted(m, UNCONTRACTED), contracted(m)]


def our_pair(m: int) -> list[Case]:
    fast = paper(sheet(m, UNCONTRACTED), FIGURE_2_TIERS[m])
    return [baseline(fast), fast]


def _sheets(scope: Scope) -> tuple[list[int], list[int]]:
    """PySCF's, and ours."""
    if scope.full:
        return scope.sheets(PYSCF_SHEETS), scope.sheets(OUR_SHEETS)
    return scope.sheets(QUICK_PYSCF), scope.sheets(m for m in OUR_SHEETS if m <= SMALL)


def rounds(scope: Scope) -> list[Rounds]:
    """Exact joins PySCF, so that the same rounds give Figure 2 its ratios of the two."""
    theirs, ours = _sheets(scope)
    with_exact = [case for m in theirs for case in (*pyscf_pair(m), baseline(figure_2(m)))]
    if not scope.full:  # that one build would take as long as all the others together
        with_exact = [case for case in with_exact if case.key != contracted(2, UNCONTRACTED).key]
    return [Rounds(with_exact, 3 if scope.full else 1), *(Rounds(our_pair(m), 3) for m in ours)]


def references(scope: Scope) -> list[Case]:
    theirs, ours = _sheets(scope)
    return [*map(reference, theirs), *(reference(m, UNCONTRACTED) for m in theirs + ours)]


def _errors(rows: pd.DataFrame) -> str:
    if rows.error_hartree.isna().any():
        raise NotMeasured("the reference energies")
    return f"errors {' and '.join(map(short, rows.error_hartree))} hartree"


def _ratios(results: Results, pairs: Iterable[list[Case]], *names: str) -> pd.DataFrame:
    table = []
    for rows, found in available(partial(pair_of, results), pairs, least=0):
        times = [*with_times(rows).seconds, found.value, found.low, found.high]
        table.append([rows.molecule[0], *times, *rows.error_hartree])
    errors = [f"error, {name}" for name in names]
    return pd.DataFrame(table, columns=["molecule", *names, "ratio", "low", "high", *errors])


@declare("contraction", "Contraction", references, order=24, rounds=rounds)
def experiment(results: Results) -> Items:
    """The near field needs uncontracted integrals, which in 3-21G cost 5 times the contracted ones,
    so GvFMM breaks even at 20% near field. In a fully uncontracted basis it is up to 50 times
    faster than analytic integration, for fairly small systems.
    """
    theirs = _ratios(results, map(pyscf_pair, PYSCF_SHEETS), "uncontracted", "contracted")
    ours = _ratios(results, map(our_pair, OUR_SHEETS), "Exact", "Paper")
    units = "in seconds and hartree."
    tables = [
        Table("contraction", f"PySCF's direct J in 3-21G, {units}", theirs),
        Table("uncontracted", f"Uncontracted 3-21G at the same thresholds, {units}", ours),
    ]
    yield from (table for table in tables if not table.data.empty)


@experiment.claim(
    "Uncontracted integrals cost more than contracted ones",
    "5 times in 3-21G: break-even at 20% near field",
)
def factor_five(results: Results) -> Finding:
    rows, found = available(lambda m: pair_of(results, pyscf_pair(m)), PYSCF_SHEETS)[-1]
    return not_comparable(
        f"{found:.1f} times in PySCF, for {rows.molecule[0]}; {_errors(rows)}",
        "The factor belongs to PRISM, the integral code of 1996. PySCF evaluates the same "
        "primitive integrals in both bases, and our own kernels pay no such price at all. For "
        "benzene, PySCF's overheads hide the factor.",
        Check("uncontracted over contracted", found),
    )


@experiment.claim(
    "Speed-up in a fully uncontracted basis", "up to 50 times, for fairly small systems"
)
def factor_fifty(results: Results) -> Finding:
    rows, found = pair_of(results, our_pair(SMALL))
    return not_comparable(
        f"{found:.1f} times for {rows.molecule[0]}; {_errors(rows)}",
        f"The paper names no molecule, and the figure includes PRISM's factor. {ON_PRIMITIVES}",
        Check("speed-up", found),
    )
