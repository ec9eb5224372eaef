"""What contraction is worth to analytic integration, and so what its absence is worth to GvFMM."""

from collections.abc import Iterable
from contextlib import suppress

import pandas as pd

from harness.analysis import Check, Experiment, Finding, Scope, Section, Table, not_comparable
from harness.analysis.intervals import Interval, ratio, with_times
from harness.analysis.published import FIGURE_2_TIERS, SMALL
from harness.analysis.text import short
from harness.experiments.cases import (
    available,
    baseline,
    direct,
    figure_2,
    paper,
    reference,
    with_errors,
)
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


def cases(scope: Scope) -> list[Case]:
    theirs, ours = _sheets(scope)
    references = [*map(reference, theirs), *(reference(m, UNCONTRACTED) for m in theirs + ours)]
    return [case for group in rounds(scope) for case in group.cases] + references


def compare(results: Results, pair: list[Case]) -> tuple[pd.DataFrame, Interval]:
    """The rows of the slow side and the fast one, with their errors, and the ratio of the times."""
    rows = with_errors(results, results.every(pair))
    return rows, ratio(rows.iloc[0], rows.iloc[1])


def _errors(rows: pd.DataFrame) -> str:
    if rows.error_hartree.isna().any():
        raise NotMeasured("the reference energies")
    return f"errors {' and '.join(map(short, rows.error_hartree))} hartree"


def ratios(results: Results, pairs: Iterable[list[Case]], *names: str) -> pd.DataFrame:
    table = []
    for pair in pairs:
        with suppress(NotMeasured):
            rows, found = compare(results, pair)
            row = dict(zip(names, with_times(rows).seconds, strict=True))
            row |= {"ratio": found.value, "low": found.low, "high": found.high}
            row |= {f"error, {name}": e for name, e in zip(names, rows.error_hartree, strict=True)}
            table.append({"molecule": rows.molecule[0]} | row)
    return pd.DataFrame(table)


def section(results: Results) -> Section:
    theirs = ratios(results, map(pyscf_pair, PYSCF_SHEETS), "uncontracted", "contracted")
    ours = ratios(results, map(our_pair, OUR_SHEETS), "Exact", "Paper")
    tables = [
        Table("contraction", "PySCF's direct J in 3-21G, in seconds and hartree.", theirs),
        Table(
            "uncontracted",
            "Uncontracted 3-21G at the same thresholds, in seconds and hartree.",
            ours,
        ),
    ]
    return Section(
        [table for table in tables if not table.data.empty],
        paper="The near field needs uncontracted integrals, which in 3-21G cost 5 times the "
        "contracted ones, so GvFMM breaks even at 20% near field. In a fully uncontracted basis it "
        "is up to 50 times faster than analytic integration, for fairly small systems.",
    )


EXPERIMENT = Experiment(
    "contraction", "Contraction", cases, section, order=24, rounds=rounds, budget=0
)


@EXPERIMENT.claim(
    "Uncontracted integrals cost more than contracted ones",
    "5 times in 3-21G: break-even at 20% near field",
)
def factor_five(results: Results) -> Finding:
    rows, found = available(lambda m: compare(results, pyscf_pair(m)), PYSCF_SHEETS)[-1]
    return not_comparable(
        f"{found:.1f} times in PySCF, for {rows.molecule[0]}; {_errors(rows)}",
        "The factor belongs to PRISM, the integral code of 1996. PySCF evaluates the same "
        "primitive integrals in both bases, and our own kernels pay no such price at all. For "
        "benzene, PySCF's overheads hide the factor.",
        Check("uncontracted over contracted", found),
    )


@EXPERIMENT.claim(
    "Speed-up in a fully uncontracted basis", "up to 50 times, for fairly small systems"
)
def factor_fifty(results: Results) -> Finding:
    rows, found = compare(results, our_pair(SMALL))
    return not_comparable(
        f"{found:.1f} times for {rows.molecule[0]}; {_errors(rows)}",
        f"The paper names no molecule, and the figure includes PRISM's factor. {ON_PRIMITIVES}",
        Check("speed-up", found),
    )
