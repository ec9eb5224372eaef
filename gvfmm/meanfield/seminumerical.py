"""What we need of the object that `sgx_fit()` puts into a mean field."""

import math
from typing import Any

from pyscf.dft import gen_grid
from pyscf.sgx.sgx import SGX, _make_opt

from gvfmm.exchange import Fit

# A one-sided fit moves the forces by about 2e-6. An SCF with a looser orbital gradient than this is
# farther from the minimum anyway.
_OFF_MINIMUM = 1e-5


def grid_of(sgx: SGX) -> gen_grid.Grids:
    """PySCF builds it only at the start of a run."""
    if sgx.grids is None:
        sgx.build()
    return sgx.grids


def fit_of(sgx: SGX) -> Fit:
    """As this object sums K."""
    if not sgx.fit_ovlp:
        return Fit.NONE
    return Fit.SYMMETRIC if sgx.optk and sgx._symm_ovlp_fit else Fit.ONE_SIDED


def can_move(sgx: SGX) -> bool:
    """Whether PySCF can differentiate the weights of its grid."""
    grids = grid_of(sgx)
    return grids.becke_scheme is gen_grid.becke_lko and len(grids.atm_idx) == len(grids.weights)


def refine(mf: Any) -> None:
    """Change to the second of two grids, as PySCF does once in a run."""
    if mf._in_scf:
        mf.with_df.build(level=mf.with_df.grids_level_f)
        mf._in_scf = False


def prepare(sgx: SGX) -> None:
    """For PySCF's own sums, which also need their screening."""
    grid_of(sgx)
    if sgx._opt is None:
        sgx._opt = _make_opt(sgx.mol)


def let_pyscf_screen(mf: Any, omega: float | None) -> None:
    """PySCF's gradient of a screened K reads tables that only PySCF's own K makes."""
    prepare(sgx := mf.with_df)
    if sgx.optk:
        dm, tol = mf.make_rdm1(), mf.direct_scf_tol
        sgx.get_jk(dm, hermi=1, with_j=False, direct_scf_tol=tol, omega=omega)


def forget_screening(sgx: SGX) -> None:
    """It holds pointers, which no pickle can. It is made again when needed."""
    sgx._opt = sgx._vjopt = sgx._pjs_data = None
    sgx._rsh_df = {}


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
