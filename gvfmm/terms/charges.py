"""Classical charges beside the electrons: nuclei, MM charges and those on a solvent's surface."""

from typing import NamedTuple

import numpy as np
from pyscf import gto

from gvfmm.coulomb import Coulomb
from gvfmm.machine.arrays import Floats
from gvfmm.methods import Adaptive

POINT = 1e16  # the exponent with which PySCF, too, stands in for a point
FOR_FORCES = 1e-2  # times the error: a derivative magnifies that of the potential
TOL = 1e-8  # the engine's, which a scaling turns into the error that is allowed


class Charges(NamedTuple):
    """Each is a normalised exp(−exponent r²). A nucleus is positive."""

    places: Floats  # (charges, 3), bohr
    sizes: Floats
    exponents: Floats

    @classmethod
    def of(cls, mol: gto.Mole, mm_mol: gto.Mole | None = None) -> "Charges":
        """The nuclei, and then the surroundings of a QM/MM calculation."""
        nuclei = cls(mol.atom_coords(), mol.atom_charges().astype(float), np.full(mol.natm, POINT))
        if mm_mol is None:
            return nuclei
        return cls(*map(np.concatenate, zip(nuclei, cls.around(mm_mol), strict=True)))

    @classmethod
    def around(cls, mm_mol: gto.Mole) -> "Charges":
        """Those surroundings alone."""
        exponents = np.broadcast_to(mm_mol.get_zetas(), mm_mol.natm)
        return cls(mm_mol.atom_coords(), np.asarray(mm_mol.atom_charges(), float), exponents)


def gradient_among(
    mol: gto.Mole, dm: Floats, charges: Charges, error: float, threads: int | None
) -> tuple[Floats, Floats]:
    """Of the energy of the electrons `dm` among the charges: by atom, and by charge."""
    coulomb = Coulomb(mol, Adaptive(TOL), threads=threads)
    root = (TOL / (FOR_FORCES * error)) ** 0.5
    by_atom, by_charge = coulomb._charge_gradient(
        root * dm, charges.places, -root * charges.sizes, charges.exponents
    )
    return by_atom / root**2, by_charge / root**2
