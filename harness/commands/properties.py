"""What `gvfmm scf` says of a state besides its energy."""

from typing import Any

import numpy as np

from gvfmm.meanfield.converging import gap
from harness.records import Json

CLOSED_GAP = 0.1  # eV


def properties(mf: Any) -> Json:
    """The gap in eV, the dipole in debye, and ⟨S²⟩. The first and the last may be None."""
    mol = mf.mol
    centre = np.average(mol.atom_coords(), axis=0, weights=mol.atom_charges())
    return {
        "gap": gap(mf),
        "dipole": mf.dip_moment(origin=centre, verbose=0).tolist(),
        "spin_square": float(mf.spin_square()[0]) if mol.spin else None,
    }


def describe(found: Json, spin: int) -> list[str]:
    """Lines of text for the result of `properties`."""
    x, y, z = found["dipole"]
    lines = [] if found["gap"] is None else [f"Gap:    {found['gap']:.4f} eV"]
    lines.append(f"Dipole: {np.linalg.norm([x, y, z]):.4f} debye ({x:z.4f}, {y:z.4f}, {z:z.4f})")
    if spin:
        pure = abs(spin) * (abs(spin) + 2) / 4
        lines.append(f"<S^2>:  {found['spin_square']:.4f} ({pure:g} for a pure spin state)")
    return lines


def warning(found: Json) -> str | None:
    if found["gap"] is None or found["gap"] >= CLOSED_GAP:
        return None
    return (
        f"Warning: the gap has closed ({found['gap']:.3f} eV). "
        "Another occupation or spin may be lower in energy."
    )
