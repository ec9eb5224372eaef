"""PySCF's `NumInt`, with the ground state's energy and potential from our quadrature."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from pyscf import gto
from pyscf.dft import numint

from gvfmm.meanfield import selfcheck
from gvfmm.meanfield.planner import Planner
from gvfmm.meanfield.selfcheck import Part
from gvfmm.quadrature import handles

HIGHEST_L = 6  # of the quadrature's basis functions
HARMLESS = {"omega", "stdout", "verbose", "_planner"}  # attributes that a NumInt may have set


class NumInt(numint.NumInt):
    """Takes one real, symmetric density. Any other, and every other method, is PySCF's."""

    _planner: Planner

    def nr_rks(
        self, mol: gto.Mole, grids: Any, xc_code: str, dms: Any, *args: Any, **kw: Any
    ) -> Any:
        """Electrons, energy and potential matrix for a total density."""
        if self._takes(mol, xc_code, dms, ()):
            return self._planner.on_grid(mol, grids).xc(self, xc_code, dms)
        return super().nr_rks(mol, grids, xc_code, dms, *args, **kw)

    def nr_uks(
        self, mol: gto.Mole, grids: Any, xc_code: str, dms: Any, *args: Any, **kw: Any
    ) -> Any:
        """Electrons, energy and potential matrices for two spin densities."""
        if self._takes(mol, xc_code, dms, (2,)):
            return self._planner.on_grid(mol, grids).xc(self, xc_code, dms)
        return super().nr_uks(mol, grids, xc_code, dms, *args, **kw)

    def _takes(self, mol: gto.Mole, xc_code: str, dm: Any, spins: tuple[int, ...]) -> bool:
        if not is_real_and_symmetric(dm) or dm.shape != (*spins, mol.nao, mol.nao):
            return False
        return not why_left_to_pyscf(self, mol, xc_code)


def choose_quadrature(ni: Any, planner: Planner) -> None:
    """Switch `ni` to our quadrature or back, unless its class is another."""
    if type(ni) in (NumInt, numint.NumInt):
        vars(ni).pop("_planner", None)
        ni.__class__ = NumInt if planner.quadrature else numint.NumInt
        if planner.quadrature:
            ni._planner = planner


def why_left_to_pyscf(ni: Any, mol: gto.Mole, xc_code: str) -> str | None:
    """None if `ni` integrates this functional with our quadrature."""
    # A replaced nr_rks, such as one that is timed, decides for itself whether to call ours.
    changed = {name for name in vars(ni) if not name.startswith("nr_")} - HARMLESS
    if type(ni) is not NumInt or changed:
        return "this _numint"
    if not handles(ni, xc_code):
        return "this functional"
    if mol._bas[:, gto.ANG_OF].max(initial=0) > HIGHEST_L:
        return "this basis"
    return None if selfcheck.passes(Part.XC) else "a failed self-check"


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
