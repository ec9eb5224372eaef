"""PySCF's `NumInt`, with the potential, the response and VV10 from our quadrature."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pyscf import gto
from pyscf.dft import numint

from gvfmm.meanfield import selfcheck
from gvfmm.meanfield.planner import Planner
from gvfmm.meanfield.selfcheck import Part
from gvfmm.xc import VARIABLES, handles
from gvfmm.xc.kernels import KERNEL_SHARE, Recomputed, make_kernel, read_kernel

HIGHEST_L = 6  # of the quadrature's basis functions
HARMLESS = {"omega", "stdout", "verbose", "_planner"}  # attributes that a NumInt may have set


class NumInt(numint.NumInt):
    """Takes real densities, and for the ground state one symmetric one. The rest is PySCF's."""

    _planner: Planner

    def nr_rks(
        self, mol: gto.Mole, grids: Any, xc_code: str, dms: Any, *args: Any, **kw: Any
    ) -> Any:
        """Electrons, energy and potential matrix for a total density."""
        if self._takes(mol, xc_code, dms, ()):
            return self._planner.quadrature_on(mol, grids).xc(self, xc_code, dms)
        return super().nr_rks(mol, grids, xc_code, dms, *args, **kw)

    def nr_uks(
        self, mol: gto.Mole, grids: Any, xc_code: str, dms: Any, *args: Any, **kw: Any
    ) -> Any:
        """Electrons, energy and potential matrices for two spin densities."""
        if self._takes(mol, xc_code, dms, (2,)):
            return self._planner.quadrature_on(mol, grids).xc(self, xc_code, dms)
        return super().nr_uks(mol, grids, xc_code, dms, *args, **kw)

    def nr_nlc_vxc(
        self, mol: gto.Mole, grids: Any, xc_code: str, dm: Any, *args: Any, **kw: Any
    ) -> Any:
        """Electrons, energy and potential matrix of VV10, for a total density."""
        if self._takes(mol, xc_code, dm, (), Part.VV10):
            return self._planner.quadrature_on(mol, grids).vv10(self, xc_code, dm)
        return super().nr_nlc_vxc(mol, grids, xc_code, dm, *args, **kw)

    def cache_xc_kernel(
        self, mol: gto.Mole, grids: Any, xc_code: str, mo_coeff: Any, mo_occ: Any, spin: int = 0,
        *args: Any, **kw: Any,
    ) -> Any:  # fmt: skip
        """The density of these orbitals, and the functional's first and second derivatives."""
        dm = density_matrix(mo_coeff, mo_occ)
        return self._kernel(mol, grids, xc_code, dm, spin) or super().cache_xc_kernel(
            mol, grids, xc_code, mo_coeff, mo_occ, spin, *args, **kw
        )

    def cache_xc_kernel1(
        self, mol: gto.Mole, grids: Any, xc_code: str, dm: Any, spin: int = 0, *args: Any, **kw: Any
    ) -> Any:
        """The same for a density matrix."""
        return self._kernel(mol, grids, xc_code, dm, spin) or super().cache_xc_kernel1(
            mol, grids, xc_code, dm, spin, *args, **kw
        )

    def nr_rks_fxc(
        self, mol: gto.Mole, grids: Any, xc_code: str, dm0: Any, dms: Any, relativity: int = 0,
        hermi: int = 0, rho0: Any = None, vxc: Any = None, fxc: Any = None, *args: Any, **kw: Any,
    ) -> Any:  # fmt: skip
        """The change in the potential matrix for one trial density or a stack."""
        if (ours := self._response(mol, grids, xc_code, dm0, np.asarray(dms)[None], fxc)) is None:
            given = dm0, dms, relativity, hermi, rho0, vxc, _as_array(fxc)
            return super().nr_rks_fxc(mol, grids, xc_code, *given, *args, **kw)
        return ours[0]

    def nr_rks_fxc_st(
        self, mol: gto.Mole, grids: Any, xc_code: str, dm0: Any, dms_alpha: Any, hermi: int = 0,
        singlet: bool = True, rho0: Any = None, vxc: Any = None, fxc: Any = None,
        *args: Any, **kw: Any,
    ) -> Any:  # fmt: skip
        """The same for singlets or triplets, from the kernel of two spins."""
        given = mol, grids, xc_code, dm0, dms_alpha
        if isinstance(fxc, Recomputed):
            fxc = replace(fxc, parity=1 if singlet else -1)
            return self.nr_rks_fxc(*given, hermi=hermi, fxc=fxc)
        return super().nr_rks_fxc_st(*given, hermi, singlet, rho0, vxc, fxc, *args, **kw)

    def nr_uks_fxc(
        self, mol: gto.Mole, grids: Any, xc_code: str, dm0: Any, dms: Any, relativity: int = 0,
        hermi: int = 0, rho0: Any = None, vxc: Any = None, fxc: Any = None, *args: Any, **kw: Any,
    ) -> Any:  # fmt: skip
        """The same for the two spins of each trial density."""
        spins = np.asarray(dms)
        ours = self._response(mol, grids, xc_code, dm0, spins, fxc) if len(spins) == 2 else None
        if ours is None:
            given = dm0, dms, relativity, hermi, rho0, vxc, _as_array(fxc)
            return super().nr_uks_fxc(mol, grids, xc_code, *given, *args, **kw)
        return ours

    def _kernel(self, mol: gto.Mole, grids: Any, xc_code: str, dm: Any, spin: int) -> Any:
        spins = (2,) if spin and getattr(dm, "ndim", 0) == 3 else ()
        if not self._takes(mol, xc_code, dm, spins, Part.RESPONSE):
            return None
        quadrature = self._planner.quadrature_on(mol, grids)
        variables = VARIABLES[self._xc_type(xc_code)]
        rho = quadrature.density_for_kernel(dm, variables)
        rho = np.repeat(rho / 2, 2, axis=0) if spin and not spins else rho
        memory = KERNEL_SHARE * 1e6 * mol.max_memory
        derivatives = make_kernel(self, xc_code, rho, memory, quadrature.grid.threads)
        rho = rho[:, 0] if variables == 1 else rho
        return rho if spin else rho[0], *derivatives

    def _response(
        self, mol: gto.Mole, grids: Any, xc_code: str, dm0: Any, dms: NDArray, fxc: Any
    ) -> NDArray | None:
        """For `dms` of shape (spins, n, n) or (spins, trials, n, n); None if it is not ours."""
        n = mol.nao
        if dms.dtype != np.float64 or dms.ndim not in (3, 4) or dms.shape[-2:] != (n, n):
            return None
        if why_left_to_pyscf(self, mol, xc_code, Part.RESPONSE):
            return None
        if fxc is None:
            fxc = self.cache_xc_kernel1(mol, grids, xc_code, dm0, len(dms) - 1)[2]
        quadrature = self._planner.quadrature_on(mol, grids)
        variables = VARIABLES[self._xc_type(xc_code)]
        if (kernel := read_kernel(fxc, len(dms), variables, len(grids.weights))) is None:
            return None
        trials = dms.reshape(len(dms), dms[0].size // n**2, n, n).swapaxes(0, 1)
        changes = quadrature.response(kernel, variables, trials).swapaxes(0, 1)
        return np.ascontiguousarray(changes).reshape(dms.shape)

    def _takes(
        self, mol: gto.Mole, xc_code: str, dm: Any, spins: tuple[int, ...], part: Part = Part.XC
    ) -> bool:
        if not is_real_and_symmetric(dm) or dm.shape != (*spins, mol.nao, mol.nao):
            return False
        return not why_left_to_pyscf(self, mol, xc_code, part)


def density_matrix(mo_coeff: Any, mo_occ: Any) -> NDArray | None:
    """Of one spin or two; None unless the orbitals are real and the density is positive."""
    if np.ndim(mo_coeff[0]) == 2:
        alpha, beta = map(density_matrix, mo_coeff, mo_occ)
        return None if alpha is None or beta is None else np.array([alpha, beta])
    occupations = np.asarray(mo_occ)
    if np.iscomplexobj(mo_coeff) or (occupations < 0).any():
        return None
    weighted = np.asarray(mo_coeff)[:, occupations > 0] * np.sqrt(occupations[occupations > 0])
    return weighted @ weighted.T


def _as_array(fxc: Any) -> Any:
    return np.asarray(fxc) if isinstance(fxc, Recomputed) else fxc


def choose_quadrature(ni: Any, planner: Planner) -> None:
    """Switch `ni` to our quadrature or back, unless its class is another."""
    if type(ni) in (NumInt, numint.NumInt):
        vars(ni).pop("_planner", None)
        ni.__class__ = NumInt if planner.quadrature else numint.NumInt
        if planner.quadrature:
            ni._planner = planner


def why_left_to_pyscf(ni: Any, mol: gto.Mole, xc_code: str, part: Part = Part.XC) -> str | None:
    """None if `ni` integrates this functional with our quadrature."""
    # A replaced nr_rks, such as one that is timed, decides for itself whether to call ours.
    changed = {name for name in vars(ni) if not name.startswith("nr_")} - HARMLESS
    if type(ni) is not NumInt or changed:
        return "this _numint"
    if not handles(ni, xc_code):
        return "this functional"
    if mol._bas[:, gto.ANG_OF].max(initial=0) > HIGHEST_L:
        return "this basis"
    return None if selfcheck.passes(part) else "a failed self-check"


def is_real_and_symmetric(dm: NDArray) -> bool:
    """Whether `dm` is an array of such matrices, to within rounding."""
    if not isinstance(dm, np.ndarray) or dm.dtype != np.float64 or dm.ndim < 2 or not dm.size:
        return False
    if dm.shape[-1] != dm.shape[-2]:
        return False
    # A random vector sees any asymmetry, without a slow pass over the transpose.
    dm, probe = np.asarray(dm), np.random.default_rng(0).uniform(1, 2, dm.shape[-1])
    right, left = dm @ probe, probe @ dm
    return bool(np.abs(right - left).max() <= 1e-11 * np.abs(right).max())
