"""Is an error of 1e-6 hartree in E_J lost in that of the exchange–correlation quadrature?"""

import pandas as pd

from harness.analysis import EVERYTHING, Check, Finding, Items, Scope, Table, declare, finding
from harness.analysis.text import short
from harness.measurements.converged import FINER_GRID, STAGES, grid_error
from harness.measurements.systems import sheet
from harness.records import Case, Results


def cases(scope: Scope) -> list[Case]:
    sheets = scope.sheets([2, 4, 8] if scope.full else [2])
    return [grid_error.case(system=sheet(m)) for m in sheets]


def errors(results: Results) -> pd.DataFrame:
    rows = results.frame(cases(EVERYTHING), timed=False)
    return rows[["molecule"]].assign(error_hartree=(rows.xc_energy - rows.finer_xc_energy).abs())


@declare("grid-error", "The quadrature's own error", cases, order=25)
def experiment(results: Results) -> Items:
    """An error of about 1e-6 hartree in E_J is smaller than that of the fine grid."""
    caption = (
        f"The change in LDA's exchange–correlation energy from the pruned {STAGES[-1].grid} grid "
        f"to a pruned {FINER_GRID} one, for the first iteration's density in 3-21G."
    )
    data = errors(results)
    shown = data.rename(columns={"error_hartree": "change, hartree"})
    yield Table("grid_error", caption, data, shown=shown)


@experiment.claim("1e-6 hartree is less than the quadrature's error", "less")
def under_the_grid(results: Results) -> Finding:
    """A finer grid changes E_xc by over 1e-6 hartree, on the largest sheet measured."""
    last = errors(results).iloc[-1]
    return finding(
        f"the grid's error is {short(last.error_hartree)} hartree for {last.molecule}",
        Check("error of the grid, hartree", last.error_hartree, at_least=1e-6),
    )
