"""Table 1: the error of E_J, for the first iteration's density and for converged LDA."""

from contextlib import suppress
from functools import partial

import pandas as pd

from harness.analysis import Check, Claim, Finding, Items, Scope, Table, declare, finding
from harness.analysis.plots import boxes
from harness.analysis.published import DISTRIBUTIONS, ERRORS_3_21G, TABLE_1
from harness.analysis.text import scientific, short
from harness.experiments.cases import errors_of, reference, require, table_1_row
from harness.experiments.paper import pair_cutoff
from harness.experiments.paper.error_sources import split
from harness.measurements.converged import converged_row
from harness.records import Case, NotMeasured, Results

COLUMNS = ["molecule", "basis", "boxes", "l_max", "epsilon", "distributions", "error_hartree"]
SCF_COLUMNS = ["molecule", "functional", "converged", "cycles", "orbital_gradient"]
SCF_COLUMNS += ["total_energy", "gap_hartree"]
QUICK_LDA = 4  # the largest sheet that `--only table1` converges; a shorter run converges none
LIMITS = {"6-31g**": 1e-8, "3-21g": 2e-5}  # twice the paper's largest legible error in each half
UNKNOWN_ROW = f"{' and '.join(map(short, ERRORS_3_21G))} hartree, rows unknown"
NO_LDA = "No row with a converged LDA density has been measured yet."
COUNTS = " and ".join(f"{count:,} in {basis.upper()}" for basis, count in DISTRIBUTIONS.items())


def reference_case(m: int) -> Case:
    return reference(m, TABLE_1[m].basis)


def converged_case(m: int) -> Case:
    inputs = table_1_row(m).inputs
    return converged_row.case(system=inputs["system"], settings=inputs["settings"], max_cycles=100)


def cases(scope: Scope) -> list[Case]:
    first = [kind(m) for m in scope.sheets() for kind in (table_1_row, reference_case)]
    quick = QUICK_LDA if scope.named and scope.max_m >= QUICK_LDA else 0
    converged = [m for m in scope.sheets() if scope.full or m <= quick]
    return first + pair_cutoff.cases(scope) + list(map(converged_case, converged))


def first_iteration_rows(results: Results) -> pd.DataFrame:
    return errors_of(results, map(table_1_row, TABLE_1)).assign(grid="none")


def lda_rows(results: Results) -> pd.DataFrame:
    rows = results.frame(map(converged_case, TABLE_1), timed=False)
    return rows.assign(error_hartree=(rows.energy - rows.exact_energy).abs())


def _scf_table(results: Results) -> Table:
    scf = lda_rows(results).reindex(columns=SCF_COLUMNS)
    precise = scf.assign(total_energy=scf.total_energy.map("{:.7f}".format))
    return Table("lda", "The SCF behind each LDA row, in hartree.", scf, shown=precise)


def errors(results: Results, basis: str) -> Finding:
    """By the paper's protocol where that has been run, and else for the first density."""
    sizes = [m for m, row in TABLE_1.items() if row.basis == basis]
    try:
        rows, lda = require(lda_rows(results), *sizes), True
    except NotMeasured:
        rows, lda = require(first_iteration_rows(results), *sizes), False
    ours = ", ".join(map(scientific, rows.error_hartree)) + " hartree, for "
    ours += "converged LDA" if lda else "the first iteration's density"
    if lda and not rows.converged.all():
        failed = ", ".join(rows.molecule[~rows.converged])
        return Finding(ours, "not comparable", f"The SCF did not converge for {failed}.")
    over = list(rows.molecule[rows.error_hartree > LIMITS[basis]])
    with suppress(NotMeasured):
        cause = split(results).set_index("molecule").largest
        if lda:
            cause += ", going by the first iteration's density"
        over = [f"{name} (mostly {cause[name]})" if name in cause else name for name in over]
    worst = Check("largest error, hartree", rows.error_hartree.max(), at_most=LIMITS[basis])
    return finding(ours, worst, if_not=f"Over it: {', '.join(over)}.")


CLAIMS = [
    Claim(
        f"Table 1, {basis.upper()}: errors",
        "3.7e-10, 3.2e-9, 5.0e-9 hartree" if basis == "6-31g**" else UNKNOWN_ROW,
        f"Every row is at most {short(limit)} hartree, twice the paper's largest",
        partial(errors, basis=basis),
        name="errors_" + basis.strip("*").replace("-", "_"),
    )
    for basis, limit in LIMITS.items()
]


@declare("table1", "Table 1: accuracy", cases, claims=[*CLAIMS], order=10)
def experiment(results: Results) -> Items:
    """ε = 1e-9 with l_max = 15 gives errors of some 1e-9 hartree, and ε = 1e-6 with l_max = 12 some
    1e-6, for tightly converged LDA densities on a fine grid.
    """
    rows = pd.concat(results.exhibits(first_iteration_rows, lda_rows, least=1), ignore_index=True)
    rows = rows.assign(basis=rows.basis.str.upper(), boxes=8**rows.tiers)
    shown = rows[COLUMNS].assign(
        boxes=rows.tiers.map(boxes),
        error_hartree=rows.error_hartree.map(scientific),
        paper=[scientific(e) if (e := TABLE_1[m].error) else "row unknown" for m in rows["size"]],
        density=rows.density.where(rows.grid == "none", rows.density + ", grid " + rows.grid),
    )
    shown = shown.rename(columns={"epsilon": "ε", "error_hartree": "our error", "paper": "1996"})
    caption = (
        "Errors of Paper, in hartree. The paper used converged LDA; a first-iteration density "
        f"needs no grid. Its legible 3-21G errors are {UNKNOWN_ROW}. So are its two legible counts "
        f"of distributions: {COUNTS}."
    )
    yield Table("table1", caption, rows[[*COLUMNS, "density", "grid"]], shown=shown)
    yield from results.exhibits(_scf_table) or [NO_LDA]
    yield from results.exhibits(pair_cutoff.table)


experiment.claim("Table 1: numbers of distributions", f"{COUNTS}, rows unknown")(
    pair_cutoff.distributions
)
