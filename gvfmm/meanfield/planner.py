"""What `attach` was asked for, and the plans that follow from it for the latest molecule."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

from numpy.typing import NDArray
from pyscf import gto

from gvfmm.coulomb import Coulomb
from gvfmm.exchange import Exchange
from gvfmm.grid import Grid
from gvfmm.inputs import molecule_key
from gvfmm.machine.cores import default_threads, limited_blas, openmp_threads
from gvfmm.machine.recent import Recent
from gvfmm.meanfield.stored import checksum
from gvfmm.meanfield.updates import allowed_error
from gvfmm.methods import Adaptive, Method
from gvfmm.xc import Quadrature

Q = TypeVar("Q")
TIGHTEST_TOL = 1e-10  # for the quadrature beside a method that has no tolerance
FOR_FORCES = 10.0  # this much tighter, for the forces of charges: a derivative magnifies errors


class Planner:
    """Keeps the engine's and the quadrature's plans. Copies of a mean field share one planner.

    Pickles from before there was a quadrature, or a coarse operator, stay without it.
    """

    def __init__(
        self, method: Method, threads: int | None, quadrature: bool = False, coarse: bool = False
    ) -> None:
        self.method, self.threads = method, threads
        self.quadrature, self.coarse = quadrature, coarse
        self.latest: Coulomb | None = None
        self._on_grid: tuple[Any, Recent[Any, Any]] = None, Recent(0)  # a system, and its plans
        self._beside: tuple[Coulomb, Coulomb] | None = None
        self._tolerance: tuple[Any, float] = None, 0.0

    def __call__(self, mol: gto.Mole) -> Coulomb:
        if self.latest is None or self.latest.mol is not mol:
            self.latest = None  # free the old plan first
            self.latest = Coulomb(mol, self.method, threads=self.threads)
        return self.latest

    def on_grid(self, mol: gto.Mole, grids: Any) -> Quadrature:
        """The quadrature for these points and weights, even if they were edited in place."""
        return Quadrature(self._planned(Quadrature, mol, grids).grid, self.tolerance(mol))

    def exchange(self, mol: gto.Mole, grids: Any) -> Exchange:
        """The same for seminumerical exchange."""
        return self._planned(Exchange, mol, grids)

    def _planned(self, kind: Callable[[Grid], Q], mol: gto.Mole, grids: Any) -> Q:
        if grids.coords is None:
            grids.build(with_non0tab=True)
        threads, (system, plans) = self.thread_count(), self._on_grid
        if system != (molecule_key(mol), threads):
            plans = Recent(3)  # for XC, VV10 and K
            self._on_grid = (molecule_key(mol), threads), plans
        return plans.get(
            (kind, checksum(grids.coords), checksum(grids.weights)),
            lambda: kind(Grid(mol, grids.coords, grids.weights, threads)),
        )

    def beside(self, mol: gto.Mole) -> tuple[Coulomb, Coulomb]:
        """For the potential on a solvent's surface, and for the matrix of its charges."""
        method, kept = Adaptive(self.tolerance(mol)), self._beside
        if kept is None or kept[0].mol is not mol or kept[0].method != method:
            first, second = (Coulomb(mol, method, threads=self.threads) for _ in range(2))
            self._beside = kept = first, second
        return kept

    def charge_gradient(
        self, mol: gto.Mole, dm: NDArray, charges: NDArray, points: NDArray, exponents: Any
    ) -> tuple[NDArray, NDArray]:
        """Of Σ q V, with V the potential of `dm` on Gaussian charges: by atom, and by charge."""
        coulomb = Coulomb(mol, Adaptive(self.tolerance(mol)), threads=self.threads)
        both = coulomb._charge_gradient(FOR_FORCES * dm, points, FOR_FORCES * charges, exponents)
        return both[0] / FOR_FORCES**2, both[1] / FOR_FORCES**2

    def tolerance(self, mol: gto.Mole) -> float:
        """The error allowed in each sum besides J, in hartree."""
        tol = self.method.tol if isinstance(self.method, Adaptive) else TIGHTEST_TOL
        if self._tolerance[0] != (key := molecule_key(mol)):
            self._tolerance = key, allowed_error(mol, tol)
        return self._tolerance[1]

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
