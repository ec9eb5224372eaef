"""PySCF's methods for the guess, the core Hamiltonian and the orbitals: ours where they gain."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from pyscf import gto
from pyscf.scf import hf, uhf

from gvfmm.meanfield import selfcheck
from gvfmm.meanfield.choice import mm_charges, why_not_hcore
from gvfmm.meanfield.mixins import Mixin, theirs
from gvfmm.meanfield.planner import Planner
from gvfmm.meanfield.selfcheck import Part
from gvfmm.solver import guess, orbitals
from gvfmm.terms.charges import Charges
from gvfmm.terms.core import CORE, core_hamiltonian

FEWEST_FOR_GUESS = 400  # functions; below it PySCF takes a tenth of a second
FEWEST_FOR_EIGH = 200  # below it nothing is gained, and degenerate orbitals stay PySCF's own


class Steps(Mixin):
    """The part of an attached mean field that does an SCF's steps between the potentials."""

    _planner: Planner

    def get_hcore(self, *args: Any, **kwargs: Any) -> NDArray:
        """Kinetic energy, attraction and core potentials, shape (n, n), in hartree."""
        mol = (args[0] if args else kwargs.get("mol")) or self.mol
        with self._planner.clock.step(CORE):
            if why_not_hcore(self, mol):
                return super().get_hcore(*args, **kwargs)  # a user's may have any signature
            return core_hamiltonian(mol, Charges.of(mol, mm_charges(self)), self._planner.threads)

    def get_init_guess(self, *args: Any, **kwargs: Any) -> NDArray:
        """PySCF's first density."""
        with self._planner.clock.step("guess"):
            return super().get_init_guess(*args, **kwargs)

    def init_guess_by_minao(self, mol: gto.Mole | None = None, *args: Any, **kw: Any) -> NDArray:
        """Ours for a large molecule with all its electrons, no ghosts and an independent basis."""
        given, mol = mol, self.mol if mol is None else mol
        dm = None if args or kw or not _has_our_guess(self, mol) else guess.minao_density(mol)
        if dm is None:
            return super().init_guess_by_minao(given, *args, **kw)
        if not self.istype("UHF"):
            return dm
        return np.array(uhf._break_dm_spin_symm(mol, (dm / 2, dm / 2), self.init_guess_breaksym))

    def check_linear_dependency(self, s: NDArray, *args: Any, **kwargs: Any) -> NDArray:
        """X with XᵀSX = 1. PySCF's is needed only where it would drop a combination."""
        is_plain = theirs(self, "check_linear_dependency") == {hf.SCF.check_linear_dependency}
        if is_plain and has_our_eigh(self, s, s) and orbitals.is_independent(s):
            return orbitals.orthogonaliser(s)
        return super().check_linear_dependency(s, *args, **kwargs)

    def eig(self, *args: Any, **kwargs: Any) -> tuple[NDArray, NDArray]:
        """Orbital energies and orbitals of a Fock matrix, or of one for each spin."""
        with self._planner.clock.step("diagonalisation"):
            return super().eig(*args, **kwargs)

    def _eigh(self, h: NDArray, s: NDArray, *args: Any, **kwargs: Any) -> tuple[NDArray, NDArray]:
        """Ours for real matrices with an orthogonaliser `x`, which PySCF's iterations give."""
        x = args[1] if len(args) > 1 else kwargs.get("x")
        if x is not None and has_our_eigh(self, h, x):
            return orbitals.eigenvectors(h, x)
        return super()._eigh(h, s, *args, **kwargs)


def has_our_eigh(mf: Any, h: NDArray, x: NDArray) -> bool:
    """For the matrix `h` in the orthonormal basis `x`."""
    return (
        mf._planner.quadrature
        and theirs(mf, "_eigh") == {hf.SCF._eigh}
        and h.dtype == x.dtype == np.float64
        and x.shape[-1] >= FEWEST_FOR_EIGH
        and selfcheck.passes(Part.EIGH)
    )


def _has_our_guess(mf: Any, mol: gto.Mole) -> bool:
    known = {kind.init_guess_by_minao for kind in (hf.SCF, uhf.UHF)}
    return (
        mf._planner.quadrature
        and mol.nao >= FEWEST_FOR_GUESS
        and theirs(mf, "init_guess_by_minao") <= known
        and guess.has_natural_orbitals(mol)
        and selfcheck.passes(Part.GUESS)
    )
