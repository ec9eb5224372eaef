"""The electrons' kinetic energy, and their attraction by nuclei, core potentials and MM charges.

    E = tr D h

PySCF integrates every product of functions against every charge, at a cost of charges × n². Here
the engine sums the attraction, for the matrix and for the forces.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from pyscf import gto

from gvfmm.coulomb import Coulomb
from gvfmm.gaussians.moving import (
    Occupied,
    add_moved_rows,
    atom_of_functions,
    balanced,
    between_atoms,
)
from gvfmm.machine.arrays import Floats
from gvfmm.methods import Adaptive
from gvfmm.terms.charges import Charges, gradient_among
from gvfmm.terms.term import Channel, Potential, Respond, Term, Tolerance, trace

CORE = "one-electron"
ATTRACTION_TOL = 1e-10  # hartree, in each element, for ten electrons
_DERIVATIVES = "iprinv", "iprinvip", "ipiprinv"  # by the first function, by both, and twice by one


@dataclass(frozen=True, kw_only=True, eq=False)
class Core(Term):
    """`hcore` gives h. The gradient is that of `core_hamiltonian`, with these `charges`."""

    hcore: Callable[[], Floats]
    charges: Charges  # the nuclei first
    name: str = CORE

    def _potential(self, dm: Floats, error: Tolerance, last: Potential | None) -> Potential:
        matrix = self.hcore() if last is None else last.matrix
        return Potential(dm, matrix, trace(dm, matrix))

    def _response(self, dm: Floats, channel: Channel, error: float) -> Respond | None:
        return None

    def _gradient(self, dm: Floats, error: float) -> Floats:
        system, mol = self.system, self.system.mol
        dm = system.total(dm)
        by_atom, by_charge = gradient_among(mol, dm, self.charges, error, system.threads)
        gradient = by_atom + by_charge[: mol.natm]
        moved = mol.intor("int1e_ipkin", comp=3)
        if mol.has_ecp():
            moved += mol.intor("ECPscalar_ipnuc", comp=3)
            for atom in set(mol._ecpbas[:, gto.ATOM_OF]):
                with mol.with_rinv_at_nucleus(atom):
                    of_centre = mol.intor("ECPscalar_iprinv", comp=3)
                gradient[atom] += 2 * np.einsum("xij,ij", of_centre, dm)
        return gradient - 2 * system.by_atom(np.einsum("xij,ij->ix", moved, dm))

    def _derivatives(self, occupied: Occupied, error: float, slopes: Floats) -> Floats | None:
        """Moving a nucleus is the same as moving both functions the other way."""
        system, mol = self.system, self.system.mol
        if len(self.charges.sizes) > mol.natm:
            return None
        dm, n = occupied.total, mol.nao
        rows, both = mol.intor("int1e_ipkin"), mol.intor("int1e_ipkinip")
        hessian = np.zeros((mol.natm, 3, mol.natm, 3))
        for nucleus in range(mol.natm):
            once, across, twice = (_of_nucleus(mol, nucleus, name) for name in _DERIVATIVES)
            rows += once
            both += across
            slopes[nucleus] += (once + once.swapaxes(1, 2)) @ occupied.columns
            by_function = np.einsum("xij,ij->ix", across, dm) + np.einsum("xij,ij->ix", twice, dm)
            hessian[:, :, nucleus] -= 4 * system.by_atom(by_function).reshape(-1, 3, 3)
        atom = atom_of_functions(mol)
        add_moved_rows(slopes, rows, occupied.columns, atom)
        return balanced(hessian + between_atoms(both.reshape(3, 3, n, n), dm, atom, mol.natm))

    def _step_for_differences(self, change: Floats, error: float) -> float:
        return 1.0  # any step is exact


def _of_nucleus(mol: gto.Mole, atom: int, derivative: str) -> Floats:
    """That derivative of the matrix of one nucleus and its core potential."""
    with mol.with_rinv_at_nucleus(atom):
        matrices = mol.intor(f"int1e_{derivative}")
        matrices *= -mol.atom_charge(atom)
        if atom in mol._ecpbas[:, gto.ATOM_OF]:
            matrices += mol.intor(f"ECPscalar_{derivative}", comp=len(matrices))
    return matrices


def core_hamiltonian(mol: gto.Mole, charges: Charges, threads: int | None) -> Floats:
    """h, (n, n) in hartree, for point charges."""
    # The energy sums the errors of all elements, so they must fall as the molecule grows.
    tighter = max(1.0, mol.nelectron / 10)
    coulomb = Coulomb(mol, Adaptive(ATTRACTION_TOL), threads=threads)
    attraction = coulomb.charge_matrix(charges.places, tighter * charges.sizes) / tighter
    hcore = mol.intor_symmetric("int1e_kin") - attraction
    return hcore + mol.intor_symmetric("ECPscalar") if len(mol._ecpbas) else hcore
