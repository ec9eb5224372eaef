"""A coarse operator carries the changes in the density, and the user's fine one sets the answer.

With Δ = V_f[D₀] − V_c[D₀] at an anchor D₀,

    V[D] = V_c[D] + Δ        E[D] = E_c[D] + (E_f − E_c)[D₀] + tr Δ (D − D₀)

At D = D₀ both are the user's. V is the whole two-electron potential, so a part of it joins the
scheme by adding to `coarse_settings` the attributes that make it cheap.

Δ is the sum of a part from the functional and one from J and K. A fine K costs several times more
than the functional, so the functional's part can be given a newer anchor of its own.
"""

import math
from bisect import bisect_left
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pyscf import dft, gto, lib

from gvfmm.exchange import Fit
from gvfmm.meanfield.grids import choose_partition
from gvfmm.meanfield.numint import choose_quadrature
from gvfmm.meanfield.orbitals import least_eigenvalue
from gvfmm.meanfield.planner import Planner
from gvfmm.meanfield.seminumerical import OnGrid

# Radial and angular points by the last element of each period. The radial error is the one that an
# anchor removes least well, so these have more shells than PySCF's level 0, and prune harder.
PERIODS = 2, 10, 18, 36, 54, 118
POINTS = (20, 50), (30, 86), (40, 110), (50, 110), (55, 110), (60, 110)
META_POINTS = (25, 86), (40, 146), (50, 170), (60, 170), (65, 170), (70, 170)  # τ is less smooth
EXCHANGE_POINTS = (15, 38), (22, 50), (28, 50), (35, 86), (40, 86), (45, 86)  # with overlap fitting
WORST_NORM = 0.5  # the error that a grid for K may have in the norm of any function
LEAST_K_SAVING = 1.5  # a coarse K is screened harder too
LEAST_SAVING = 2.5  # in points; with less, the added evaluations cost what the coarse ones save
OF_FUNCTIONAL = {"grids", "_numint", "nlcgrids"}  # among the settings


def coarse_settings(mf: Any, x: NDArray) -> dict[str, Any] | None:
    """The attributes with which `mf.get_veff` is coarse; None if its grids are coarse already.

    The columns of `x` are an orthonormal basis.
    """
    planner = Planner(mf._planner.method, mf._planner.threads, quadrature=True)
    settings = _for_functional(mf, planner) if mf.istype("KohnShamDFT") else {}
    if mf._wants_coarse_k():
        settings |= _for_exchange(mf, planner, x)
        if "_coarse_k" not in settings:  # and K takes most of a cycle
            return None
    return settings | {"_rough_j": least_eigenvalue(x)} if settings else None


def _for_exchange(mf: Any, planner: Planner, x: NDArray) -> dict[str, Any]:
    """The least of the grids that resolves the basis, since the fit inverts its overlap."""
    own = len(mf.with_df.grids.weights) if mf._fitting() == "sgx_fit" else math.inf
    for points in (EXCHANGE_POINTS, POINTS, META_POINTS):
        on_grid = OnGrid(planner, _grids(mf.mol, points, planner), Fit.SYMMETRIC)
        if LEAST_K_SAVING * len(on_grid.grids.weights) > own:
            break
        norms = np.linalg.eigvalsh(x.T @ on_grid.plan(mf.mol).overlap @ x)
        if np.abs(norms - 1).max() < WORST_NORM:
            return {"_coarse_k": on_grid}
    return {}


def _for_functional(mf: Any, planner: Planner) -> dict[str, Any]:
    grids = _grids(mf.mol, META_POINTS if mf._numint._xc_type(mf.xc) == "MGGA" else POINTS, planner)
    if LEAST_SAVING * len(grids.weights) > len(mf.grids.weights):
        return {}
    numint = mf._numint.copy()
    choose_quadrature(numint, planner)
    settings = {"grids": grids, "_numint": numint}
    if mf.do_nlc() and len(grids.weights) < len(mf.nlcgrids.weights):
        settings["nlcgrids"] = grids
    return settings


