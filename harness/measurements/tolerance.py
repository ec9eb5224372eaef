"""The errors of `Adaptive` at several tolerances, for one realistic density."""

from pathlib import Path

import gvfmm
from gvfmm.coulomb import RESOLUTION
from harness.measurements import ENGINE, build_mol, describe, make_density, measurement
from harness.measurements.densities import COARSE_LDA, HUECKEL
from harness.measurements.reference import block_differences, coulomb_energy, sampled_blocks
from harness.records import Json

SCF_UP_TO = 600  # functions; an SCF on a coarse grid takes seconds up to here
# Beyond this size the tightest build is the reference: blocks alone miss the worst element.
EXACT_UP_TO = 3000


@measurement(sources=ENGINE, seconds=lambda inputs: 60)
def tolerance_errors(cache: Path, system: Json, tolerances: list[float]) -> Json:
    """An error in E_J is left out where double precision cannot resolve the tolerance."""
    mol = build_mol(system)
    density = COARSE_LDA if mol.nao <= SCF_UP_TO else HUECKEL
    dm, exact = make_density(density, mol, cache), mol.nao <= EXACT_UP_TO
    method = gvfmm.Exact() if exact else gvfmm.Adaptive(min(tolerances))
    reference = gvfmm.Coulomb(mol, method).get_j(dm)
    blocks = sampled_blocks(mol, dm, 6 if exact else 20)
    energy, errors = coulomb_energy(dm, reference), []
    for tol in tolerances:
        j = reference if method == gvfmm.Adaptive(tol) else gvfmm.get_j(mol, dm, tol)
        found = {"J": abs(j - reference).max(), "blocks": abs(block_differences(j, blocks)).max()}
        resolved = tol >= RESOLUTION * energy
        errors.append(found | ({"E_J": abs(coulomb_energy(dm, j) - energy)} if resolved else {}))
    checked = {"reference_error": abs(block_differences(reference, blocks)).max()}
    return describe(system, mol) | {"density": density} | checked | {"errors": errors}
