"""PySCF's nuclear gradients, with the electrostatic and exchange–correlation parts from gvfmm.

PySCF contracts derivatives of J and of the potential, each of shape (3, n, n), with the density.
We never form those matrices: while the ground state's gradient is assembled they count as zero, and
our gradients of the energies are added at the end. At any other time (excited states, correlated
methods, Hessians) PySCF's own matrices are returned, and J's is unfitted like the energy's.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pyscf import gto, lib
from pyscf.dft import gen_grid
from pyscf.grad import rhf

from gvfmm.inputs import MAX_ATOMS
from gvfmm.meanfield import assembly, selfcheck
from gvfmm.meanfield.mixins import Mixin, is_customised, is_pyscf_s, with_mixin
from gvfmm.meanfield.nuclei import Charges, electrostatic_gradient
from gvfmm.meanfield.numint import is_real_and_symmetric
from gvfmm.meanfield.selfcheck import Part
from gvfmm.meanfield.seminumerical import (
    at_its_minimum,
    exchange_gradient,
    has_our_gradient,
    prepare,
)
from gvfmm.methods import Adaptive


def with_our_gradient(gradients: Any) -> Any:
    """The PySCF gradients object, with the mixin below in its class."""
    return with_mixin(CoulombGradients, gradients)


def _empty_grid(mol: gto.Mole, coordinate: float) -> Any:
    points = gen_grid.ALIGNMENT_UNIT
    return gen_grid.Grids(mol).set(
        coords=np.full((points, 3), coordinate), weights=np.zeros(points)
    )


def _with_no_force_on_fit(matrices: NDArray, mol: gto.Mole) -> NDArray:
    """A fitted gradient also reads the force on the auxiliary functions, by pair of densities."""
    count = matrices[..., 0, 0, 0].size
    return lib.tag_array(matrices, aux=np.zeros((count, count, mol.natm, 3)))


@dataclass
class LeftOut:
    """What PySCF was told is zero."""

    xc: NDArray  # the gradient, with that of our K, (atoms, 3)
    coulomb: list[NDArray] = field(default_factory=list)  # the spin-summed densities


class CoulombGradients(Mixin):
    """The mixin in front of a mean field's gradients class."""

    __name_mixin__ = "GvFMM"

    _left_out: LeftOut | None = None  # set only while grad_elec runs

    def kernel(self, *args: Any, **kwargs: Any) -> Any:
        """PySCF's whole gradient, on no more threads than were asked for."""
        self.base._follow_molecule()
        with self.base._planner.within_threads():
            return super().kernel(*args, **kwargs)

    def grad_elec(
        self,
        mo_energy: Any = None,
        mo_coeff: Any = None,
        mo_occ: Any = None,
        atmlst: Any = None,
    ) -> NDArray:
        """The electronic gradient, shape (atoms, 3), in hartree per bohr."""
        sgx = self.base.with_df if self.base._fitting() == "sgx_fit" else None
        one_sided = sgx and sgx.fit_ovlp and not (sgx.optk and sgx._symm_ovlp_fit)
        if one_sided and self._takes_k():
            mo_energy, mo_coeff, mo_occ = at_its_minimum(self.base, mo_energy, mo_coeff, mo_occ)
        elif one_sided and self.base._has_exchange():
            lib.logger.warn(self, "PySCF's derivative of this K is approximate: use pjs=True")
        if not self._takes_j():
            return super().grad_elec(mo_energy, mo_coeff, mo_occ, atmlst)
        left_out = LeftOut(np.zeros((self.mol.natm, 3)))
        planner, chosen = self.base._planner, slice(None) if atmlst is None else list(atmlst)
        if self._takes_attraction():
            with lib.temporary_env(self, _left_out=left_out):
                gradient = assembly.without_attraction(self, mo_energy, mo_coeff, mo_occ)
            (dm,) = left_out.coulomb
            gradient += electrostatic_gradient(planner, self.mol, dm, Charges.of(self._mm_mol()))
            return (gradient + left_out.xc)[chosen]
        with lib.temporary_env(self, _left_out=left_out):
            gradient = super().grad_elec(mo_energy, mo_coeff, mo_occ, atmlst)
        if len(left_out.coulomb) > 1:
            raise NotImplementedError(
                f"{type(self).__name__} asks for more than one derivative of J: "
                "use the gradients of the plain mean field"
            )
        return (
            gradient + sum(map(planner(self.mol).gradient, left_out.coulomb), left_out.xc)[chosen]
        )

    def get_veff(self, mol: gto.Mole | None = None, dm: Any = None) -> Any:
        """The derivative of the potential; within `grad_elec`, PySCF is given an empty grid."""
        if self._left_out is not None and self._takes_k():
            self._left_out.xc += exchange_gradient(self.base, self.mol, dm)
        if self._left_out is None or not self._takes_xc() or not is_real_and_symmetric(dm):
            return super().get_veff(mol, dm)
        mf, grids = self.base, self.base.grids if self.grids is None else self.grids
        self._left_out.xc += mf._planner.on_grid(self.mol, grids).xc_gradient(mf._numint, mf.xc, dm)
        emptied = {"grids": _empty_grid(self.mol, 0.0)}
        if mf.do_nlc() and not mf._why_not_our_quadrature(Part.VV10):
            grids = mf.nlcgrids if self.nlcgrids is None else self.nlcgrids
            xc = mf.xc if mf._numint.is_nlc(mf.xc) else mf.nlc
            self._left_out.xc += mf._planner.on_grid(self.mol, grids).vv10_gradient(
                mf._numint, xc, dm
            )
            # Where there is no density, since VV10 divides by its gradient whatever the weight
            emptied["nlcgrids"] = _empty_grid(self.mol, self.mol.atom_coords().max() + 1e4)
        with lib.temporary_env(self, **emptied):
            return super().get_veff(mol, dm)

    def grad_hcore_mm(self, dm: Any, mol: gto.Mole | None = None) -> NDArray:
        """The gradient of the electrons' energy by the place of each QM/MM charge."""
        mol, planner, mm_mol = mol or self.mol, self.base._planner, self._mm_mol()
        ours = mm_mol is not None and planner.quadrature and not mol.omega
        if not (ours and np.isrealobj(dm) and np.ndim(dm) == 2 and selfcheck.passes(Part.CHARGES)):
            return super().grad_hcore_mm(dm, mol)
        places, charges = mm_mol.atom_coords(), mm_mol.atom_charges()
        exponents = np.broadcast_to(mm_mol.get_zetas(), len(charges))
        return planner.charge_gradient(mol, dm, -charges, places, exponents)[1]

    contract_hcore_mm = grad_hcore_mm

    def get_j(
        self,
        mol: gto.Mole | None = None,
        dm: Any = None,
        hermi: int = 0,
        omega: float | None = None,
    ) -> NDArray:
        """The derivative of J, shape (..., 3, n, n); zero within `grad_elec`."""
        if omega or not self._replaces_j():
            return super().get_j(mol, dm, hermi, omega)
        dm = np.asarray(self.base.make_rdm1() if dm is None else dm)
        *stack, n, _ = dm.shape
        if self._left_out is None:
            vj = rhf.get_j(self.mol if mol is None else mol, dm)
        else:
            vj = np.zeros((*stack, 3, n, n))
            self._left_out.coulomb.append(dm.real.reshape(-1, n, n).sum(axis=0))
        return _with_no_force_on_fit(vj, self.mol)

    def get_k(self, mol: gto.Mole | None = None, dm: Any = None, *args: Any, **kwargs: Any) -> Any:
        """The derivative of K; within `grad_elec` it is zero if that K is ours."""
        if self._left_out is None or not self._takes_k():
            if self.base._fitting() == "sgx_fit":
                self._let_pyscf_screen(kwargs.get("omega"))
            return super().get_k(mol, dm, *args, **kwargs)
        *stack, n, _ = np.shape(dm)
        return _with_no_force_on_fit(np.zeros((*stack, 3, n, n)), self.mol)

    def get_jk(self, mol: gto.Mole | None = None, dm: Any = None, *args: Any, **kwargs: Any) -> Any:
        """The derivatives of J and K; within `grad_elec` only K's is computed."""
        # A fitted get_j or get_k comes back here, with the other matrix turned off.
        if args or kwargs.keys() & {"with_j", "with_k"} or not self._replaces_j():
            return super().get_jk(mol, dm, *args, **kwargs)
        return self.get_j(mol, dm, **kwargs), self.get_k(mol, dm, **kwargs)

    def dump_flags(self, verbose: Any = None) -> Any:
        """PySCF's log of the settings, and who computes what."""
        super().dump_flags(verbose)
        log = lib.logger.new_logger(self, verbose)
        ours = self._takes_j()
        taken = {"J": True, "nuclear attraction": self._takes_attraction()}
        if self.base.istype("KohnShamDFT"):
            taken["XC"] = self._takes_xc()
        if self.base._has_exchange():
            taken["K"] = self._takes_k()
        for part, by_us in taken.items():
            log.info("Gradient of %s from %s", part, "gvfmm" if ours and by_us else "PySCF")
        return self

    def _let_pyscf_screen(self, omega: float | None) -> None:
        """PySCF's gradient of a screened K reads tables that only PySCF's own K makes."""
        prepare(sgx := self.base.with_df)
        if sgx.optk:
            sgx.get_jk(self.base.make_rdm1(), 1, None, False, True, self.base.direct_scf_tol, omega)

    def _mm_mol(self) -> Any:
        return self.base.mm_mol if isinstance(self, assembly.QMMMGrad) else None

    def _takes_j(self) -> bool:
        """Not if code of the user's would see the zeros that stand in for the derivative."""
        return (
            not self.base._why_not_our_j(self.mol)
            and not is_customised(self, "get_j", "get_jk", "get_veff")
            and selfcheck.passes(Part.GRADIENT)
        )

    def _takes_k(self) -> bool:
        standard = getattr(self, "sgx_grid_response", True) and not is_customised(self, "get_k")
        return standard and self._takes_j() and has_our_gradient(self.base)

    def _replaces_j(self) -> bool:
        """Whether `get_j` returns zeros, or the exact matrix where PySCF's would be fitted."""
        if self._left_out is not None:
            return True
        if not self.base._fitting() or self.base._why_not_our_j(self.mol):
            return False
        if not (is_pyscf_s(super().get_j) and is_pyscf_s(super().get_jk)):
            raise NotImplementedError(
                f"{type(self).__name__} has its own get_j or get_jk, which may fit a J that is "
                "exact in the energy: use the plain mean field"
            )
        return True

    def _takes_attraction(self) -> bool:
        planner, mm_mol = self.base._planner, self._mm_mol()
        return (
            planner.quadrature
            and isinstance(planner.method, Adaptive)
            and assembly.is_standard(self, super().grad_elec)
            and 2 * self.mol.natm + (mm_mol.natm if mm_mol else 0) <= MAX_ATOMS
        )

    def _takes_xc(self) -> bool:
        return not (self.base._why_not_our_quadrature() or self.grid_response)
