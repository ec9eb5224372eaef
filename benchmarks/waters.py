"""A triple-zeta J, the quadrature and forces, on water clusters at the default tolerance."""

import functools

import numpy as np
from pyscf import dft, gto, scf

import gvfmm
import molecules

from .common import ROUND_OFF, Rounds


def cluster(n: int, basis: str) -> gto.Mole:
    return molecules.water_cluster(n).to_pyscf(basis)


def huckel(mol: gto.Mole) -> np.ndarray:
    return scf.hf.RHF(mol).init_guess_by_mod_huckel()


@functools.cache
def first_build() -> tuple[gvfmm.Coulomb, np.ndarray, np.ndarray]:
    """The plan, density and J. Cached, because asv repeats `setup` before every sample."""
    mol = cluster(16, "def2-tzvp")
    dm = np.asarray(huckel(mol))
    coulomb = gvfmm.Coulomb(mol)
    return coulomb, dm, coulomb.get_j(dm)


class TripleZeta(Rounds):
    """16 waters in def2-TZVP, enough for `Adaptive` to take its meshes, with a Hückel density."""

    def setup(self) -> None:
        self.coulomb, self.dm, self.j = first_build()

    def time_plan_and_build(self) -> None:
        gvfmm.get_j(self.coulomb.mol, self.dm)

    def time_further_build(self) -> None:
        self.coulomb.get_j(self.dm)

    def track_error(self) -> float:
        exact = gvfmm.Coulomb(self.coulomb.mol, gvfmm.Exact()).get_j(self.dm)
        return max(float(np.abs(self.j - exact).max()), ROUND_OFF)

    def track_operations(self) -> int:
        return self.coulomb.stats.near_operations + self.coulomb.stats.far_operations

    track_error.unit = "hartree"
    track_operations.unit = "operations"


def plain_pbe() -> dft.rks.RKS:
    """Five waters in def2-SVP, on PySCF's default grid."""
    return dft.RKS(cluster(5, "def2-svp"), xc="pbe")


def require_attach() -> None:
    if not hasattr(gvfmm, "attach"):
        raise NotImplementedError("this commit has no attach")  # in `setup`, asv skips on this


def integrate(mf: dft.rks.RKS, dm: np.ndarray) -> float:
    """E_xc of a density. The first call makes the grid."""
    mf.initialize_grids(mf.mol, dm)
    return float(mf._numint.nr_rks(mf.mol, mf.grids, mf.xc, dm)[1])


@functools.cache
def first_quadrature() -> tuple[dft.rks.RKS, np.ndarray, float]:
    """The attached mean field, a Hückel density and its E_xc."""
    mf = gvfmm.attach(plain_pbe())
    dm = huckel(mf.mol)
    return mf, dm, integrate(mf, dm)


class Quadrature(Rounds):
    """PBE's energy and potential. Until `attach` had a quadrature of its own, this is PySCF's."""

    def setup(self) -> None:
        require_attach()
        self.mf, self.dm, self.energy = first_quadrature()
        self.plain = plain_pbe()

    def time_grid_and_quadrature(self) -> None:
        integrate(gvfmm.attach(self.plain), self.dm)

    def time_further_quadrature(self) -> None:
        integrate(self.mf, self.dm)

    def track_error(self) -> float:
        return max(abs(self.energy - integrate(self.plain, self.dm)), ROUND_OFF)

    track_error.unit = "hartree"


class Forces(Rounds):
    """PBE's whole nuclear gradient."""

    def setup_cache(self) -> dict[str, np.ndarray]:
        """Converged orbitals. It must not raise on an old commit: asv would count a failure."""
        if not hasattr(gvfmm, "attach"):
            return {}
        mf = gvfmm.attach(plain_pbe()).run()
        return {name: getattr(mf, name) for name in ("mo_coeff", "mo_occ", "mo_energy")}

    def setup(self, orbitals: dict[str, np.ndarray]) -> None:
        require_attach()
        self.mf = gvfmm.attach(plain_pbe().set(**orbitals))
        self.gradient = self.mf.nuc_grad_method().kernel()

    def time_forces(self, orbitals: dict[str, np.ndarray]) -> None:
        self.mf.nuc_grad_method().kernel()

    def track_error(self, orbitals: dict[str, np.ndarray]) -> float:
        theirs = plain_pbe().set(**orbitals).nuc_grad_method().kernel()
        return max(float(np.abs(self.gradient - theirs).max()), ROUND_OFF)

    track_error.unit = "hartree/bohr"
