"""A triple-zeta J, the quadrature and forces, on water clusters at the default tolerance.

Of gvfmm only public names are used, so that any commit can be measured.
"""

import numpy as np
from pyscf import dft, gto, scf

import gvfmm
import molecules

from .sheets import ROUND_OFF, Rounds


def cluster(n: int, basis: str) -> gto.Mole:
    return molecules.water_cluster(n).to_pyscf(basis)


class TripleZeta(Rounds):
    """16 waters in def2-TZVP, enough for `Adaptive` to take its grids, with a Hückel density."""

    def setup_cache(self) -> tuple[np.ndarray, np.ndarray]:
        """Compile the kernels. Returns the density and its exact J."""
        mol = cluster(16, "def2-tzvp")
        dm = np.asarray(scf.hf.RHF(mol).init_guess_by_mod_huckel())
        gvfmm.get_j(mol, dm)
        return dm, gvfmm.Coulomb(mol, gvfmm.Exact()).get_j(dm)

    def setup(self, cached: tuple[np.ndarray, np.ndarray]) -> None:
        self.dm, self.exact = cached
        self.coulomb = gvfmm.Coulomb(cluster(16, "def2-tzvp"))
        self.j = self.coulomb.get_j(self.dm)

    def time_plan_and_build(self, cached: object) -> None:
        gvfmm.get_j(self.coulomb.mol, self.dm)

    def time_further_build(self, cached: object) -> None:
        self.coulomb.get_j(self.dm)

    def track_error(self, cached: object) -> float:
        return max(float(np.abs(self.j - self.exact).max()), ROUND_OFF)

    def track_operations(self, cached: object) -> int:
        return self.coulomb.stats.near_operations + self.coulomb.stats.far_operations

    track_error.unit = "hartree"
    track_operations.unit = "operations"


class Pbe(Rounds):
    """Five waters in def2-SVP on PySCF's default grid, with converged orbitals."""

    def setup_cache(self) -> tuple[dict[str, np.ndarray], float, np.ndarray]:
        """Compile the kernels. Returns the orbitals, and plain PySCF's E_xc and gradient."""
        plain = dft.RKS(cluster(5, "def2-svp"), xc="pbe")
        ours = gvfmm.attach(plain).run()
        ours.nuc_grad_method().kernel()
        orbitals = {name: getattr(ours, name) for name in ("mo_coeff", "mo_occ", "mo_energy")}
        plain.set(**orbitals)
        return orbitals, _integrate(plain), plain.nuc_grad_method().kernel()

    def setup(self, cached: tuple[dict[str, np.ndarray], float, np.ndarray]) -> None:
        orbitals, self.their_energy, self.their_gradient = cached
        self.plain = dft.RKS(cluster(5, "def2-svp"), xc="pbe").set(**orbitals)
        self.mf = gvfmm.attach(self.plain)
        self.energy = _integrate(self.mf)
        self.gradient = self.mf.nuc_grad_method().kernel()

    def time_grid_and_quadrature(self, cached: object) -> None:
        _integrate(gvfmm.attach(self.plain))

    def time_further_quadrature(self, cached: object) -> None:
        _integrate(self.mf)

    def time_forces(self, cached: object) -> None:
        self.mf.nuc_grad_method().kernel()

    def track_quadrature_error(self, cached: object) -> float:
        return max(abs(self.energy - self.their_energy), ROUND_OFF)

    def track_force_error(self, cached: object) -> float:
        return max(float(np.abs(self.gradient - self.their_gradient).max()), ROUND_OFF)

    track_quadrature_error.unit = "hartree"
    track_force_error.unit = "hartree/bohr"


def _integrate(mf: dft.rks.RKS) -> float:
    """E_xc of the mean field's orbitals. The first call makes the grid."""
    dm = mf.make_rdm1()
    mf.initialize_grids(mf.mol, dm)
    return float(mf._numint.nr_rks(mf.mol, mf.grids, mf.xc, dm)[1])
