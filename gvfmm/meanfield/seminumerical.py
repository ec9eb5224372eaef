"""K on a grid: that of `sgx_fit()`, or a coarse one that carries the changes of any K."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pyscf import gto
from pyscf.dft import gen_grid
from pyscf.grad.rks import get_dw_partition_sorted
from pyscf.sgx.sgx import SGX, _make_opt

from gvfmm.exchange import HIGHEST_L, Exchange, Fit, Operator
from gvfmm.meanfield import selfcheck
from gvfmm.meanfield.planner import Planner
from gvfmm.meanfield.selfcheck import Part
from gvfmm.meanfield.stored import checksum
from gvfmm.meanfield.updates import Iterate, next_iterate, next_rough_iterate

# A one-sided fit moves the forces by about 2e-6. An SCF with a looser orbital gradient than this is
# farther from the minimum anyway.
_OFF_MINIMUM = 1e-5
_ELEMENTS = 2**20  # atoms times points, in one call for the weights' derivatives

# For each operator, the grid and the fit that K was last summed with, and that K.
Iterates = dict[Operator, tuple[Any, Iterate]]


@dataclass(frozen=True)
class OnGrid:
    """One such K."""

    planner: Planner
    grids: Any
    fit: Fit

    @classmethod
    def of(cls, planner: Planner, sgx: SGX) -> "OnGrid":
        """As this object of PySCF's sums it."""
        prepare(sgx)
        fit = Fit.SYMMETRIC if sgx.optk and sgx._symm_ovlp_fit else Fit.ONE_SIDED
        return cls(planner, sgx.grids, fit if sgx.fit_ovlp else Fit.NONE)

    def plan(self, mol: gto.Mole) -> Exchange:
        """For this molecule."""
        return self.planner.exchange(mol, self.grids)

    def matrix(
        self, mol: gto.Mole, dm: Any, hermi: int, operator: Operator, fraction: float,
        iterates: Iterates | None, least_eigenvalue: float | None,
    ) -> NDArray:  # fmt: skip
        """K, of which `fraction` will enter the potential.

        In an SCF it is an update of the one in `iterates`, and takes its place there. The update is
        rough if the overlap's `least_eigenvalue` is given, as it is for the coarse operator.
        """
        dm, plan = np.array(dm, float), self.plan(mol)
        tol = self.planner.tolerance(mol)

        def build(dms: NDArray, error: float) -> NDArray:
            vk = plan.matrices(dms, operator, self.fit, error / fraction)
            return (vk + vk.swapaxes(-1, -2)) / 2 if hermi == 1 else vk

        if iterates is None or hermi != 1:
            return build(dm, tol)
        key = checksum(self.grids.weights), self.fit, dm.shape
        before, last = iterates.get(operator, (None, None))
        last = last if before == key else None
        if least_eigenvalue is None:
            now = next_iterate(build, tol, dm, last)
        else:
            now = next_rough_iterate(build, tol, dm, last, least_eigenvalue)
        iterates[operator] = key, now
        return now.vj.copy() if self.fit is Fit.ONE_SIDED else now.consistent_j()


def prepare(sgx: SGX) -> None:
    """PySCF builds the grid and its screening only at the start of a run."""
    if sgx.grids is None:
        sgx.build()
    elif sgx._opt is None:
        sgx._opt = _make_opt(sgx.mol)


def forget_screening(sgx: SGX) -> None:
    """It holds pointers, which no pickle can. It is made again when needed."""
    sgx._opt = sgx._vjopt = sgx._pjs_data = None
    sgx._rsh_df = {}


def why_k_is_left_to_pyscf(mf: Any) -> str | None:
    """None if we can put the K of this attached mean field on a grid."""
    if not mf._planner.quadrature:
        return "quadrature=False"
    if mf.istype("GHF"):
        return "generalised spin"
    if mf.mol.omega or mf._users_integrals():
        return "integrals other than the molecule's"
    if mf.mol._bas[:, gto.ANG_OF].max(initial=0) > HIGHEST_L:
        return "this basis"
    if mf._fitting() == "sgx_fit" and (type(mf.with_df) is not SGX or "get_jk" in vars(mf.with_df)):
        return "this with_df"
    return None if selfcheck.passes(Part.EXCHANGE) else "a failed self-check"


