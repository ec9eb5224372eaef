"""A row of Table 1 by the paper's protocol."""

from pathlib import Path

import gvfmm
from harness.measurements.costs import converged_seconds
from harness.measurements.declare import ENGINE, measurement
from harness.measurements.lda import converge
from harness.measurements.reference import check_against_pyscf, coulomb_energy
from harness.measurements.systems import build_mol, describe
from harness.records.case import Json


@measurement(
    sources=(*ENGINE, "gvfmm/meanfield/**/*.py", "gvfmm/quadrature/**/*.py"),
    seconds=converged_seconds,
)
def converged_row(cache: Path, system: Json, settings: Json, max_cycles: int) -> Json:
    """Paper and Exact for one LDA density. They share a record, since the density is not kept."""
    mol = build_mol(system)
    dm, scf = converge(mol, cache, max_cycles)
    exact = gvfmm.Coulomb(mol, gvfmm.Exact()).get_j(dm)
    coulomb = gvfmm.Coulomb(mol, gvfmm.Paper(**settings))
    result = {
        "density": "converged LDA" if scf["converged"] else "LDA, NOT CONVERGED",
        "energy": coulomb_energy(dm, coulomb.get_j(dm)),
        "exact_energy": coulomb_energy(dm, exact),
        "distributions": coulomb.stats.distributions,
    }
    return describe(system, mol) | result | scf | check_against_pyscf(mol, dm, exact)
