"""PySCF's gradients object, with the ground state's forces from our terms.

Excited states, correlated methods and Hessians ask it for derivative matrices. Those stay PySCF's,
and J's is unfitted like the energy's.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from pyscf import gto, lib
from pyscf.grad import rhf

from gvfmm.exchange import Fit
from gvfmm.meanfield import fits, selfcheck, seminumerical, terms
from gvfmm.meanfield.advice import advising
from gvfmm.meanfield.choice import mm_charges
from gvfmm.meanfield.fits import ExchangeKind
from gvfmm.meanfield.forces import choose_for_forces, forces_by_term, request_for
from gvfmm.meanfield.mixins import Mixin, is_pyscf_s, with_mixin
from gvfmm.meanfield.selfcheck import Part
from gvfmm.meanfield.two_electron import has_our_j
from gvfmm.terms.charges import Charges, gradient_among
from gvfmm.terms.solvent import SOLVENT

LOGGED = {
    Part.J: "J",
    Part.HCORE: "nuclear attraction",
    Part.XC: "XC",
    Part.VV10: "VV10",
    Part.EXCHANGE: "K",
    Part.SOLVENT: "the solvent",
}


def with_our_gradient(gradients: Any) -> Any:
    """The PySCF gradients object, with the mixin below in its class."""
    return with_mixin(CoulombGradients, gradients)


class CoulombGradients(Mixin):
    """The mixin in front of a mean field's gradients class."""

    __name_mixin__ = "GvFMM"

    def kernel(self, *args: Any, **kwargs: Any) -> Any:
        """PySCF's whole gradient, on no more threads than were asked for."""
        self.base._follow_molecule()
        with self.base._planner.within_threads(), advising(self.base):
            return super().kernel(*args, **kwargs)

    def grad_elec(
        self, mo_energy: Any = None, mo_coeff: Any = None, mo_occ: Any = None, atmlst: Any = None
    ) -> NDArray:
        """The electronic gradient, with a solvent's; shape (atoms, 3), in hartree per bohr."""
        mf, choice = self.base, choose_for_forces(self)
        orbitals = (
            mf.mo_energy if mo_energy is None else mo_energy,
            mf.mo_coeff if mo_coeff is None else mo_coeff,
            mf.mo_occ if mo_occ is None else mo_occ,
        )
        is_sum = choice.is_ours(Part.GRADIENT)
        is_sgx = choice.exchange is ExchangeKind.SEMINUMERICAL
        if is_sgx and seminumerical.fit_of(mf.with_df) is Fit.ONE_SIDED:
            if is_sum and choice.is_ours(Part.EXCHANGE):
                orbitals = seminumerical.at_its_minimum(mf, *orbitals)
            else:
                lib.logger.warn(self, "PySCF's derivative of this K is approximate: use pjs=True")
        request = request_for(self, choice)
        if is_sum:
            with request.suited_blas():
                parts = forces_by_term(request, *orbitals)
        else:
            parts = {"PySCF's": super().grad_elec(*orbitals, None)}
            parts |= self._parts_that_pyscf_lacks(request, mf.make_rdm1(*orbitals[1:]))
        if _has_class(self, "WithSolventGrad"):  # whose `kernel` adds that part
            del parts[SOLVENT]
        return np.sum(list(parts.values()), axis=0)[slice(None) if atmlst is None else list(atmlst)]

    def _parts_that_pyscf_lacks(self, request: terms.Request, dm: NDArray) -> dict[str, NDArray]:
        """Its gradients are for a vacuum, and those of a fit know nothing of U."""
        makers = [terms.solvent, terms.hubbard] if fits.fitting(self.base) else [terms.solvent]
        lacking = [term for make in makers if (term := make(request)) is not None]
        error = self.base._planner.tolerance(self.mol)
        return {term.name: term.gradient(dm, error) for term in lacking}

    def grad_hcore_mm(self, dm: Any, mol: gto.Mole | None = None) -> NDArray:
        """The gradient of the electrons' energy by the place of each QM/MM charge."""
        mol, planner, mm_mol = mol or self.mol, self.base._planner, mm_charges(self.base)
        ours = mm_mol is not None and planner.quadrature and not mol.omega
        if not (ours and np.isrealobj(dm) and np.ndim(dm) == 2 and selfcheck.passes(Part.CHARGES)):
            return super().grad_hcore_mm(dm, mol)
        error = planner.tolerance(mol)
        return gradient_among(mol, dm, Charges.around(mm_mol), error, planner.threads)[1]

    contract_hcore_mm = grad_hcore_mm

    def get_j(
        self,
        mol: gto.Mole | None = None,
        dm: Any = None,
        hermi: int = 0,
        omega: float | None = None,
    ) -> NDArray:
        """The derivative of J, shape (..., 3, n, n)."""
        if omega or not self._would_fit_j():
            return super().get_j(mol, dm, hermi, omega)
        dm = np.asarray(self.base.make_rdm1() if dm is None else dm)
        vj = rhf.get_j(self.mol if mol is None else mol, dm)
        count = vj[..., 0, 0, 0].size
        # An exact J puts no force on the fitting functions, for any pair of densities.
        return lib.tag_array(vj, aux=np.zeros((count, count, self.mol.natm, 3)))

    def get_k(self, mol: gto.Mole | None = None, dm: Any = None, *args: Any, **kwargs: Any) -> Any:
        """The derivative of K, which is PySCF's."""
        if fits.fitting(self.base) == fits.SGX_FIT:
            seminumerical.let_pyscf_screen(self.base, kwargs.get("omega"))
        return super().get_k(mol, dm, *args, **kwargs)

    def get_jk(self, mol: gto.Mole | None = None, dm: Any = None, *args: Any, **kwargs: Any) -> Any:
        """The derivatives of J and K."""
        # A fitted get_j or get_k comes back here, with the other matrix turned off.
        if args or kwargs.keys() & {"with_j", "with_k"} or not self._would_fit_j():
            return super().get_jk(mol, dm, *args, **kwargs)
        return self.get_j(mol, dm, **kwargs), self.get_k(mol, dm, **kwargs)

    def dump_flags(self, verbose: Any = None) -> Any:
        """PySCF's log of the settings, and who computes what."""
        super().dump_flags(verbose)
        log, reasons = lib.logger.new_logger(self, verbose), choose_for_forces(self).reasons
        for part in (part for part in LOGGED if part in reasons):
            reason = reasons[part] or (part is not Part.SOLVENT and reasons[Part.GRADIENT])
            source = f"PySCF, for {reason}" if reason else "gvfmm"
            log.info("Gradient of %s from %s", LOGGED[part], source)
        return self

    def _would_fit_j(self) -> bool:
        """Whether PySCF's derivative would be of a fitted J, where the energy's is exact."""
        if not fits.fitting(self.base) or not has_our_j(self.base, self.mol):
            return False
        if not (is_pyscf_s(super().get_j) and is_pyscf_s(super().get_jk)):
            raise NotImplementedError(
                f"{type(self).__name__} has its own get_j or get_jk, which may fit a J that is "
                "exact in the energy: use the plain mean field"
            )
        return True


def _has_class(host: Any, name: str) -> bool:
    return any(kind.__name__ == name for kind in type(host).__mro__)
