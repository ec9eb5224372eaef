"""What `attach` was asked for, and the plans that follow from it for the latest molecule."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from pyscf import gto

from gvfmm.coulomb import Coulomb
from gvfmm.inputs import molecule_key
from gvfmm.machine.cores import default_threads, limited_blas, openmp_threads
from gvfmm.meanfield.stored import checksum
from gvfmm.meanfield.updates import allowed_error
from gvfmm.methods import Adaptive, Method
from gvfmm.quadrature import Quadrature

TIGHTEST_TOL = 1e-10  # for the quadrature beside a method that has no tolerance


class Planner:
    """Keeps a `Coulomb` and a `Quadrature`. Copies of a mean field share one planner.

    Pickles from before there was a quadrature, or a coarse operator, stay without it.
    """

    def __init__(
        self, method: Method, threads: int | None, quadrature: bool = False, coarse: bool = False
    ) -> None:
        self.method, self.threads = method, threads
        self.quadrature, self.coarse = quadrature, coarse
        self.latest: Coulomb | None = None
        self._on_grid: tuple[Any, Any] = None, None  # what the plan is for, and the plan

    def __call__(self, mol: gto.Mole) -> Coulomb:
        if self.latest is None or self.latest.mol is not mol:
            self.latest = None  # free the old plan first
            self.latest = Coulomb(mol, self.method, threads=self.threads)
        return self.latest

    def on_grid(self, mol: gto.Mole, grids: Any) -> Quadrature:
        """The quadrature for these points and weights, even if they were edited in place."""
        if grids.coords is None:
            grids.build(with_non0tab=True)
        threads = self.threads or default_threads()
        key = molecule_key(mol), checksum(grids.coords), checksum(grids.weights), threads
        if key != self._on_grid[0]:
            self._on_grid = None, None
            tol = self.method.tol if isinstance(self.method, Adaptive) else TIGHTEST_TOL
            plan = Quadrature(mol, grids.coords, grids.weights, allowed_error(mol, tol), threads)
            self._on_grid = key, plan
        return self._on_grid[1]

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
