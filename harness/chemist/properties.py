"""What a job says of a state besides its energy, and what it warns of."""

from typing import Any

import numpy as np

from gvfmm.meanfield.converging import gap
from harness.records import Json

CLOSED_GAP = 0.1  # eV
STATIONARY = 1e-3  # hartree per bohr, on any atom: twice what `gvfmm opt` may leave


def properties(mf: Any) -> Json:
    """The gap in eV, the dipole in debye, and ⟨S²⟩. The first and the last may be None."""
    mol = mf.mol
    centre = np.average(mol.atom_coords(), axis=0, weights=mol.atom_charges())
    return {
        "gap": gap(mf),
        "dipole": mf.dip_moment(origin=centre, verbose=0).tolist(),
        "spin_square": float(mf.spin_square()[0]) if mol.spin else None,
    }


def warnings(result: Json, given: Json) -> list[str]:
    """Of a job with these options."""
    found = []
    if result["gap"] is not None and result["gap"] < CLOSED_GAP:
        found.append(
            f"the gap has closed ({result['gap']:.3f} eV). "
            "Another occupation or spin may be lower in energy."
        )
    if "frequencies" not in result:
        return found
    if (largest := np.linalg.norm(result["forces"], axis=1).max()) > STATIONARY:
        found.append(
            f"this geometry is not stationary: a force is {largest:.1e} hartree/bohr. Low "
            "frequencies and the free energy mean little until it is optimised with this method."
        )
    imaginary = [f"{-frequency:.1f}i" for frequency in result["frequencies"] if frequency < 0]
    if len(imaginary) != given.get("transition", 0):
        kind = "a transition state has one" if given.get("transition") else "a minimum has none"
        found.append(
            f"imaginary modes: {', '.join(imaginary) or 'none'}, whereas {kind}. "
            "The free energy leaves them out."
        )
    return found
