"""PySCF's `grad_elec` for restricted and unrestricted orbitals, without the nuclear attraction.

That term is PySCF's only reason to form a matrix (3, n, n) for every atom.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from pyscf import gto, lib
from pyscf.grad import rhf, uhf
from pyscf.qmmm.itrf import QMMMGrad

from gvfmm.meanfield.mixins import is_customised, versions
from gvfmm.meanfield.nuclei import has_point_nuclei


def is_standard(gradients: Any, grad_elec: Any) -> bool:
    """Whether the one-electron terms, and the way `grad_elec` sums them, are those below."""
    kind = type(gradients)
    return (
        getattr(grad_elec, "__func__", None) in (rhf.grad_elec, uhf.grad_elec)
        and not is_customised(gradients, "extra_force")
        and kind.hcore_generator is rhf.hcore_generator
        and versions(kind, "get_hcore") <= {rhf.GradientsBase.get_hcore, QMMMGrad.get_hcore}
        and not vars(gradients).keys() & {"get_hcore", "hcore_generator"}
        and not vars(gradients.base).get("with_x2c")
        and has_point_nuclei(gradients.mol)
    )


def without_attraction(gradients: Any, mo_energy: Any, mo_coeff: Any, mo_occ: Any) -> NDArray:
    """Kinetic, core-potential, overlap and two-electron terms, shape (atoms, 3)."""
    mf, mol, n = gradients.base, gradients.mol, gradients.mol.nao
    mo_energy = mf.mo_energy if mo_energy is None else mo_energy
    mo_coeff = mf.mo_coeff if mo_coeff is None else mo_coeff
    mo_occ = mf.mo_occ if mo_occ is None else mo_occ
    dm0 = gradients._tag_rdm1(mf.make_rdm1(mo_coeff, mo_occ), mo_coeff, mo_occ)
    dme0 = gradients.make_rdm1e(mo_energy, mo_coeff, mo_occ)
    dm, weighted = (np.reshape(d, (-1, n, n)).sum(axis=0) for d in (dm0, dme0))

    vhf = gradients.get_veff(mol, dm0)
    by_function = np.einsum("sxij,sij->ix", vhf.reshape(-1, 3, n, n), dm0.reshape(-1, n, n))
    by_function -= np.einsum("xij,ij->ix", gradients.get_ovlp(mol), weighted)
    by_function -= np.einsum("xij,ij->ix", mol.intor("int1e_ipkin", comp=3), dm)
    gradient = np.zeros((mol.natm, 3))
    if mol.has_ecp():
        by_function -= np.einsum("xij,ij->ix", mol.intor("ECPscalar_ipnuc", comp=3), dm)
        for atom in set(mol._ecpbas[:, gto.ATOM_OF]):
            with mol.with_rinv_at_nucleus(atom):
                gradient[atom] = 2 * np.einsum("xij,ij", mol.intor("ECPscalar_iprinv", comp=3), dm)

    names = {"vhf": vhf, "log": lib.logger.new_logger(gradients)}  # all that extra_force reads
    for atom, (first, end) in enumerate(mol.aoslice_by_atom()[:, 2:]):
        gradient[atom] += 2 * by_function[first:end].sum(axis=0)
        gradient[atom] += gradients.extra_force(atom, names)
    return gradient
