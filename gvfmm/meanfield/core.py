"""The core Hamiltonian, with the attraction of nuclei and QM/MM charges from the engine.

PySCF integrates every product of functions against every charge, at a cost of charges × n².
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from pyscf import gto
from pyscf.qmmm.itrf import QMMMSCF
from pyscf.scf import hf

from gvfmm.coulomb import Coulomb
from gvfmm.meanfield import selfcheck
from gvfmm.meanfield.mixins import Mixin, versions
from gvfmm.meanfield.nuclei import has_point_nuclei
from gvfmm.meanfield.planner import TIGHTEST_TOL, Planner
from gvfmm.meanfield.selfcheck import Part
from gvfmm.methods import Adaptive

FEWEST_CHARGES = 40  # the two take the same time at about 20


class CoreHamiltonian(Mixin):
    """The part of an attached mean field that builds the one-electron matrix."""

    _planner: Planner

    def get_hcore(self, *args: Any, **kwargs: Any) -> NDArray:
        """Kinetic energy, attraction and core potentials, shape (n, n), in hartree."""
        mol = (args[0] if args else kwargs.get("mol")) or self.mol
        if not self._takes_hcore(mol):
            return super().get_hcore(*args, **kwargs)  # a user's may have any signature
        sources = self._charged(mol)
        places = np.vstack([source.atom_coords() for source in sources])
        charges = np.concatenate([source.atom_charges() for source in sources])
        # The energy sums the errors of all elements, so they must fall as the molecule grows.
        tighter = max(1.0, mol.nelectron / 10)
        coulomb = Coulomb(mol, Adaptive(TIGHTEST_TOL), threads=self._planner.threads)
        attraction = coulomb.charge_matrix(places, tighter * charges) / tighter
        hcore = mol.intor_symmetric("int1e_kin") - attraction
        return hcore + mol.intor_symmetric("ECPscalar") if len(mol._ecpbas) else hcore

    def _charged(self, mol: gto.Mole) -> list[gto.Mole]:
        return [mol, self.mm_mol] if isinstance(self, QMMMSCF) else [mol]

    def _takes_hcore(self, mol: gto.Mole) -> bool:
        known = {CoreHamiltonian.get_hcore, QMMMSCF.get_hcore, hf.SCF.get_hcore}
        if not (self._planner.quadrature and versions(type(self), "get_hcore") <= known):
            return False
        sources = self._charged(mol)
        return (
            sum(source.natm for source in sources) >= FEWEST_CHARGES
            and all(getattr(mm_mol, "charge_model", None) == "point" for mm_mol in sources[1:])
            and has_point_nuclei(mol)
            and not mol.omega
            and selfcheck.passes(Part.HCORE)
        )
