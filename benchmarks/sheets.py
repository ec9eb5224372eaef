"""J builds on graphitic sheets in 3-21G with the first iteration's density, by size and method."""

import math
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
ROUND_OFF = 1e-10  # hartree; an error below this is noise, and must not read as a regression


def sheet(m: int) -> gto.Mole:
    return molecules.graphitic_sheet(m).to_pyscf("3-21g")


class _Sheets:
    timeout = 600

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
    number = 1
    repeat = (5, 20, 2.0)

    def setup(self, energies: dict[int, float], m: int, method: str) -> None:
        self.mol, self.dm = sheet(m), np.load(f"density-{m}.npy")
        self.coulomb = gvfmm.Coulomb(self.mol, METHODS[method]())
        self.energy = self.coulomb.energy(self.dm)

    def time_plan_and_build(self, energies: dict[int, float], m: int, method: str) -> None:
        gvfmm.Coulomb(self.mol, METHODS[method]()).get_j(self.dm)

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
    """Ω over `SIZES`. These sheets are smaller than the paper's three largest, so Ω is higher."""

    params = (list(METHODS),)
    param_names = ("method",)
    unit = "Ω"

    def setup(self, energies: dict[int, float], method: str) -> None:
        self.functions, self.seconds, self.operations = [], [], []
        for m in SIZES:
            mol, dm, fastest = sheet(m), np.load(f"density-{m}.npy"), math.inf
            for _ in range(5):
                start = time.perf_counter()
                coulomb = gvfmm.Coulomb(mol, METHODS[method]())
                coulomb.get_j(dm)
                fastest = min(fastest, time.perf_counter() - start)
            self.functions.append(mol.nao)
            self.seconds.append(fastest)
            self.operations.append(coulomb.stats.near_operations + coulomb.stats.far_operations)

    def track_omega_timed(self, energies: dict[int, float], method: str) -> float:
        return self._slope(self.seconds)

    def track_omega_counted(self, energies: dict[int, float], method: str) -> float:
        return self._slope(self.operations)

    def _slope(self, costs: list[float]) -> float:
        return float(np.polyfit(np.log(self.functions), np.log(costs), 1)[0])
