"""What the cases of one run share: molecules, densities, and each timing made once."""

import statistics
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pyscf import df, gto

import gvfmm
import molecules
from harness.measurements.minao import minao
from harness.measurements.reference import coulomb_energy, direct_j
from harness.measurements.timing import timings
from harness.records.case import Json

TOL = 1e-6  # of Adaptive in every speed target
DIRECT_SCF_TOL = 1e-10
AUXBASIS = "def2-universal-jfit"
REPEATS = 5


def median_seconds(work: Callable[[], Any], repeats: int = REPEATS) -> tuple[float, Any]:
    """The median time of `work`, compilation left out, and its last result."""
    seconds = []
    for spent, value in timings(work, repeats):  # noqa: B007 (the last value is returned)
        seconds.append(spent)
    return statistics.median(seconds), value


def in_turns(works: Sequence[Callable[[], Any]], rounds: int) -> tuple[NDArray, list[Any]]:
    """Seconds by round and work, and the last results.

    A shared machine's speed drifts by tens of percent within seconds; ratios within one round
    cancel most of that.
    """
    seconds, values = np.empty((rounds, len(works))), [None] * len(works)
    for row in seconds:
        for k, work in enumerate(works):
            values[k] = None
            row[k], values[k] = next(timings(work))
    return seconds, values


def quartiles(values: ArrayLike) -> tuple[float, Json]:
    """The median, and the quartiles around it."""
    low, median, high = np.quantile(np.asarray(values), [0.25, 0.5, 0.75]).tolist()
    return median, {"lower quartile": low, "upper quartile": high}


@dataclass(eq=False)
class System:
    """A molecule in a basis, with the density of the first SCF iteration."""

    geometry: molecules.Geometry
    basis: str

    def __str__(self) -> str:
        return f"{self.geometry.formula}/{self.basis}"

    @cached_property
    def mol(self) -> gto.Mole:
        return self.geometry.to_pyscf(self.basis)

    @cached_property
    def dm(self) -> NDArray[np.float64]:
        return minao(self.mol)


@dataclass(frozen=True)
class Timing:
    seconds: float
    energy: float


@dataclass
class Run:
    threads: int
    cache: Path  # for densities that take an SCF; never for a timing
    rehearsal: bool = False  # every case on tiny inputs
    geometries: tuple[tuple[Path, str], ...] = ()
    match: str = ""
    baselines: dict[str, Json] = field(default_factory=dict)
    _sheets: dict[tuple[int, str], System] = field(default_factory=dict)
    _ours: dict[tuple[System, Any], Timing] = field(default_factory=dict)

    def size(self, real: int, rehearsed: int) -> int:
        return rehearsed if self.rehearsal else real

    def sheet(self, m: int, basis: str = "3-21g") -> System:
        return self._sheets.setdefault((m, basis), System(molecules.graphitic_sheet(m), basis))

    def baseline(self, name: str, measure: Callable[[], Json]) -> Json:
        """A measurement of PySCF, made the first time that a row needs it."""
        if name not in self.baselines:
            self.baselines[name] = measure()
        return self.baselines[name]

    def direct(self, system: System) -> Timing:
        return self._pyscf("direct", system, lambda mol, dm: direct_j(mol, dm, DIRECT_SCF_TOL))

    def fitted(self, system: System) -> Timing:
        return self._pyscf(
            "fitted", system, lambda mol, dm: df.df_jk.get_j(df.DF(mol, AUXBASIS), dm)
        )

    def ours(self, system: System, method: Any, repeats: int = REPEATS) -> Timing:
        """Plan and one build."""
        if (system, method) not in self._ours:
            mol, dm = system.mol, system.dm
            seconds, j = median_seconds(lambda: gvfmm.Coulomb(mol, method).get_j(dm), repeats)
            self._ours[system, method] = Timing(seconds, coulomb_energy(dm, j))
        return self._ours[system, method]

    def _pyscf(self, kind: str, system: System, get_j: Callable[..., NDArray]) -> Timing:
        def measure() -> Json:
            mol, dm = system.mol, system.dm
            seconds, j = median_seconds(lambda: get_j(mol, dm), repeats=1)
            return {"seconds": seconds, "energy": coulomb_energy(dm, j)}

        return Timing(**self.baseline(f"{system} {kind}", measure))
