"""What `attach` was asked for, and the plans that follow from it for the latest molecule."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

from pyscf import gto

from gvfmm.coulomb import Coulomb
from gvfmm.exchange import Exchange
from gvfmm.grid import Grid
from gvfmm.inputs import checksum, molecule_key
from gvfmm.machine.clock import Clock
from gvfmm.machine.cores import default_threads, limited_blas, openmp_threads
from gvfmm.machine.recent import Recent
from gvfmm.machine.workspace import Workspace
from gvfmm.methods import Adaptive, Method
from gvfmm.terms import System
from gvfmm.terms.updates import allowed_error
from gvfmm.xc import Quadrature

Plan = TypeVar("Plan")
TIGHTEST_TOL = 1e-10  # for the other sums beside a method that has no tolerance


class Planner:
    """Keeps the plans of the engine and of the grids. Copies of a mean field share one planner.

    Pickles from before there was a quadrature, or a coarse operator, stay without it.
    """

    def __init__(
        self, method: Method, threads: int | None, quadrature: bool = False, coarse: bool = False
    ) -> None:
        self.method = method
        self.threads = threads
        self.quadrature = quadrature
        self.coarse = coarse
        self.clock = Clock()
        self.may_advise = True  # on the kind of exchange
        self._workspace = Workspace.shared()  # so that it lasts from one geometry to the next
        self._latest: Coulomb | None = None
        self._on_grids: tuple[Any, Recent[Any, Any]] = None, Recent(0)  # a system, and its plans
        self._beside: tuple[Coulomb, Coulomb] | None = None
        self._tolerance: tuple[Any, float] = None, 0.0

    def system(self, mol: gto.Mole, spins: int, max_memory: float) -> System:
        """`max_memory` is in megabytes, as PySCF has it."""
        return System(mol, spins, self.thread_count(), 1e6 * max_memory, self.clock)

    def coulomb(self, mol: gto.Mole, max_memory: float) -> Coulomb:
        """The engine for J."""
        coulomb = self._latest
        if coulomb is None or coulomb.mol is not mol:
            self._latest = coulomb = None  # free the old plan first
            self._latest = coulomb = Coulomb(mol, self.method, threads=self.threads)
        coulomb._max_memory = max_memory
        return coulomb

    def grid(self, mol: gto.Mole, grids: Any) -> Grid:
        """For these points and weights, even if they were edited in place."""
        return self._planned(mol, grids, "grid", lambda grid: grid)

    def quadrature_on(self, mol: gto.Mole, grids: Any) -> Quadrature:
        """The functional's sums on that grid."""
        return Quadrature(self.grid(mol, grids), self.tolerance(mol))

    def exchange(self, mol: gto.Mole, grids: Any) -> Exchange:
        """Seminumerical exchange on such a grid."""
        return self._planned(mol, grids, "exchange", Exchange)

    def _planned(self, mol: gto.Mole, grids: Any, kind: str, make: Callable[[Grid], Plan]) -> Plan:
        if grids.coords is None:
            grids.build(with_non0tab=True)
        threads = self.thread_count()
        system, plans = self._on_grids
        if system != (molecule_key(mol), threads):
            plans = Recent(3)  # for XC, VV10 and K
            self._on_grids = (molecule_key(mol), threads), plans
        with self.clock.step("grid"):
            return plans.get(
                (kind, checksum(grids.coords), checksum(grids.weights)),
                lambda: make(Grid(mol, grids.coords, grids.weights, threads)),
            )

    def beside(self, mol: gto.Mole) -> tuple[Coulomb, Coulomb]:
        """For the potential on a solvent's surface, and for the matrix of its charges."""
        method, kept = Adaptive(self.tolerance(mol)), self._beside
        if kept is None or kept[0].mol is not mol or kept[0].method != method:
            first, second = (Coulomb(mol, method, threads=self.threads) for _ in range(2))
            self._beside = kept = first, second
        return kept

    def tolerance(self, mol: gto.Mole) -> float:
        """The error allowed in each sum, in hartree."""
        tol = self.method.tol if isinstance(self.method, Adaptive) else TIGHTEST_TOL
        key, allowed = self._tolerance
        if key != molecule_key(mol):
            allowed = allowed_error(mol, tol)
            self._tolerance = molecule_key(mol), allowed
        return allowed

    def thread_count(self) -> int:
        """Those asked for, or else as many as PySCF uses."""
        return self.threads or default_threads()

    @contextmanager
    def within_threads(self) -> Iterator[None]:
        """Hold the BLAS and PySCF's own loops to the threads asked for, if any were."""
        with (
            limited_blas(self.threads),
            openmp_threads(self.threads and min(self.threads, default_threads())),
        ):
            yield

    def __reduce__(self) -> tuple[Any, ...]:
        return Planner, (self.method, self.threads, self.quadrature, self.coarse)