def _grids(mol: gto.Mole, points: tuple[tuple[int, int], ...], planner: Planner) -> Any:
    grids = dft.Grids(mol).set(prune=dft.treutler_prune, atom_grid={}, verbose=0)
    for symbol in map(mol.atom_symbol, range(mol.natm)):
        number = gto.charge(gto.mole._std_symbol_without_ghost(symbol))
        grids.atom_grid[symbol] = points[bisect_left(PERIODS, number)]
    choose_partition(grids, True, planner.threads)
    return grids.build(with_non0tab=True)


@dataclass(frozen=True)
class Potential:
    """A density's potential, as from `get_veff`, and its total energy."""

    dm: NDArray
    veff: NDArray
    energy: float


@dataclass(frozen=True)
class Correction:
    """The fine operator minus the coarse one, to first order about the anchor."""

    anchor: NDArray
    veff: NDArray  # Δ
    energy: float

    @classmethod
    def between(cls, fine: Potential, coarse: Potential) -> "Correction":
        difference = np.asarray(fine.veff) - np.asarray(coarse.veff)
        return cls(fine.dm, difference, fine.energy - coarse.energy)

    def energy_of(self, dm: NDArray) -> float:
        return self.energy + float(np.vdot(self.veff, dm - self.anchor))

    def __add__(self, other: "Correction") -> "Correction":
        energy = self.energy + other.energy_of(self.anchor)
        return Correction(self.anchor, self.veff + other.veff, energy)


class CorrectedOperator:
    """Evaluates the potential of `mf` with the coarse `settings`, corrected since `renew`."""

    def __init__(self, mf: Any, hcore: NDArray, settings: dict[str, Any]) -> None:
        self.mf, self.hcore, self.settings = mf, hcore, settings
        self.correction: Correction | None = None
        self.of_jk: Correction | None = None  # its part from J and K, after `separate`
        self.is_separable = {"grids", "_coarse_k"} <= settings.keys()
        # The last of each kind, from which J and K are updated
        self.coarse: Potential | None = None
        self.fine: Potential | None = None
        self.built: dict[Any, Any] = {}  # the parts of `coarse` that have no coarse form

    def __call__(self, dm: NDArray) -> Potential:
        self.built = {}
        self.coarse = self._evaluate(dm, self.coarse, self.settings)
        return self.corrected(self.coarse)

    def corrected(self, coarse: Potential) -> Potential:
        """The estimate of the fine potential that the present anchor gives."""
        if self.correction is None:
            return coarse
        veff = lib.tag_array(coarse.veff + self.correction.veff, **vars(coarse.veff))
        return Potential(coarse.dm, veff, coarse.energy + self.correction.energy_of(coarse.dm))

    def renew(self) -> Potential:
        """Make the last density the anchor, and return the user's own potential for it."""
        assert self.coarse is not None
        self.fine = self._again(self.fine, set())
        self.correction = Correction.between(self.fine, self.coarse)
        return self.fine

    def separate(self) -> None:
        """Right after `renew`, while the fine J and K of this density cost nothing."""
        assert self.coarse is not None
        self.of_jk = Correction.between(self._again(self.fine, OF_FUNCTIONAL), self.coarse)

    def renew_functional(self) -> Potential:
        """Make the last density the functional's anchor, and return the new estimate for it."""
        assert self.coarse is not None and self.of_jk is not None
        mixed = self._again(self.coarse, self.settings.keys() - OF_FUNCTIONAL)
        self.correction = Correction.between(mixed, self.coarse) + self.of_jk
        return self.corrected(self.coarse)

    def _again(self, last: Potential | None, names: set[str]) -> Potential:
        """The potential of the last density, with only these of the coarse settings."""
        assert self.coarse is not None
        settings = {name: value for name, value in self.settings.items() if name in names}
        solvent = vars(self.mf).get("with_solvent") or lib.StreamObject()
        # The solvent has answered to this density already.
        with lib.temporary_env(solvent, frozen=True):
            return self._evaluate(self.coarse.dm, last, settings)

    def _evaluate(self, dm: NDArray, last: Potential | None, settings: dict[str, Any]) -> Potential:
        mf, before = self.mf, (last.dm, last.veff) if last else ()
        with lib.temporary_env(mf, _shared_jk=self.built, **settings):
            veff = mf.get_veff(mf.mol, dm, *before)
        return Potential(dm, veff, mf.energy_tot(dm, self.hcore, veff))
