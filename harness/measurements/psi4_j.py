"""Psi4's J, by the `psi4` on the PATH. It gets PySCF's basis set, and times itself."""

import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from pyscf import gto

from gvfmm.machine.arrays import Floats
from harness.measurements.processes import run_psi4

# Both programs' functions are scaled to a norm of 1 on the way. Psi4 takes D as C Cᵀ.
INPUT = """import time, numpy as np
mol = psi4.core.Molecule.from_arrays(**{molecule!r}, units="Bohr", fix_symmetry="c1")
psi4.core.set_active_molecule(mol)
psi4.basis_helper({basis!r})
psi4.set_options({options!r})
orbital = psi4.core.BasisSet.build(mol)
fitting = psi4.core.BasisSet.build(mol, "DF_BASIS_SCF", "def2-universal-jfit")
norms = psi4.core.MintsHelper(orbital).ao_overlap().np.diagonal()[:, None] ** 0.5
start = time.perf_counter()
jk = psi4.core.JK.build(orbital, fitting)
jk.set_do_K(False)
jk.set_memory(psi4.get_memory() // 10)
jk.initialize()
jk.C_left_add(psi4.core.Matrix.from_array(np.load("c.npy") / norms))
jk.compute()
seconds = time.perf_counter() - start
np.savez("j.npz", seconds=seconds, j=jk.J()[0].np / norms / norms.T, version=psi4.__version__)
"""


@dataclass
class Psi4:
    scf_type: str = "direct"
    ints_tolerance: float = 1e-10

    def get_j(self, mol: gto.Mole, dm: Floats) -> Floats:
        order, norms = _order(mol), mol.intor("int1e_ovlp").diagonal() ** 0.5
        weights, vectors = np.linalg.eigh(dm * np.outer(norms, norms))
        if weights[0] < -1e-10:
            raise ValueError("Psi4 takes no density with a negative eigenvalue")
        molecule = {"elem": mol.elements, "geom": mol.atom_coords().tolist()}
        molecule |= {"fix_com": True, "fix_orientation": True}
        script = INPUT.format(molecule=molecule, basis=_basis(mol), options=vars(self))
        orbitals = (vectors * abs(weights) ** 0.5)[order][:, weights > 1e-13]
        with tempfile.TemporaryDirectory() as folder:
            np.save(Path(folder, "c.npy"), orbitals)
            run_psi4(script, folder)
            with np.load(Path(folder, "j.npz")) as out:
                self.phase_seconds = {"total": float(out["seconds"])}
                self.work_counts, back = {"psi4": str(out["version"])}, order.argsort()
                return out["j"][np.ix_(back, back)] * np.outer(norms, norms)


def _order(mol: gto.Mole) -> np.ndarray:
    """PySCF's index of each of Psi4's functions. A spherical shell there has m = 0, 1, −1, …"""
    order: list[int] = []
    for l in np.repeat(mol._bas[:, gto.ANG_OF], mol._bas[:, gto.NCTR_OF]):
        m = np.array([1, -1, 0]) if l == 1 else np.arange(-l, l + 1)
        order += list(len(order) + np.argsort(2 * abs(m) - (m > 0)))
    return np.arange(mol.nao) if mol.cart else np.array(order)


def _basis(mol: gto.Mole) -> str:
    """In Gaussian's format, with a shell for each contraction."""
    lines = ["assign given", "[given]", "cartesian" if mol.cart else "spherical", "****"]
    for element, shells in mol._basis.items():
        lines.append(f"{element} 0")
        for l, *rows in shells:
            for k in range(1, len(rows[0])):
                primitives = [f"{row[0]:.14f} {row[k]:.14f}" for row in rows if row[k]]
                lines += [f"{'SPDFGHI'[l]} {len(primitives)} 1.00", *primitives]
        lines.append("****")
    return "\n".join(lines)
