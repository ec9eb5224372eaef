"""J builds on graphitic sheets in 3-21G with the first iteration's density, by size and method."""

import functools
import inspect
import time
from typing import NamedTuple

import numpy as np
from pyscf import gto, scf

import gvfmm
import molecules

from .common import ROUND_OFF, Rounds, stored

SIZES = [2, 3, 4]
TIERS = [3, 4, 5]
ORDERS = [4, 8, 12, 16]
FEWEST_PASSES, MOST_PASSES = 3, 15  # timings of each sheet behind one Ω
PASSES_SECONDS = 3  # after which only the fewest are taken


def paper(distance: str, tiers: int = 5, l_max: int = 12) -> gvfmm.Paper:
    """The distance is always named, so that a change of the default does not change a series."""
    if "distance" in inspect.signature(gvfmm.Paper).parameters:
        return gvfmm.Paper(tiers, l_max, 1e-6, distance=distance)
    if distance == "axis":  # the only one before there was a choice
        return gvfmm.Paper(tiers, l_max, 1e-6)
    raise NotImplementedError(f"this commit has no {distance} distance")  # in `setup`, asv skips


METHODS = {
    "Exact": lambda: gvfmm.Exact(),
    "Paper": lambda: paper("axis"),
    "Paper-euclidean": lambda: paper("euclidean"),
    "Adaptive": lambda: gvfmm.Adaptive(1e-6),
}


def sheet(m: int) -> gto.Mole:
    return molecules.graphitic_sheet(m).to_pyscf("3-21g")


def density(m: int) -> np.ndarray:
    return stored(f"density-{m}", lambda: scf.hf.init_guess_by_minao(sheet(m)))


@functools.cache
def first_build(m: int, method: str) -> tuple[gvfmm.Coulomb, np.ndarray, float]:
    """The plan, density and energy. Cached, because asv repeats `setup` before every sample."""
    coulomb, dm = gvfmm.Coulomb(sheet(m), METHODS[method]()), density(m)
    return coulomb, dm, coulomb.energy(dm)


def warm_up(m: int, method: str) -> None:
    first_build(m, method)


class Figures(NamedTuple):
    energy: float
    integrated: float
    translations: float
    operations: float


def figures(m: int, method: str) -> Figures:
    """One build serves all the counts and errors."""

    def measure() -> Figures:
        coulomb, _, energy = first_build(m, method)
        stats = coulomb.stats
        operations = stats.near_operations + stats.far_operations
        return Figures(energy, stats.integrated, stats.translations, operations)

    return Figures(*stored(f"figures-{m}-{method}", measure).tolist())


def omega(costs: list[float]) -> float:
    """The exponent in cost ∝ N^Ω over `SIZES`, where N counts the basis functions."""
    return float(np.polyfit(np.log(basis_functions()), np.log(costs), 1)[0])


@functools.cache
def basis_functions() -> list[int]:
    return [sheet(m).nao for m in SIZES]


class _Sheets(Rounds):
    def setup_cache(self) -> None:
        """Compile the kernels. `Adaptive` needs some of its own only on the largest sheet."""
        for method in ("Exact", "Paper", "Adaptive"):
            figures(SIZES[0], method)
        figures(SIZES[-1], "Adaptive")


class Build(_Sheets):
    params = (SIZES, list(METHODS))
    param_names = ("m", "method")

    def setup(self, m: int, method: str) -> None:
        METHODS[method]()

    def time_plan_and_build(self, m: int, method: str) -> None:
        coulomb, dm, _ = first_build(m, method)
        gvfmm.Coulomb(coulomb.mol, METHODS[method]()).get_j(dm)

    def time_further_build(self, m: int, method: str) -> None:
        coulomb, dm, _ = first_build(m, method)
        coulomb.get_j(dm)

    def peakmem_build(self, m: int, method: str) -> None:
        coulomb, dm, _ = first_build(m, method)
        coulomb.get_j(dm)

    def track_error(self, m: int, method: str) -> float:
        return max(abs(figures(m, method).energy - figures(m, "Exact").energy), ROUND_OFF)

    def track_integrated(self, m: int, method: str) -> int:
        return int(figures(m, method).integrated)

    def track_translations(self, m: int, method: str) -> int:
        return int(figures(m, method).translations)

    time_plan_and_build.setup = time_further_build.setup = peakmem_build.setup = warm_up
    track_error.unit = "hartree"
    track_integrated.unit = "interactions"
    track_translations.unit = "translations"


class Scaling(_Sheets):
    """Ω over `SIZES`. These sheets are small, so it is not comparable with the paper's Ω."""

    params = (list(METHODS),)
    param_names = ("method",)
    unit = "Ω"

    def setup(self, method: str) -> None:
        self.method = METHODS[method]()

    def track_omega_timed(self, method: str) -> float:
        """The median slope of several passes, with planning. Drift cancels within a pass."""
        first_build(SIZES[0], method)
        cases = [(sheet(m), density(m)) for m in SIZES]
        slopes, end = [], time.perf_counter() + PASSES_SECONDS
        while len(slopes) < (MOST_PASSES if time.perf_counter() < end else FEWEST_PASSES):
            seconds = []
            for mol, dm in cases:
                start = time.perf_counter()
                gvfmm.Coulomb(mol, self.method).get_j(dm)
                seconds.append(time.perf_counter() - start)
            slopes.append(omega(seconds))
        return float(np.median(slopes))

    def track_omega_counted(self, method: str) -> float:
        return omega([figures(m, method).operations for m in SIZES])


class Accuracy(_Sheets):
    """The error of `Paper`'s E_J on the smallest sheet, over box counts and l_max."""

    params = ([8**tiers for tiers in TIERS], ORDERS, ["axis", "euclidean"])
    param_names = ("boxes", "l_max", "distance")
    unit = "hartree"

    def setup(self, boxes: int, l_max: int, distance: str) -> None:
        paper(distance)

    def track_error(self, boxes: int, l_max: int, distance: str) -> float:
        def measure() -> list[list[float]]:
            mol, dm = sheet(SIZES[0]), density(SIZES[0])
            return [
                [gvfmm.Coulomb(mol, paper(distance, tiers, order)).energy(dm) for order in ORDERS]
                for tiers in TIERS
            ]

        energies = stored(f"energies-{distance}", measure)  # (tiers, orders)
        energy = float(energies[self.params[0].index(boxes), ORDERS.index(l_max)])
        return max(abs(energy - figures(SIZES[0], "Exact").energy), ROUND_OFF)


class Integrals(Rounds):
    """The other errors are against `Exact`, and miss a fault in the integrals that all share."""

    def track_error(self) -> float:
        """The worst element of `Exact`'s J against PySCF's, for benzene in def2-SVP."""
        mol = molecules.graphitic_sheet(1).to_pyscf("def2-svp")
        dm = np.asarray(scf.hf.init_guess_by_minao(mol))
        theirs = scf.hf.get_jk(mol, dm, with_k=False)[0]
        ours = gvfmm.Coulomb(mol, gvfmm.Exact()).get_j(dm)
        return max(float(np.abs(ours - theirs).max()), ROUND_OFF)

    track_error.unit = "hartree"
