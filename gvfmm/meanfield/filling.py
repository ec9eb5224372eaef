"""The solver's `Filling`, by the methods of a PySCF mean field."""

from typing import Any

import numpy as np
from pyscf.scf import hf, uhf

from gvfmm.machine.arrays import Floats
from gvfmm.meanfield.mixins import theirs
from gvfmm.meanfield.steps import has_our_eigh
from gvfmm.solver import rotations
from gvfmm.solver.diis import DIIS
from gvfmm.solver.state import Orbitals, State
from gvfmm.terms import Coarsening


class MeanFieldFilling:
    """The columns of `x` are an orthonormal basis."""

    def __init__(self, mf: Any, overlap: Floats, x: Floats) -> None:
        self.mf = mf
        self.overlap = overlap
        self.x = x
        self.is_shifted = bool(np.any(mf.level_shift))
        self.is_smeared = mf.istype("_SmearingSCF")

    def fock(self, hcore: Floats, veff: Floats, dm: Floats) -> Floats:
        return self._in_vacuum().get_fock(hcore, self.overlap, veff, dm)

    def next_fock(self, state: State, cycle: int, diis: DIIS | None, last: Floats | None) -> Floats:
        given = state.core.matrix, self.overlap, state.veff, state.dm, cycle, diis
        return self._in_vacuum().get_fock(*given, fock_last=last)

    def diagonalise(self, fock: Floats) -> tuple[Floats, Floats]:
        return self.mf.eig(fock, self.overlap, x=self.x)

    def occupy(self, levels: Floats, coefficients: Floats) -> Orbitals:
        return Orbitals(levels, coefficients, self.mf.get_occ(levels, coefficients))

    def density(self, orbitals: Orbitals) -> Floats:
        return self.mf.make_rdm1(orbitals.coefficients, orbitals.occupations)

    def gradient(self, orbitals: Orbitals, fock: Floats) -> Floats:
        return self.mf.get_grad(orbitals.coefficients, orbitals.occupations, fock)

    def heat(self) -> float:
        return (vars(self.mf).get("sigma") or 0.0) * (vars(self.mf).get("entropy") or 0.0)

    def _in_vacuum(self) -> Any:
        """The solver's potential has the solvent's, which PySCF's `get_fock` would add again."""
        return self.mf.undo_solvent() if self.mf.istype("SCFWithSolvent") else self.mf


def fills_lowest(mf: Any, x: Floats) -> bool:
    """Whether each spin has its lowest orbitals filled, some empty, and no symmetry to keep."""
    for name in ("eig", "get_occ"):
        if name in vars(mf) or theirs(mf, name) - {vars(kind)[name] for kind in (hf.SCF, uhf.UHF)}:
            return False
    return all(0 < count < x.shape[1] for count in _occupied(mf))


def make_rotations(mf: Any, coarsening: Coarsening) -> rotations.Rotations | None:
    """For such a mean field, if it is large."""
    x = coarsening.x
    if x.shape[1] >= rotations.FEWEST_ORBITALS and has_our_eigh(mf, x, x) and fills_lowest(mf, x):
        return rotations.Rotations(x, coarsening.least_eigenvalue, _occupied(mf))
    return None


def _occupied(mf: Any) -> tuple[int, ...]:
    return mf.nelec if mf.istype("UHF") else (mf.mol.nelectron // 2,)
