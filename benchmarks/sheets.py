"""J builds on graphitic sheets in 3-21G with the first iteration's density, by size and method."""

import functools
import time

import numpy as np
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


@functools.cache
def first_build(m: int, method: str) -> tuple[gvfmm.Coulomb, np.ndarray, float]:
    """The plan, density and energy. Cached, because asv repeats `setup` before every sample."""
    dm = np.load(f"density-{m}.npy")
    coulomb = gvfmm.Coulomb(sheet(m), METHODS[method]())
    return coulomb, dm, coulomb.energy(dm)


class Rounds:
    timeout = 600
    # asv takes samples as independent, but a busy spell slows all those of one round. With many
    # short rounds, which alternate between the commits, one spell cannot move the median.
    rounds = 8
    repeat = 2
    number = 1
    warmup_time = 0  # `setup` has built once


class _Sheets(Rounds):
    def setup_cache(self) -> dict[int, float]:
        """Compile every kernel, and leave the densities on disk. Returns the exact energies."""
        energies = {}
        for m in SIZES:
            mol = sheet(m)
            dm = np.asarray(scf.hf.init_guess_by_minao(mol))
            np.save(f"density-{m}.npy", dm)
            found = {name: gvfmm.Coulomb(mol, make()).energy(dm) for name, make in METHODS.items()}
            energies[m] = found["Exact"]
        return energies


class Build(_Sheets):
    params = (SIZES, list(METHODS))
    param_names = ("m", "method")

    def setup(self, energies: dict[int, float], m: int, method: str) -> None:
        self.coulomb, self.dm, self.energy = first_build(m, method)

    def time_plan_and_build(self, energies: dict[int, float], m: int, method: str) -> None:
        gvfmm.Coulomb(self.coulomb.mol, METHODS[method]()).get_j(self.dm)

    def time_further_build(self, energies: dict[int, float], m: int, method: str) -> None:
        self.coulomb.get_j(self.dm)

    def peakmem_build(self, energies: dict[int, float], m: int, method: str) -> None:
        self.coulomb.get_j(self.dm)

    def track_error(self, energies: dict[int, float], m: int, method: str) -> float:
        return max(abs(self.energy - energies[m]), ROUND_OFF)

    def track_integrated(self, energies: dict[int, float], m: int, method: str) -> int:
        return self.coulomb.stats.integrated

    def track_translations(self, energies: dict[int, float], m: int, method: str) -> int:
        return self.coulomb.stats.translations

    track_error.unit = "hartree"
    track_integrated.unit = "interactions"
    track_translations.unit = "translations"


class Scaling(_Sheets):
    """Ω over `SIZES`. These sheets are small, so it is not comparable with the paper's Ω."""

    params = (list(METHODS),)
    param_names = ("method",)
    unit = "Ω"

    def setup(self, energies: dict[int, float], method: str) -> None:
        self.cases = [first_build(m, method)[:2] for m in SIZES]

    def track_omega_timed(self, energies: dict[int, float], method: str) -> float:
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

    def track_omega_counted(self, energies: dict[int, float], method: str) -> float:
        stats = [coulomb.stats for coulomb, _ in self.cases]
        return self._slope([s.near_operations + s.far_operations for s in stats])

    def _slope(self, costs: list[float]) -> float:
        functions = [coulomb.mol.nao for coulomb, _ in self.cases]
        return float(np.polyfit(np.log(functions), np.log(costs), 1)[0])
