"""The objects that differentiate a mean field's energy, whatever the order of its wrappers.

The forces are a sum over the terms. But PySCF's object holds their settings and its derivative
matrices, and those of `density_fit()` and `sgx_fit()` take no notice of what was applied before
them. So the wrappers are taken off in an order of our own: the solvent, the MM charges, the fit.
"""

from collections.abc import Callable
from importlib import import_module
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pyscf import gto, lib
from pyscf.grad import rhf, rohf
from pyscf.qmmm.itrf import QMMMGrad

from gvfmm.meanfield import fits
from gvfmm.meanfield.choice import why_not_j
from gvfmm.meanfield.gradients import with_our_gradient
from gvfmm.meanfield.hessian import CoulombHessian, why_not_our_hessian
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
        """PySCF's nuclear gradients, with the forces from gvfmm's terms."""
        return with_our_gradient(self._gradients("Gradients"))

    def nuc_grad_method(self) -> Any:
        """The older name of `Gradients`."""
        return with_our_gradient(self._gradients("nuc_grad_method"))

    def Hessian(self) -> Any:
        """PySCF's Hessian, with the second derivatives from gvfmm's terms."""
        import_module("pyscf.__all__")  # installs the Hessian methods
        self._follow_molecule()
        if (mf := with_the_energy_s_fit(self)) is not self:
            return mf.Hessian()
        lacking = (cause for kind, cause in WITHOUT_HESSIAN.items() if self.istype(kind))
        cause = None if is_customised(self, "Hessian") else next(lacking, None)
        uses_fit = bool(fits.fitting(self)) and self._uses_fit()
        is_wanted = self._planner.quadrature or uses_fit
        reason = cause or (why_not_our_hessian(self) if is_wanted else "quadrature=False")
        if not reason:
            return with_mixin(CoulombHessian, self._plain_hessian())
        # PySCF's would fit J too, or lack the K of `sgx_fit()`.
        if cause or (
            uses_fit and (fits.fitting(self) == "sgx_fit" or not why_not_j(self, self.mol))
        ):
            raise NotImplementedError(
                f"there is no analytic Hessian with {reason}: take differences of the forces, "
                "with pyscf.tools.finite_diff.kernel(mf.Gradients())"
            )
        lib.logger.info(self, "Hessian from PySCF, for %s", reason)
        if fits.fitting(self) and self.istype("SCFWithSolvent"):
            return import_module("pyscf.solvent.hessian.pcm").make_hess_object(self)
        if fits.fitting(self) and not uses_fit:
            return fits.without_fit(self).Hessian().set(base=self)
        return super().Hessian()

    def _plain_hessian(self) -> Any:
        """Of PySCF's class for a vacuum and exact integrals."""
        is_open, is_dft = self.istype("UHF"), self.istype("KohnShamDFT")
        kind = ("u" if is_open else "r") + ("ks" if is_dft else "hf")
        return import_module(f"pyscf.hessian.{kind}").Hessian(self).set(max_memory=self.max_memory)

    def _gradients(self, name: str) -> Any:
        for kind in ("rhf", "rohf", "uhf", "ghf", "rks", "roks", "uks", "gks"):
            import_module(f"pyscf.grad.{kind}")  # each installs its class's Gradients method
        if (mf := with_the_energy_s_fit(self)) is not self:
            return mf._gradients(name)
        if self.istype("SCFWithSolvent"):
            return self.undo_solvent()._gradients(name).set(base=self)
        if self.istype("QMMMSCF"):
            return _among_charges(self.undo_qmmm()._gradients(name).set(base=self))
        return self._fitted_gradients(name) if fits.fitting(self) else getattr(super(), name)()

    def _fitted_gradients(self, name: str) -> Any:
        if cause := self._why_no_fitted_gradients():
            if not self._uses_fit():
                return fits.without_fit(self)._gradients(name).set(base=self)
            raise NotImplementedError(
                f"the forces of {fits.fitting(self)}() cannot be combined with {cause}: "
                "leave the fit out, and K is exact"
            )
        # PySCF refuses `direct_j`, but J is ours.
        twin = self.copy().set(with_df=self.with_df.copy().set(direct_j=False))
        gradients = getattr(super(Derivatives, twin), name)().set(base=self)
        if self.istype("ROHF") and fits.fitting(self) == "sgx_fit":
            gradients = with_mixin(RestrictedOpenShell, gradients)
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
        is_fitted = fits.exchange_kind(self) is not fits.ExchangeKind.EXACT
        return bool(why_not_j(self, self.mol) or (is_fitted and fits.has_exchange(self)))


def _among_charges(gradients: Any) -> Any:
    gradients = with_mixin(QMMMGrad, gradients)
    has_x2c = vars(gradients.base).get("with_x2c")
    return with_mixin(ChargesBesideX2C, gradients) if has_x2c else gradients


class RestrictedOpenShell(Mixin):
    """`sgx_fit()` has gradients only for unrestricted orbitals."""

    __name_mixin__ = "RO"

    make_rdm1e = rohf.make_rdm1e
    _tag_rdm1 = rohf._tag_rdm1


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
