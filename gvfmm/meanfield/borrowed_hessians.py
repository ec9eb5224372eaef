"""`Term.derivatives` of the terms that stay PySCF's, cut out of its own Hessians."""

from collections.abc import Iterator
from importlib import import_module
from typing import Any

import numpy as np

from gvfmm.gaussians.moving import Occupied, balanced
from gvfmm.machine.arrays import Floats
from gvfmm.meanfield import fits
from gvfmm.meanfield.choice import Choice
from gvfmm.meanfield.fits import ExchangeKind
from gvfmm.terms import System
from gvfmm.terms.exchange import exchange_factor


def of_core(mf: Any, occupied: Occupied, slopes: Floats) -> Floats:
    """With X2C, smeared nuclei or `quadrature=False`."""
    first = mf.Gradients().hcore_generator(mf.mol)
    second = import_module("pyscf.hessian.rhf").Hessian(mf).hcore_generator(mf.mol)
    dm, hessian = occupied.total, np.zeros((len(slopes), 3, len(slopes), 3))
    for atom in range(len(slopes)):
        slopes[atom] += first(atom) @ occupied.columns
        for other in range(atom):
            hessian[atom, :, other] = 2 * np.einsum("xyij,ij", second(atom, other), dm)
    return balanced(hessian)


def of_exchange(
    mf: Any, system: System, choice: Choice, occupied: Occupied, slopes: Floats
) -> Floats:
    """Exact or fitted, for the orbitals that `mf` has."""
    is_fitted = choice.exchange is ExchangeKind.FITTED
    kind = "uhf" if system.spins == 2 else "rhf"
    module = import_module(f"pyscf.{'df.' * is_fitted}hessian.{kind}")
    source = module.Hessian(mf).set(verbose=0)
    if is_fitted:
        source.auxbasis_response = 2  # the fitting functions move too
    hessian = np.zeros((len(slopes), len(slopes), 3, 3))
    for omega, fraction in fits.exchange_ranges(mf, with_short_range=is_fitted):
        matrices: Iterator[Floats]
        if is_fitted:
            in_range = mf.with_df.range_coulomb(omega or 0)
            matrices = (vk for *_, vk in module._gen_jk(source, mf.mo_coeff, mf.mo_occ))
        else:
            in_range, matrices = mf.mol.with_range_coulomb(omega), _exact(mf.mol, occupied.dms)
        with in_range:
            hessian -= fraction * module._partial_hess_ejk(source, max_memory=mf.max_memory)[2]
            for slope, vk in zip(slopes, matrices, strict=True):
                by_spin = np.reshape(vk, (system.spins, 3, mf.mol.nao, -1))
                slope += fraction * exchange_factor(system) * occupied.times(by_spin)
    return balanced(hessian.swapaxes(1, 2))


def _exact(mol: Any, dms: Floats) -> Iterator[Floats]:
    """Each atom's K^x, (spins, 3, n, n): it has the function of D, or that of K's row."""
    contract = import_module("pyscf.hessian.rhf")._get_jk
    for first, stop, *functions in mol.aoslice_by_atom():
        own = slice(*functions)
        scripts = [part for dm in dms for part in ("li->s1kj", dm[:, own], "jk->s1il", dm)]
        shells = (first, stop, *(0, mol.nbas) * 3)
        found = contract(mol, "int2e_ip1", 3, "s2kl", scripts, shls_slice=shells)
        half = -np.array(found[::2])
        half[:, :, own] -= np.array(found[1::2])
        yield half + half.swapaxes(2, 3)
