"""The reference itself: Exact against PySCF."""

from harness.analysis import EVERYTHING, Items, Scope, Table, declare
from harness.analysis.published import TABLE_1
from harness.experiments.cases import reference
from harness.measurements.reference import AGREEMENT
from harness.records import Case, Results


def cases(scope: Scope) -> list[Case]:
    sheets = {(basis, m) for m in scope.sheets() for basis in ("3-21g", TABLE_1[m].basis)}
    return [reference(m, basis) for basis, m in sorted(sheets)]


@declare("reference", "The reference, checked", cases, order=60)
def experiment(results: Results) -> Items:
    rows = results.frame(cases(EVERYTHING), timed=False)
    columns = ["functions", "energy", "check", "checked_elements", "pyscf_difference"]
    data = rows[["molecule", "basis", *columns]].assign(basis=rows.basis.str.upper())
    names = ["molecule", "basis", "functions", "E_J", "checked", "elements", "largest difference"]
    shown = data.assign(energy=data.energy.map("{:.10f}".format)).set_axis(names, axis=1)
    caption = (
        "J of Exact against PySCF's, in hartree: the whole matrix screened at 1e-14, "
        f"or shell blocks from unscreened integrals. A difference over {AGREEMENT} fails the case."
    )
    yield Table("reference", caption, data, shown=shown)
