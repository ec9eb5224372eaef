"""The quadrature of one molecule on one grid: its input, and the order of the steps."""

import math
from functools import partial
from typing import Any

import numpy as np

from gvfmm.machine.arrays import Floats
from gvfmm.machine.cores import default_threads
from gvfmm.machine.memory import require_memory
from gvfmm.machine.threads import interruptibly
from gvfmm.quadrature.angular import addresses
from gvfmm.quadrature.batches import Batches, make_batches, select
from gvfmm.quadrature.budget import TIGHTER, make_limits
from gvfmm.quadrature.driver import Driver
from gvfmm.quadrature.functional import VARIABLES, evaluate, handles
from gvfmm.quadrature.ground_state import Density, Forces, Potential, operations
from gvfmm.quadrature.matrices import complete, symmetric_parts
from gvfmm.quadrature.shells import read_shells
from gvfmm.quadrature.space import Job
from gvfmm.quadrature.survey import Lists, survey
from gvfmm.quadrature.tasks import Tasks, make_tasks

_LARGEST = 1e30  # of the density matrix, whose blocks' norms are kept in single precision
_Stack = tuple[Floats, Floats, float]  # as from `symmetric_parts`


class Quadrature:
    """The exchange–correlation energy, potential and gradient of one molecule on one grid.

    Args:
        mol: a PySCF molecule.
        coords: (points, 3) in bohr. The grid is copied.
        weights: (points,) in bohr³.
        tol: the error allowed in the energy, in hartree, against the full sum over this grid.
        threads: by default as many as PySCF uses.

    A density matrix `dm` is real: (n, n) for the total density, or (2, n, n) for two spins. Only
    its symmetric part counts. `ni` is a PySCF `NumInt`, which evaluates the functional `xc_code`.
    """

    def __init__(
        self,
        mol: Any,
        coords: Floats,
        weights: Floats,
        tol: float = 1e-8,
        threads: int | None = None,
    ) -> None:
        coords, weights = (np.require(x, float, "CAWE") for x in (coords, weights))
        if weights.ndim != 1 or coords.shape != (len(weights), 3):
            raise ValueError(
                f"a grid has shapes (n, 3) and (n,), not {coords.shape} and {weights.shape}"
            )
        if not (np.isfinite(coords).all() and np.isfinite(weights).all()):
            raise ValueError("the grid has a point or a weight that is not finite")
        if not 0 < tol < math.inf:
            raise ValueError(f"tol must be positive and finite, not {tol}")
        self.tol, self.threads = float(tol), default_threads() if threads is None else threads
        if self.threads < 1:
            raise ValueError(f"threads must be at least 1, not {threads}")
        self._atoms, self._points = mol.natm, len(weights)
        self._shells = read_shells(mol)
        self._batches, self._order = interruptibly(make_batches, coords, weights, self.threads)
        self._driver = Driver(self.threads)
        self._surveyed: tuple[float, Lists, Tasks] | None = None

    def xc(self, ni: Any, xc_code: str, dm: Floats) -> tuple[Any, float, Floats]:
        """Electrons, energy in hartree and potential matrix, as from `nr_rks` or `nr_uks`."""
        electrons, energy, v = interruptibly(self._over_functional, Potential, ni, xc_code, dm)
        return (electrons, energy, v) if len(v) == 2 else (electrons[0], energy, v[0])

    def xc_gradient(self, ni: Any, xc_code: str, dm: Floats) -> Floats:
        """The energy's gradient, (atoms, 3) in hartree/bohr, at fixed `dm`, points and weights."""
        return interruptibly(self._over_functional, Forces, ni, xc_code, dm)[2]

    def density(self, dm: Floats) -> Floats:
        """The total density, (points,) in bohr⁻³.

        It is as accurate as each point's weight demands, and zero where the weight is zero.
        """
        return interruptibly(self._density, dm)

    def _density(self, dm: Floats) -> Floats:
        stack = self._stack(dm)
        stack = self._stack(stack[0].sum(0)) if len(stack[0]) > 1 else stack
        integrand = Density(*self._job(self._batches, stack, 1, self.tol, False))
        self._driver.integrate(integrand)
        rho = np.zeros(self._points)
        rho[self._order] = integrand.rho.ravel()[: len(self._order)]
        return rho

    def _over_functional(
        self, kind: type[Potential | Forces], ni: Any, xc_code: str, dm: Floats
    ) -> tuple[Floats, float, Floats]:
        """Electrons by spin, the energy, and the integrand's result."""
        if not handles(ni, xc_code):
            raise ValueError(
                f"{xc_code!r} is not an LDA, a GGA or a meta-GGA without the Laplacian"
            )
        stack, family, batches = self._stack(dm), ni._xc_type(xc_code), self._batches
        functional, sums = partial(evaluate, ni, xc_code, family), np.zeros(len(stack[0]) + 1)
        result = np.zeros((self._atoms, 3) if kind.for_forces else stack[0].shape)
        for tighter in TIGHTER:
            job = self._job(batches, stack, VARIABLES[family], self.tol * tighter, kind.for_forces)
            limit = math.inf if tighter == TIGHTER[-1] else self.tol
            self._driver.integrate(integrand := kind(*job, functional, limit, result))
            sums += np.ascontiguousarray(integrand.sums.T).sum(1)  # so NumPy adds them in pairs
            if integrand.accepted.all():
                break
            batches = select(batches, np.flatnonzero(~integrand.accepted))
        if not kind.for_forces:
            complete(result, self.threads)
        return sums[:-1], float(sums[-1]), result

    def _stack(self, dm: Floats) -> _Stack:
        dm, n = np.asarray(dm), int(self._shells.functions[-1])
        if dm.shape not in ((n, n), (2, n, n)):
            raise ValueError(f"dm must have shape {(n, n)} or {(2, n, n)}, not {dm.shape}")
        if not np.iscomplexobj(dm):
            require_memory(18 * dm.size, "the quadrature")  # the symmetric part, norms and result
            dm = dm.reshape(-1, n, n)
            dm = dm.transpose(0, 2, 1) if dm[0].flags.f_contiguous else dm  # saves a copy
            dm = np.require(dm, float, "CAWE")
            if (stack := symmetric_parts(dm, self._shells.functions, self.threads))[2] < _LARGEST:
                return stack
        raise ValueError(f"dm must be real and finite, with elements under {_LARGEST:g}")

    def _job(
        self, batches: Batches, stack: _Stack, variables: int, tol: float, for_forces: bool
    ) -> tuple[Job, Tasks]:
        """The lists and tasks of the whole grid last from one cycle to the next."""
        dm, size, largest = stack
        limits, faint = make_limits(size, largest, variables, tol, len(self._batches.volume))
        surveyed = self._surveyed if tol == self.tol else None
        if surveyed is None or surveyed[0] != faint:
            lists = survey(self._shells, batches, faint, self.threads)
            surveyed = faint, lists, make_tasks(self._shells, lists, self.threads)
        if tol == self.tol:
            self._surveyed = surveyed
        routines = addresses(self._shells, operations(variables, for_forces))
        return Job(self._shells, routines, batches, surveyed[1], limits, dm, variables), surveyed[2]