def has_our_gradient(mf: Any) -> bool:
    """Whether the K of `sgx_fit()` is ours, on a grid whose weights PySCF can differentiate."""
    if mf._fitting() != "sgx_fit" or not mf._has_exchange() or why_k_is_left_to_pyscf(mf):
        return False
    grids = OnGrid.of(mf._planner, mf.with_df).grids
    return grids.becke_scheme is gen_grid.becke_lko and len(grids.atm_idx) == len(grids.weights)


def exchange_gradient(mf: Any, mol: gto.Mole, dm: NDArray) -> NDArray:
    """Of the exchange energy at a fixed total density or two spins', with the grid following."""
    on_grid, (full, attenuated, omega) = OnGrid.of(mf._planner, mf.with_df), whole_operator(mf)
    factor, grids = -0.25 if np.ndim(dm) == 2 else -0.5, on_grid.grids
    operator = Operator(factor * full, factor * attenuated, omega)
    gradient, by_point, by_weight = on_grid.plan(mol).derivatives(
        dm, operator, on_grid.fit, mf._planner.tolerance(mol)
    )
    real = np.flatnonzero(grids.weights)
    np.add.at(gradient, grids.atm_idx[real], by_point[real])
    for some in np.array_split(real, 1 + len(real) * mol.natm // _ELEMENTS):
        given = grids.atm_idx[some], grids.coords[some], grids.weights[some] * by_weight[some]
        moved = get_dw_partition_sorted(mol, *given, grids.radii_adjust, grids.atomic_radii)
        gradient += moved.sum(axis=2).T
    return gradient


def whole_operator(mf: Any) -> Operator:
    """With the fractions of exact exchange that the functional has."""
    if not mf.istype("KohnShamDFT"):
        return Operator()
    omega, long, short = mf._numint.rsh_and_hybrid_coeff(mf.xc, spin=mf.mol.spin)
    if not omega:
        return Operator(float(short))
    if omega > 0:
        return Operator(float(short), float(long - short), float(omega))
    return Operator(float(long), float(short - long), -float(omega))


def operator_in_sum(mf: Any, omega: float | None) -> tuple[Operator | None, float]:
    """The operator for one of the K that PySCF adds up, and the fraction with which it enters.

    For a range-separated hybrid PySCF asks for two K. The first then gets both ranges in one pass,
    and the second, which is zero, gets None.
    """
    full, attenuated, own = whole_operator(mf)
    negative = mf.istype("KohnShamDFT") and mf._numint.rsh_and_hybrid_coeff(mf.xc)[0] < 0
    if negative or not (full and full + attenuated):
        return Operator.of(omega), 1.0
    if omega:
        return None if attenuated and omega == own else Operator.of(omega), 1.0
    return Operator(1.0, attenuated / full, own), min(abs(full), 1.0)


def at_its_minimum(mf: Any, mo_energy: Any, mo_coeff: Any, mo_occ: Any) -> tuple[Any, Any, Any]:
    """The orbital energies, orbitals and occupations at which a `Fit.ONE_SIDED` energy is least.

    That K is not the derivative of the energy, so its SCF ends beside the minimum. The two energies
    agree to second order, and so do their gradients, but only the minimum's needs no response of
    the orbitals. To that order again, it is the minimum for `Fit.SYMMETRIC`.
    """
    if (mf.conv_tol_grad or math.sqrt(mf.conv_tol)) > _OFF_MINIMUM:
        return mo_energy, mo_coeff, mo_occ
    twin = mf.remove_soscf().copy().set(chkfile=None, callback=None, verbose=0, scf_summary={})
    twin.with_df = mf.with_df.copy().set(optk=True, _symm_ovlp_fit=True)
    twin.with_df.grids_level_i = twin.with_df.grids_level_f
    twin.with_df.build = lambda **_: None  # the grid stays
    twin.kernel(dm0=mf.make_rdm1(mo_coeff, mo_occ))
    return twin.mo_energy, twin.mo_coeff, twin.mo_occ
