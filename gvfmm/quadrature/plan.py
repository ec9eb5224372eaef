"""The quadrature of one molecule on one grid: its input, and the order of the steps."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import numpy as np

from gvfmm.machine.arrays import Floats
from gvfmm.machine.cores import default_threads
from gvfmm.machine.memory import require_memory
from gvfmm.machine.recent import Recent
from gvfmm.machine.threads import interruptibly
from gvfmm.quadrature.angular import addresses
from gvfmm.quadrature.batches import Batches, make_batches, select
from gvfmm.quadrature.budget import TIGHTER, ground_limits, response_limits
from gvfmm.quadrature.driver import Driver
from gvfmm.quadrature.functional import VARIABLES, evaluate, handles
from gvfmm.quadrature.ground_state import Derivatives, Known
from gvfmm.quadrature.integrands import Density, Forces, Potential, operations
from gvfmm.quadrature.matrices import complete, symmetric_parts
from gvfmm.quadrature.response import Kernel, Response
from gvfmm.quadrature.shells import read_shells
from gvfmm.quadrature.space import Job, Source
from gvfmm.quadrature.staircase import Limits
from gvfmm.quadrature.survey import Lists, survey
from gvfmm.quadrature.tasks import Tasks, make_tasks
from gvfmm.quadrature.vv10 import evaluate_vv10

_LARGEST = 1e30  # of the density matrix, whose blocks' norms are kept in single precision
_AT_ONCE = 8  # trial matrices that share the functions' values; more would leave the cache
# Times `tol`, where a density's small values matter: a kernel divides by them, and VV10 has a cut.
_FOR_KERNEL, _FOR_VV10 = 1e-6, 1e-2
_Kind = type[Potential | Forces]
S = TypeVar("S", bound=Source)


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
        coords, weights = _for_kernels(coords), _for_kernels(weights)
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
        self._batches = interruptibly(make_batches, coords, weights, self.threads)
        self._driver = Driver(self.threads)
        self._surveyed: Recent[float, tuple[Lists, Tasks]] = Recent(2)  # by `Limits.negligible`

    def xc(self, ni: Any, xc_code: str, dm: Floats) -> tuple[Any, float, Floats]:
        """Electrons, energy in hartree and potential matrix, as from `nr_rks` or `nr_uks`."""
        electrons, energy, v = interruptibly(self._over_functional, Potential, ni, xc_code, dm)
        return (electrons, energy, v) if len(v) == 2 else (electrons[0], energy, v[0])

    def xc_gradient(self, ni: Any, xc_code: str, dm: Floats) -> Floats:
        """The energy's gradient, (atoms, 3) in hartree/bohr, at fixed `dm`, points and weights."""
        return interruptibly(self._over_functional, Forces, ni, xc_code, dm)[2]

    def vv10(self, ni: Any, xc_code: str, dm: Floats) -> tuple[float, float, Floats]:
        """The same as `xc` for the nonlocal correlation of a total density."""
        electrons, energy, v = interruptibly(self._over_vv10, Potential, ni, xc_code, dm)
        return electrons, energy, v[0]

    def vv10_gradient(self, ni: Any, xc_code: str, dm: Floats) -> Floats:
        """The same as `xc_gradient` for the nonlocal correlation."""
        return interruptibly(self._over_vv10, Forces, ni, xc_code, dm)[2]

    def density(self, dm: Floats) -> Floats:
        """The total density, (points,) in bohr⁻³.

        It is as accurate as each point's weight demands, and zero where the weight is zero.
        """
        return self._on_grid(interruptibly(self._density, self._total(dm), 1, self.tol))[0]

    def density_for_kernel(self, dm: Floats, variables: int) -> Floats:
        """Of each spin, (spins, variables, points), and accurate also where it is small."""
        tol = _FOR_KERNEL * self.tol
        spins = [interruptibly(self._density, one[None], variables, tol) for one in self._spins(dm)]
        return np.array([self._on_grid(spin) for spin in spins])

    def response(self, kernel: Kernel, variables: int, dms: Floats) -> Floats:
        """The change in the potential for trial densities (trials, spins, n, n), in that shape.

        They may be any real matrices. The error is within `tol` times a norm that is under 1.
        """
        dms, n = np.asarray(dms), int(self._shells.functions[-1])
        if dms.ndim != 4 or dms.shape[1:] not in ((1, n, n), (2, n, n)):
            raise ValueError(f"dms must have shape (trials, 1 or 2, {n}, {n}), not {dms.shape}")
        require_memory(8 * dms.size, "the response")
        out, parts = np.empty(dms.shape), -(-len(dms) * dms.shape[1] // _AT_ONCE) or 1
        for some in filter(len, np.array_split(np.arange(len(dms)), parts)):
            out[some] = interruptibly(self._response, kernel, variables, dms[some])
        return out

    def _response(self, kernel: Kernel, variables: int, dms: Floats) -> Floats:
        norms = np.sqrt(np.einsum("ksij,ksij->k", dms, dms).real)
        scale = np.clip(norms, 1e-150, 1.0)[:, None, None, None]
        dm, size, largest = self._symmetric((dms / scale).reshape(-1, *dms.shape[2:]), False)
        size, largest = size * dms.shape[1], largest * dms.shape[1]  # a trial's spins add up
        limits, source = partial(response_limits, size, largest), partial(Response, kernel)
        return (
            self._in_tiers(Potential, source, dm, variables, limits)[0].reshape(dms.shape) * scale
        )

    def _density(self, dm: Floats, variables: int, tol: float) -> Density:
        dm, limits = self._positive(dm, variables)
        integrand = Density(*self._job(self._batches, dm, variables, limits(tol), False))
        self._driver.integrate(integrand)
        return integrand

    def _on_grid(self, density: Density) -> Floats:
        rho = np.zeros((len(density.rho), self._points))
        rho[:, self._batches.place.ravel()] = density.rho
        return rho

    def _over_functional(
        self, kind: _Kind, ni: Any, xc_code: str, dm: Floats
    ) -> tuple[Floats, float, Floats]:
        """Electrons by spin, the energy, and the integrand's result."""
        if not handles(ni, xc_code):
            raise ValueError(
                f"{xc_code!r} is not an LDA, a GGA or a meta-GGA without the Laplacian"
            )
        family = ni._xc_type(xc_code)
        dm, limits = self._positive(self._spins(dm), VARIABLES[family])
        source = partial(Derivatives, partial(evaluate, ni, xc_code, family))
        result, tiers = self._in_tiers(kind, source, dm, VARIABLES[family], limits)
        # In rows, so that NumPy adds them in pairs
        sums = np.sum([np.ascontiguousarray(tier.sums.T).sum(1) for tier in tiers], axis=0)
        return sums[:-1], float(sums[-1]), result

    def _over_vv10(
        self, kind: _Kind, ni: Any, xc_code: str, dm: Floats
    ) -> tuple[float, float, Floats]:
        density = self._density(dm := self._total(dm), 4, _FOR_VV10 * self.tol)
        points = self._batches.points.transpose(1, 0, 2).reshape(4, -1)
        electrons, energy, u = points[3] * density.rho[0], 0.0, np.zeros(density.rho.shape)
        for (b, c), factor in ni.nlc_coeff(xc_code):
            given = (
                points,
                density.rho,
                density.largest_square,
                b,
                c,
                self.tol / max(abs(factor), 1),
            )
            per_electron, part = evaluate_vv10(*given, self.threads)
            energy, u = energy + factor * float((electrons * per_electron).sum()), u + factor * part
        dm, limits = self._positive(dm, 4)
        result = self._in_tiers(kind, partial(Known, u), dm, 4, limits)[0]
        return float(electrons.sum()), energy, result

    def _in_tiers(
        self,
        kind: _Kind,
        make_source: Callable[[Job, float], S],
        dm: Floats,
        variables: int,
        limits: Callable[[float], Limits],
    ) -> tuple[Floats, list[S]]:
        """The integrand's result, and the source of each tier that it took."""
        batches, sources = self._batches, []
        result = np.zeros((self._atoms, 3) if kind.for_forces else dm.shape)
        for tighter in TIGHTER:
            job, tasks = self._job(
                batches, dm, variables, limits(self.tol * tighter), kind.for_forces
            )
            sources.append(make_source(job, math.inf if tighter == TIGHTER[-1] else self.tol))
            self._driver.integrate(kind(job, tasks, sources[-1], result))
            if sources[-1].accepted.all():
                break
            batches = select(batches, np.flatnonzero(~sources[-1].accepted))
        if not kind.for_forces:
            complete(result, self.threads)
        return result, sources

    def _spins(self, dm: Floats) -> Floats:
        dm, n = np.asarray(dm), int(self._shells.functions[-1])
        if dm.shape not in ((n, n), (2, n, n)):
            raise ValueError(f"dm must have shape {(n, n)} or {(2, n, n)}, not {dm.shape}")
        return dm.reshape(-1, n, n)

    def _total(self, dm: Floats) -> Floats:
        spins = self._spins(dm)
        return spins.sum(0, keepdims=True) if len(spins) > 1 else spins

    def _positive(self, dm: Floats, variables: int) -> tuple[Floats, Callable[[float], Limits]]:
        """The symmetric parts of a ground state's stack, and its limits for any tolerance."""
        dm, size, largest = self._symmetric(dm)
        return dm, partial(ground_limits, size, largest, variables, len(self._batches.volume))

    def _symmetric(self, dm: Floats, added: bool = True) -> tuple[Floats, Floats, float]:
        if not np.iscomplexobj(dm):
            require_memory(18 * dm.size, "the quadrature")  # the symmetric part, norms and result
            dm = dm.transpose(0, 2, 1) if dm[0].flags.f_contiguous else dm  # saves a copy
            dm = _for_kernels(dm)
            stack = symmetric_parts(dm, self._shells.functions, self.threads, added)
            if stack[2] < _LARGEST:
                return stack
        raise ValueError(f"dm must be real and finite, with elements under {_LARGEST:g}")

    def _job(
        self, batches: Batches, dm: Floats, variables: int, limits: Limits, for_forces: bool
    ) -> tuple[Job, Tasks]:
        """The lists and tasks of the whole grid last from one cycle to the next."""

        def make() -> tuple[Lists, Tasks]:
            lists = survey(self._shells, batches, limits.negligible, self.threads)
            return lists, make_tasks(self._shells, lists, self.threads)

        is_whole = batches is self._batches
        lists, tasks = self._surveyed.get(limits.negligible, make) if is_whole else make()
        routines = addresses(self._shells, operations(variables, for_forces))
        return Job(self._shells, routines, batches, lists, limits, dm, variables), tasks


def _for_kernels(array: Floats) -> Floats:
    """Any other layout, or a read-only array, would compile the kernels again."""
    return np.require(np.asarray(array), float, ["C", "ALIGNED", "WRITEABLE"])
