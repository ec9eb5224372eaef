"""PySCF's nuclear gradients with dE_J/dR from our engine.

PySCF contracts a derivative of J, of shape (3, n, n), with the density. We never form that matrix:
while the ground state's gradient is assembled it counts as zero, and our dE_J/dR is added at the
end. At any other time (excited states, correlated methods, Hessians) PySCF's own is returned.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from pyscf import gto, lib

from gvfmm.meanfield.mixins import Mixin, with_mixin


def with_our_gradient(gradients: Any) -> Any:
    """The PySCF gradients object, with the mixin below in its class."""
    return with_mixin(CoulombGradients, gradients)


class CoulombGradients(Mixin):
    """The mixin in front of a mean field's gradients class."""

    __name_mixin__ = "GvFMM"

    # While grad_elec runs, the spin-summed densities whose derivative J was left out.
    _left_out: list[NDArray] | None = None

    def grad_elec(
        self,
        mo_energy: Any = None,
        mo_coeff: Any = None,
        mo_occ: Any = None,
        atmlst: Any = None,
    ) -> NDArray:
        """The electronic gradient, shape (atoms, 3), in hartree per bohr."""
        if self.mol.omega or self.base._users_integrals():
            return super().grad_elec(mo_energy, mo_coeff, mo_occ, atmlst)
        sgx = self.base.with_df if self.base._fitting() == "sgx_fit" else None
        if sgx and sgx.fit_ovlp and not sgx.optk and self.base._has_exchange():
            lib.logger.warn(self, "PySCF's derivative of this K is approximate: use pjs=True")
        left_out: list[NDArray] = []
        with lib.temporary_env(self, _left_out=left_out):
            gradient = super().grad_elec(mo_energy, mo_coeff, mo_occ, atmlst)
        if len(left_out) > 1:
            raise NotImplementedError(
                f"{type(self).__name__} asks for more than one derivative of J: "
                "use the gradients of the plain mean field"
            )
        for dm in left_out:
            ours = self.base._planner(self.mol).gradient(dm)
            gradient += ours if atmlst is None else ours[list(atmlst)]
        return gradient

    def get_j(
        self,
        mol: gto.Mole | None = None,
        dm: Any = None,
        hermi: int = 0,
        omega: float | None = None,
    ) -> NDArray:
        """The derivative of J, shape (..., 3, n, n); zero within `grad_elec`."""
        if self._left_out is None or omega:
            return super().get_j(mol, dm, hermi, omega)
        dm = np.asarray(self.base.make_rdm1() if dm is None else dm)
        *spins, n, _ = dm.shape
        self._left_out.append(dm.real.reshape(-1, n, n).sum(axis=0))
        # A fitted gradient also reads the force on the auxiliary functions, by pair of spins.
        return lib.tag_array(np.zeros((*spins, 3, n, n)), aux=np.zeros((1, 1, self.mol.natm, 3)))

    def get_jk(self, mol: gto.Mole | None = None, dm: Any = None, *args: Any, **kwargs: Any) -> Any:
        """The derivatives of J and K; within `grad_elec` only K's is computed."""
        # A fitted get_j or get_k comes back here, with the other matrix turned off.
        if self._left_out is None or args or kwargs.keys() & {"with_j", "with_k"}:
            return super().get_jk(mol, dm, *args, **kwargs)
        return self.get_j(mol, dm, **kwargs), self.get_k(mol, dm, **kwargs)
