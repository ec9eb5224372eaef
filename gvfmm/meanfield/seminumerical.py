"""What we need of the object that `sgx_fit()` puts into a mean field."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from pyscf import gto
from pyscf.dft import gen_grid
from pyscf.sgx import sgx_jk
from pyscf.sgx.sgx import _SGXHF, SGX, _make_opt

from gvfmm.exchange import Fit
from gvfmm.inputs import checksum, molecule_key
from gvfmm.meanfield import selfcheck
from gvfmm.meanfield.grids import Grids
from gvfmm.meanfield.mixins import is_pyscf_s
from gvfmm.meanfield.selfcheck import Part

# A one-sided fit moves the forces by about 2e-6. An SCF with a looser orbital gradient than this is
# farther from the minimum anyway.
_OFF_MINIMUM = 1e-5
_NOBLE_GASES = 2, 10, 18, 36, 54, 86, 118


def begin_run(mf: Any, pyscf_build: Callable[..., Any]) -> Callable[..., Any]:
    """What to call for a mean field's `build`. That of `sgx_fit()` would make the grid itself."""
    is_next = getattr(pyscf_build, "__func__", None) is _SGXHF.build
    if not (is_next and mf._planner.quadrature and _is_plain(mf.with_df)):
        return pyscf_build
    mf._nsteps_direct, mf._in_scf = 0, False
    with mf._planner.clock.step("grid"):
        _build(mf.with_df, mf.with_df.grids_level_i, mf._planner.threads)
    return super(_SGXHF, mf).build


def grid_of(sgx: SGX, threads: int | None = None) -> gen_grid.Grids:
    """For our sums, which may be asked for before a run has built it."""
    if sgx.grids is None:
        _build(sgx, sgx.grids_level_f, threads)
    return sgx.grids


def _is_plain(sgx: Any) -> bool:
    """Whether we know the grid that its `build` makes."""
    return (
        type(sgx) is SGX
        and sgx.use_opt_grids
        and is_pyscf_s(sgx.build)
        and is_pyscf_s(sgx_jk.get_gridss)
        and selfcheck.passes(Part.WEIGHTS)
    )


def _build(sgx: SGX, level: int, threads: int | None) -> None:
    """Do what `sgx.build(level)` does, but keep a grid that would come out the same."""
    if not _is_plain(sgx):
        sgx.build(level=level)
        return
    settings, grids = (molecule_key(sgx.mol), level, sgx.grids_thrd), sgx.grids
    is_built = type(grids) is Grids and grids.mol is sgx.mol and grids.coords is not None
    if not (is_built and grids._made_for == _label(grids, settings)):
        sgx.grids = grids = _make_grid(sgx.mol, level, sgx.grids_thrd, threads)
        grids._made_for = _label(grids, settings)
    sgx._overlap_correction_matrix = sgx._sgx_block_cond = sgx._pjs_data = None
    sgx._rsh_df = {}
    sgx._opt = _make_opt(sgx.mol)


def _label(grids: Grids, settings: tuple[Any, ...]) -> tuple[Any, ...]:
    """PySCF starts each run from a new grid, so one that was edited must not be kept."""
    return *settings, checksum(grids.coords), checksum(grids.weights)


def _make_grid(mol: gto.Mole, level: int, threshold: float, threads: int | None) -> Grids:
    """That of `sgx_jk.get_gridss` with `use_opt_grids`."""
    symbols = {mol.atom_symbol(atom) for atom in range(mol.natm)}
    radial = sgx_jk.SGX_RAD_GRIDS[level]
    angular = gen_grid.LEBEDEV_ORDER[gen_grid.SGX_ANG_MAPPING[level, 3]]
    grids = Grids(mol).set(
        level=level,
        becke_scheme=gen_grid.becke_lko,
        prune=gen_grid.sgx_prune,
        atom_grid={
            s: (radial[np.searchsorted(_NOBLE_GASES, gto.charge(s))], angular) for s in symbols
        },
        _threads=threads,
    )
    grids.build(with_non0tab=True)
    if threshold > 0:
        grids.drop_faint_points(threshold)
    return grids


def fit_of(sgx: SGX) -> Fit:
    """As this object sums K."""
    if not sgx.fit_ovlp:
        return Fit.NONE
    return Fit.SYMMETRIC if sgx.optk and sgx._symm_ovlp_fit else Fit.ONE_SIDED


def refine(mf: Any) -> None:
    """Change to the second of two grids, as PySCF does once in a run."""
    if mf._in_scf:
        _build(mf.with_df, mf.with_df.grids_level_f, mf._planner.threads)
        mf._in_scf = False


def prepare(sgx: SGX) -> None:
    """For PySCF's own sums, which also need their screening."""
    if sgx.grids is None:
        sgx.build()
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
    twin = with_symmetric_fit(mf)
    twin.kernel(dm0=mf.make_rdm1(mo_coeff, mo_occ))
    return twin.mo_energy, twin.mo_coeff, twin.mo_occ


def with_symmetric_fit(mf: Any) -> Any:
    """A quiet copy whose K is `Fit.SYMMETRIC`, on the same grid."""
    twin = mf.remove_soscf().copy().set(chkfile=None, callback=None, verbose=0, scf_summary={})
    twin.with_df = mf.with_df.copy().set(optk=True, _symm_ovlp_fit=True)
    twin.with_df.grids_level_i = twin.with_df.grids_level_f
    twin.with_df.build = lambda **_: None  # the grid stays
    return twin
