"""The gradient of the electrons' Coulomb energy in their own field and that of nuclei and charges.

PySCF differentiates the attraction nucleus by nucleus, at a cost of atoms × n². Here each nucleus
is the square of one more, very tight, s function, with a density of −Z. One pass of the engine then
gives the gradient of the whole electrostatic energy, and the nuclei's own repulsion is taken away.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pyscf import gto
from pyscf.grad import rhf
from scipy import sparse
from scipy.special import gammainc

from gvfmm.coulomb import Coulomb
from gvfmm.meanfield.planner import Planner

# A charge exp(−ζr²) feels a force within πZ∇ρ/ζ of a point's: 1e-9 hartree/bohr for zinc bromide.
POINT = 1e10


class Charges(NamedTuple):
    """Gaussian charges, positive for a nucleus."""

    places: NDArray  # (charges, 3), bohr
    sizes: NDArray
    exponents: NDArray

    @classmethod
    def of(cls, mm_mol: Any) -> "Charges":
        """The surroundings in a QM/MM calculation; none if `mm_mol` is None."""
        if mm_mol is None:
            return cls(np.zeros((0, 3)), np.zeros(0), np.zeros(0))
        sizes = mm_mol.atom_charges()
        exponents = mm_mol.get_zetas() if mm_mol.charge_model == "gaussian" else POINT
        return cls(mm_mol.atom_coords(), sizes, np.minimum(exponents, np.full(len(sizes), POINT)))


def has_point_nuclei(mol: gto.Mole) -> bool:
    """Whether the nuclei attract as points, apart from an ECP; `pseudo=` smears them."""
    return not mol._pseudo and gto.NUC_GAUSS not in mol._atm[:, gto.NUC_MOD_OF]


def electrostatic_gradient(planner: Planner, mol: gto.Mole, dm: NDArray, mm: Charges) -> NDArray:
    """d(E_J + tr D V)/dR at fixed `dm`, shape (atoms, 3); V is that of the nuclei and `mm`."""
    nuclei = Charges(mol.atom_coords(), mol.atom_charges(), np.full(mol.natm, POINT))
    charges = Charges(*map(np.concatenate, zip(nuclei, mm, strict=True)))
    whole = sparse.block_diag([dm, sparse.diags_array(-charges.sizes.astype(float))], "csr")
    coulomb = Coulomb(_with_charges(mol, charges), planner.method, threads=planner.threads)
    functions, own_nuclei = coulomb.gradient(whole)[: 2 * mol.natm].reshape(2, -1, 3)
    return functions + own_nuclei - rhf.grad_nuc(mol) - _repulsion_gradient(nuclei, mm)


def _with_charges(mol: gto.Mole, charges: Charges) -> gto.Mole:
    """`mol` with one more atom for each charge, holding a normalised s function."""
    count, halves = len(charges.sizes), charges.exponents / 2
    rows = np.column_stack([charges.places, halves, gto.gto_norm(0, halves)])
    first = len(mol._env) + rows.shape[1] * np.arange(count)
    atoms = np.zeros((count, gto.ATM_SLOTS), np.int32)
    atoms[:, gto.PTR_COORD] = first
    shells = np.zeros((count, gto.BAS_SLOTS), np.int32)
    shells[:, gto.ATOM_OF] = mol.natm + np.arange(count)
    shells[:, gto.NPRIM_OF] = shells[:, gto.NCTR_OF] = 1
    shells[:, gto.PTR_EXP], shells[:, gto.PTR_COEFF] = first + 3, first + 4
    both = gto.Mole().set(cart=mol.cart, max_memory=mol.max_memory, _built=True)
    both._atm, both._bas = np.vstack([mol._atm, atoms]), np.vstack([mol._bas, shells])
    both._env = np.append(mol._env, rows)
    return both


def _repulsion_gradient(nuclei: Charges, mm: Charges) -> NDArray:
    gradient = np.zeros_like(nuclei.places)
    for atom in np.flatnonzero(nuclei.sizes):
        apart = nuclei.places[atom] - mm.places
        squares = (apart**2).sum(axis=1)
        enclosed = mm.sizes * gammainc(1.5, mm.exponents * squares)  # Gauss's law
        gradient[atom] = -nuclei.sizes[atom] * (enclosed / squares**1.5) @ apart
    return gradient
