"""J builds on graphitic sheets in 3-21G with the first iteration's density, by size and method."""

import functools
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from pyscf import gto, scf

import gvfmm
import molecules

SIZES = [2, 3, 4]
METHODS = {
    "Exact": lambda: gvfmm.Exact(),
    "Paper": lambda: gvfmm.Paper(5, 12, 1e-6),
    "Adaptive": lambda: gvfmm.Adaptive(1e-6),
}
PASSES = 15  # timings of each sheet behind one Ω
ROUND_OFF = 1e-10  # hartree; an error below this is noise, and must not read as a regression


def sheet(m: int) -> gto.Mole:
    return molecules.graphitic_sheet(m).to_pyscf("3-21g")


def stored(name: str, make: Callable[[], ArrayLike]) -> np.ndarray:
    """Made once for a commit, in the folder that asv shares among the users of a `setup_cache`."""
    path = Path(f"{name}.npy")
    if not path.exists():
        np.save(path, make())
    return np.load(path)


@functools.cache
def first_build(m: int, method: str) -> tuple[gvfmm.Coulomb, np.ndarray, float]:
    """The plan, density and energy. Cached, because asv repeats `setup` before every sample."""
    dm = stored(f"density-{m}", lambda: scf.hf.init_guess_by_minao(sheet(m)))
    coulomb = gvfmm.Coulomb(sheet(m), METHODS[method]())
    return coulomb, dm, coulomb.energy(dm)


def warm_up(m: int, method: str) -> None:
    first_build(m, method)


class Figures(NamedTuple):
    energy: float
    integrated: float
    translations: float


def figures(m: int, method: str) -> Figures:
    """One build serves all three, though asv gives each benchmark a process of its own."""

    def measure() -> Figures:
        coulomb, _, energy = first_build(m, method)
        return Figures(energy, coulomb.stats.integrated, coulomb.stats.translations)

    return Figures(*stored(f"figures-{m}-{method}", measure).tolist())


class Rounds:
    # asv hides the results of another version, and by default any edit makes one. Give a benchmark
    # a new version when it comes to measure something else.
    version = "1"
    timeout = 600
    # asv takes samples as independent, but a busy spell slows all those of one round. With many
    # short rounds, which alternate between the commits, one spell cannot move the median.
    rounds = 8
    repeat = 2
    number = 1
    warmup_time = 0  # `setup` has built once


class _Sheets(Rounds):
    def setup_cache(self) -> None:
        """Compile the kernels. `Adaptive` needs some of its own only on the largest sheet."""
        for method in METHODS:
            first_build(SIZES[0], method)
        first_build(SIZES[-1], "Adaptive")


class Build(_Sheets):
    params = (SIZES, list(METHODS))
    param_names = ("m", "method")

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
        self.cases = [first_build(m, method)[:2] for m in SIZES]

    def track_omega_timed(self, method: str) -> float:
        """The median slope of several passes. The machine's drift cancels within a pass."""
        slopes = []
        for _ in range(PASSES):
            seconds = []
            for coulomb, dm in self.cases:
                start = time.perf_counter()
                gvfmm.Coulomb(coulomb.mol, METHODS[method]()).get_j(dm)
                seconds.append(time.perf_counter() - start)
            slopes.append(self._slope(seconds))
        return float(np.median(slopes))

    def track_omega_counted(self, method: str) -> float:
        stats = [coulomb.stats for coulomb, _ in self.cases]
        return self._slope([s.near_operations + s.far_operations for s in stats])

    def _slope(self, costs: list[float]) -> float:
        functions = [coulomb.mol.nao for coulomb, _ in self.cases]
        return float(np.polyfit(np.log(functions), np.log(costs), 1)[0])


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
