"""The objects that differentiate a mean field's energy, whatever the order of its wrappers.

Those of `density_fit()` and `sgx_fit()` are for a molecule in a vacuum, and take no notice of what
was applied before them. So the wrappers are taken off from the outside in, in an order of our own:
the solvent, the MM charges, the fit. Each then adds its part to the object of what was inside it.
"""

from collections.abc import Callable
from importlib import import_module
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pyscf import gto, lib
from pyscf.grad import rhf, rohf
from pyscf.qmmm.itrf import QMMMGrad

from gvfmm.meanfield.gradients import with_our_gradient
from gvfmm.meanfield.hessians import ExactCoulombHessian
from gvfmm.meanfield.mixins import FITS, Mixin, is_customised, is_pyscf_s, with_mixin
from gvfmm.meanfield.newton import with_the_energy_s_fit

# PySCF's analytic Hessian either does not exist for these, or silently lacks their terms.
WITHOUT_HESSIAN = {
    "QMMMSCF": "MM charges",
    "RKSpU": "DFT+U",
    "UKSpU": "DFT+U",
    "_SmearingSCF": "smearing",
    "ROHF": "restricted open shells",
    "GHF": "generalised spin",
}


class Derivatives(Mixin):
    """The part of an attached mean field that hands out its gradients and its Hessian."""

    def Gradients(self) -> Any:
        """PySCF's nuclear gradients, with the Coulomb part from gvfmm."""
        return with_our_gradient(self._gradients("Gradients"))

    def nuc_grad_method(self) -> Any:
        """The older name of `Gradients`."""
        return with_our_gradient(self._gradients("nuc_grad_method"))

    def Hessian(self) -> Any:
        """PySCF's Hessian of this energy, whose J is not fitted even if K is."""
        import_module("pyscf.__all__")  # installs the Hessian methods
        self._follow_molecule()
        if (mf := with_the_energy_s_fit(self)) is not self:
            return mf.Hessian()
        if cause := self._why_no_hessian():
            raise NotImplementedError(
                f"there is no analytic Hessian with {cause}: take differences of the forces, "
                "with pyscf.tools.finite_diff.kernel(mf.Gradients())"
            )
        if self._fitting() and self.istype("SCFWithSolvent"):
            return import_module("pyscf.solvent.hessian.pcm").make_hess_object(self)
        if self._fitting() and not self._uses_fit():
            return self._without_fit().Hessian().set(base=self)
        if self._fitting() and not self._why_not_our_j():
            return with_mixin(ExactCoulombHessian, super().Hessian())
        return super().Hessian()

    def _why_no_hessian(self) -> str | None:
        if self._fitting() == "sgx_fit" and self._uses_fit():
            return "the K of sgx_fit()"
        if is_customised(self, "Hessian"):
            return None
        return next((cause for kind, cause in WITHOUT_HESSIAN.items() if self.istype(kind)), None)

    def _gradients(self, name: str) -> Any:
        for kind in ("rhf", "rohf", "uhf", "ghf", "rks", "roks", "uks", "gks"):
            import_module(f"pyscf.grad.{kind}")  # each installs its class's Gradients method
        if (mf := with_the_energy_s_fit(self)) is not self:
            return mf._gradients(name)
        if self.istype("SCFWithSolvent") and (self._fitting() or self.istype("QMMMSCF")):
            return import_module("pyscf.solvent.grad.pcm").make_grad_object(self)
        if self.istype("QMMMSCF"):
            return _among_charges(self.undo_qmmm()._gradients(name).set(base=self))
        return self._fitted_gradients(name) if self._fitting() else getattr(super(), name)()

    def _fitted_gradients(self, name: str) -> Any:
        if cause := self._why_no_fitted_gradients():
            if not self._uses_fit():
                return self._without_fit()._gradients(name).set(base=self)
            raise NotImplementedError(
                f"the forces of {self._fitting()}() cannot be combined with {cause}: "
                "leave the fit out, and K is exact"
            )
        with lib.temporary_env(self.with_df, direct_j=False):  # PySCF refuses it, but J is ours
            gradients = getattr(super(), name)()
        if self.istype("ROHF") and self._fitting() == "sgx_fit":
            gradients = with_mixin(RestrictedOpenShell, gradients)
        if self.istype("RKSpU") or self.istype("UKSpU"):
            gradients = with_mixin(Hubbard, gradients)
        return gradients

    def _why_no_fitted_gradients(self) -> str | None:
        if self.istype("GHF"):
            return "generalised spin"
        order = type(self).__mro__
        fit = next(place for place, kind in enumerate(order) if kind.__name__ in FITS)
        for kind in order[fit:]:
            own = vars(kind).keys() & {"Gradients", "nuc_grad_method"}
            if not all(is_pyscf_s(vars(kind)[name]) for name in own):
                return f"the gradients that {kind.__name__} defines"
        return None

    def _uses_fit(self) -> bool:
        """A pure functional with our J does not."""
        return bool(self._why_not_our_j() or (self._fits_exchange() and self._has_exchange()))

    def _without_fit(self) -> Any:
        mf = self.copy()
        for fit in (kind for kind in type(self).__mro__ if kind.__name__ in FITS):
            mf.__class__ = lib.drop_class(type(mf), fit)
        del mf.with_df
        return mf


def _among_charges(gradients: Any) -> Any:
    gradients = with_mixin(QMMMGrad, gradients)
    has_x2c = vars(gradients.base).get("with_x2c")
    return with_mixin(ChargesBesideX2C, gradients) if has_x2c else gradients


class RestrictedOpenShell(Mixin):
    """`sgx_fit()` has gradients only for unrestricted orbitals."""

    __name_mixin__ = "RO"

    make_rdm1e = rohf.make_rdm1e
    _tag_rdm1 = rohf._tag_rdm1


class Hubbard(Mixin):
    """Adds the force of DFT+U to the gradients of a fit."""

    __name_mixin__ = "U"

    def get_veff(self, mol: gto.Mole | None = None, dm: Any = None) -> Any:
        kind = "ukspu" if self.base.istype("UHF") else "rkspu"
        self._of_u = import_module(f"pyscf.grad.{kind}")._hubbard_U_deriv1(self.base, dm)
        return super().get_veff(mol, dm)

    def extra_force(self, atom_id: int, envs: dict[str, Any]) -> NDArray:
        return super().extra_force(atom_id, envs) + self._of_u[atom_id]


class ChargesBesideX2C(Mixin):
    """X2C differentiates only its own Hamiltonian, to which the charges' potential is added."""

    __name_mixin__ = "X2C"

    def hcore_generator(self, mol: gto.Mole | None = None) -> Callable[[int], NDArray]:
        """For each atom, the core Hamiltonian's derivative (3, n, n)."""
        mol = self.mol if mol is None else mol
        relativistic = super().hcore_generator(mol)
        of_charges = self.get_hcore(mol) - rhf.get_hcore(mol)  # by the place of the row's function

        def by_atom(atom: int) -> NDArray:
            first, end = mol.aoslice_by_atom()[atom, 2:]
            rows = np.zeros_like(of_charges)
            rows[:, first:end] = of_charges[:, first:end]
            return relativistic(atom) + rows + rows.swapaxes(1, 2)

        return by_atom
