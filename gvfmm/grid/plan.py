"""One molecule on one grid: all that lasts from one sum over its points to the next."""

from collections.abc import Callable, Iterable
from functools import partial

import numpy as np
from pyscf import gto

from gvfmm.gaussians.basis import read_sites
from gvfmm.gaussians.shells import list_shells
from gvfmm.grid.angular import addresses
from gvfmm.grid.batches import Batches, make_batches
from gvfmm.grid.budget import ground_limits
from gvfmm.grid.driver import Driver, Integrand
from gvfmm.grid.fields import Known
from gvfmm.grid.integrands import Density, Forces, Potential, operations
from gvfmm.grid.matrices import complete, symmetric_parts
from gvfmm.grid.space import Job, Layout
from gvfmm.grid.staircase import Limits
from gvfmm.grid.survey import Lists, survey
from gvfmm.grid.tasks import Tasks, make_tasks
from gvfmm.machine.arrays import Floats
from gvfmm.machine.cores import default_threads
from gvfmm.machine.memory import require_memory
from gvfmm.machine.recent import Recent
from gvfmm.machine.threads import interruptibly

LARGEST = 1e30  # of a density matrix, whose blocks' norms are kept in single precision
_KEPT_LISTS = 3  # an SCF goes back and forth between a few limits


class Grid:
    """The batches of a grid, the shells that reach each, their tasks, and work space.

    Args:
        mol: a PySCF molecule. It is copied, as is the grid.
        coords: (points, 3) in bohr.
        weights: (points,) in bohr³.
        threads: by default as many as PySCF uses.

    Nothing of one sum is kept here, so several threads may use a grid at once. A *field* is an
    array (variables, places) over the points in the order of the batches.
    """

    def __init__(
        self, mol: gto.Mole, coords: Floats, weights: Floats, threads: int | None = None
    ) -> None:
        coords, weights = _for_kernels(coords), _for_kernels(weights)
        if weights.ndim != 1 or coords.shape != (len(weights), 3):
            raise ValueError(
                f"a grid has shapes (n, 3) and (n,), not {coords.shape} and {weights.shape}"
            )
        if not (np.isfinite(coords).all() and np.isfinite(weights).all()):
            raise ValueError("the grid has a point or a weight that is not finite")
        self.threads = default_threads() if threads is None else threads
        if self.threads < 1:
            raise ValueError(f"threads must be at least 1, not {threads}")
        self.mol = mol.copy()
        self.size = len(weights)
        self.shells = list_shells(read_sites(mol))
        self.nao = int(self.shells.functions[-1])
        self.batches = interruptibly(make_batches, coords, weights, self.threads)
        self._driver = Driver(self.threads)
        self._lists: Recent[float, tuple[Lists, Tasks]] = Recent(_KEPT_LISTS)

    def integrate(self, integrand: Integrand) -> None:
        """Run all of its tasks."""
        self._driver.integrate(integrand)

    def layout(
        self, negligible: float, routines: Iterable[int], batches: Batches | None = None
    ) -> tuple[Layout, Tasks]:
        """For products of two functions' norms over `negligible`, on all batches or on some.

        `routines` are the operations of `angular.py` that the kernels will call.
        """
        batches = self.batches if batches is None else batches

        def make() -> tuple[Lists, Tasks]:
            lists = survey(self.shells, batches, negligible, self.threads)
            return lists, make_tasks(self.shells, lists, self.threads)

        lists, tasks = self._lists.get(negligible, make) if batches is self.batches else make()
        return Layout(self.shells, addresses(self.shells, routines), batches, lists), tasks

    def job(
        self,
        dm: Floats,
        variables: int,
        limits: Limits,
        *,
        for_forces: bool = False,
        batches: Batches | None = None,
    ) -> tuple[Job, Tasks]:
        """For the integrands of `integrands.py`. `dm` is from `symmetric` or `ground_state`."""
        layout, tasks = self.layout(limits.negligible, operations(variables, for_forces), batches)
        return Job(layout, limits, dm, variables), tasks

    def symmetric(self, dm: Floats, *, added: bool) -> tuple[Floats, Floats, float]:
        """What `matrices.symmetric_parts` gives, for a stack that is checked first."""
        if not np.iscomplexobj(dm):
            require_memory(18 * dm.size, "the quadrature")  # the symmetric part, norms and result
            dm = dm.transpose(0, 2, 1) if dm[0].flags.f_contiguous else dm  # saves a copy
            parts, size, largest = symmetric_parts(
                _for_kernels(dm), self.shells.functions, self.threads, added
            )
            if largest < LARGEST:
                return parts, size, largest
        raise ValueError(f"dm must be real and finite, with elements under {LARGEST:g}")

    def ground_state(self, dm: Floats, variables: int) -> tuple[Floats, Callable[[float], Limits]]:
        """The symmetric parts of a ground state's stack, and its limits for any tolerance."""
        dm, size, largest = self.symmetric(dm, added=True)
        return dm, partial(ground_limits, size, largest, variables, len(self.batches.volume))

    def density(self, dm: Floats, variables: int, limits: Limits) -> Density:
        """The field of a stack of one matrix."""
        integrand = Density(*self.job(dm, variables, limits))
        self.integrate(integrand)
        return integrand

    def potential(self, u: Floats, dm: Floats, limits: Limits) -> Floats:
        """The matrix (n, n) of the field `u`. The stack of one matrix `dm` only screens it."""
        job, tasks = self.job(dm, len(u), limits)
        matrix = np.zeros(dm.shape)
        self.integrate(Potential(job, tasks, Known(u, job), matrix))
        complete(matrix, self.threads)
        return matrix[0]

    def gradient(
        self, u: Floats, dm: Floats, limits: Limits, by_point: Floats | None = None
    ) -> Floats:
        """(atoms, 3): of the trace of that matrix with `dm`, as the functions move with atoms.

        `by_point` (points, 3) gets the derivative by each point of nonzero weight.
        """
        job, tasks = self.job(dm, len(u), limits, for_forces=True)
        gradient = np.zeros((self.mol.natm, 3))
        self.integrate(Forces(job, tasks, Known(u, job), gradient, by_point))
        return gradient

    def at_points(self, field: Floats) -> Floats:
        """(variables, points), in the order of `coords`. It is zero where the weight is zero."""
        real = self.batches.points[:, 3].ravel() != 0
        values = np.zeros((len(field), self.size))
        values[:, self.batches.place.ravel()[real]] = field[:, real]
        return values


def _for_kernels(array: Floats) -> Floats:
    """Any other layout, or a read-only array, would compile the kernels again."""
    return np.require(np.asarray(array), float, ["C", "ALIGNED", "WRITEABLE"])
