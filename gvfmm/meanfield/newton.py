"""The mean field of `newton()`, which has two layers.

The inner one, `_scf`, gives the energy. The outer one gives the orbital Hessian, and the forces.
What is applied after `newton()` reaches only the outer one. That is meant for a fit, which then
makes the steps cheaper and leaves the energy alone. Any other term belongs in both.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gvfmm.meanfield.mixins import Mixin, with_mixin

TERMS = {"SFX2C1E_SCF": "with_x2c", "QMMMSCF": "mm_mol", "SCFWithSolvent": "with_solvent"}
OF_FIT = {"with_df", "only_dfj", "direct_scf", "auxbasis", "rebuild_nsteps"}
ORTHONORMAL = 1e-9  # the largest error in an overlap of orbitals that is left as it is


class Newton(Mixin):
    """The part of an attached mean field that prepares a run of Newton's method."""

    _scf: Any

    def kernel(self, *args: Any, **kwargs: Any) -> Any:
        """PySCF's. Newton's method only rotates its first orbitals, so they must be orthonormal."""
        if not self.istype("_CIAH_SOSCF"):
            return super().kernel(*args, **kwargs)
        self._follow_molecule()
        self._require_room(self.chkfile)
        given = dict(zip(("mo_coeff", "mo_occ", "dm0"), args, strict=False)) | kwargs
        if given.get("mo_coeff") is None:
            self.mo_coeff: Any = self._orthonormal(self.mo_coeff)
        elif given.get("mo_occ") is not None:  # without them, PySCF takes it for a density
            given["mo_coeff"] = self._orthonormal(given["mo_coeff"])
        return super().kernel(**given)

    def _share_terms(self) -> None:
        """Give the inner mean field those that were applied to the outer one."""
        if self.istype("_CIAH_SOSCF"):
            self._scf = with_terms_of(self, self._scf)

    def _orthonormal(self, orbitals: Any) -> Any:
        """The nearest such orbitals (Löwdin), for one spin or two."""
        if orbitals is None:
            return None
        if np.ndim(orbitals[0]) == 2:
            return tuple(map(self._orthonormal, orbitals))
        return _lowdin(orbitals, self._scf.get_ovlp())


def with_terms_of(source: Any, mf: Any) -> Any:
    """`mf` itself, or a copy with the X2C, the MM charges and the solvent that `source` has."""
    for kind in reversed(type(source).__mro__):
        name = TERMS.get(kind.__name__)
        if name and not (isinstance(mf, kind) and vars(mf)[name] is vars(source)[name]):
            mf = with_mixin(kind, mf)
            vars(mf)[name] = vars(source)[name]
    return mf


def _lowdin(orbitals: NDArray, s: NDArray) -> NDArray:
    overlap = orbitals.conj().T @ s @ orbitals
    if np.abs(overlap - np.eye(len(overlap))).max() < ORTHONORMAL:
        return orbitals
    norms, vectors = np.linalg.eigh(overlap)
    return np.asarray(orbitals) @ (vectors / np.sqrt(norms)) @ vectors.conj().T


def with_the_energy_s_fit(mf: Any) -> Any:
    """`mf` itself, or a copy without a fit that serves only Newton's steps."""
    if not mf.istype("_CIAH_SOSCF") or vars(mf).get("with_df") is vars(mf._scf).get("with_df"):
        return mf
    mf._share_terms()
    twin = mf._scf.newton()
    vars(twin).update({name: value for name, value in vars(mf).items() if name not in OF_FIT})
    return twin
