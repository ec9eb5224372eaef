"""The quadrature of one molecule on one grid: its input, and the order of the steps."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import numpy as np

from gvfmm.grid import Grid, gradient_of_motion
from gvfmm.grid.batches import select
from gvfmm.grid.budget import response_limits
from gvfmm.grid.integrands import Density, Forces, Potential
from gvfmm.grid.matrices import complete
from gvfmm.grid.space import Job, Source
from gvfmm.grid.staircase import Limits
from gvfmm.machine.arrays import Floats
from gvfmm.machine.memory import require_memory
from gvfmm.machine.threads import interruptibly
from gvfmm.xc.functional import VARIABLES, evaluate, handles, make_physical
from gvfmm.xc.ground_state import Derivatives
from gvfmm.xc.response import Kernel, Response
from gvfmm.xc.vv10 import Field, evaluate_vv10

_TIGHTER = (1.0, 1e-4, 1e-12)  # than `tol`: a batch whose potential is in doubt goes on to the next
_AT_ONCE = 8  # trial matrices that share the functions' values; more would leave the cache
# Times `tol`, where a density's small values matter: a kernel divides by them, and VV10 has a cut.
_FOR_KERNEL, _FOR_VV10 = 1e-6, 1e-2
_Kind = type[Potential | Forces]
S = TypeVar("S", bound=Source)


class Quadrature:
    """The exchange–correlation energy, potential and gradient of one molecule on one grid.

    Args:
        grid: the molecule and its points. All that lasts between sums is kept there.
        tol: the error allowed in the energy, in hartree, against the full sum over this grid.

    A density matrix `dm` is real: (n, n) for the total density, or (2, n, n) for two spins. Only
    its symmetric part counts. `ni` is a PySCF `NumInt`, which evaluates the functional `xc_code`.
    """

    def __init__(self, grid: Grid, tol: float = 1e-8) -> None:
        if not 0 < tol < math.inf:
            raise ValueError(f"tol must be positive and finite, not {tol}")
        self.grid = grid
        self.tol = float(tol)

    def xc(self, ni: Any, xc_code: str, dm: Floats) -> tuple[Any, float, Floats]:
        """Electrons, energy in hartree and potential matrix, as from `nr_rks` or `nr_uks`."""
        electrons, energy, v = interruptibly(self._over_functional, Potential, ni, xc_code, dm)
        return (electrons, energy, v) if len(v) == 2 else (electrons[0], energy, v[0])

    def xc_gradient(self, ni: Any, xc_code: str, dm: Floats, moving: Any = None) -> Floats:
        """The energy's gradient, (atoms, 3) in hartree/bohr, at fixed `dm`.

        The points and weights stay, unless their PySCF `Grids` is given as `moving`.
        """
        if moving is None:
            return interruptibly(self._over_functional, Forces, ni, xc_code, dm)[2]
        by_point, by_weight = np.zeros((self.grid.size, 3)), np.zeros(self.grid.size)
        given = Forces, ni, xc_code, dm, by_point, by_weight
        gradient = interruptibly(self._over_functional, *given)[2]
        return gradient + gradient_of_motion(self.grid, moving, by_point, by_weight, self.tol)

    def vv10(self, ni: Any, xc_code: str, dm: Floats) -> tuple[float, float, Floats]:
        """The same as `xc` for the nonlocal correlation of a total density."""
        electrons, field, dm, limits = interruptibly(self._over_vv10, ni, xc_code, dm, False)
        matrix = interruptibly(self.grid.potential, field.u, dm, limits)
        return float(electrons.sum()), float((field.per_electron * electrons).sum()), matrix

    def vv10_gradient(self, ni: Any, xc_code: str, dm: Floats, moving: Any = None) -> Floats:
        """The same as `xc_gradient` for the nonlocal correlation."""
        grid, moves = self.grid, moving is not None
        _, field, dm, limits = interruptibly(self._over_vv10, ni, xc_code, dm, moves)
        if not moves:
            return interruptibly(grid.gradient, field.u, dm, limits)
        by_point = np.zeros((grid.size, 3))
        gradient = interruptibly(grid.gradient, field.u, dm, limits, by_point)
        by_point += grid.at_points(field.by_place).T
        by_weight = grid.at_points(field.by_weight[None])[0]
        return gradient + gradient_of_motion(grid, moving, by_point, by_weight, self.tol)

    def density(self, dm: Floats) -> Floats:
        """The total density, (points,) in bohr⁻³.

        It is as accurate as each point's weight demands, and zero where the weight is zero.
        """
        density = interruptibly(self._density, self._total(dm), VARIABLES["LDA"], self.tol)
        return self.grid.at_points(density.rho)[0]

    def density_for_kernel(self, dm: Floats, variables: int) -> Floats:
        """Of each spin, (spins, variables, points), and accurate also where it is small."""
        tol = _FOR_KERNEL * self.tol
        spins = [interruptibly(self._density, one[None], variables, tol) for one in self._spins(dm)]
        return np.array([self.grid.at_points(spin.rho) for spin in spins])

    def response(self, kernel: Kernel, variables: int, dms: Floats) -> Floats:
        """The change in the potential for trial densities (trials, spins, n, n), in that shape.

        They may be any real matrices. The error is within `tol` times a norm that is under 1.
        """
        dms = np.asarray(dms)
        n = self.grid.nao
        if dms.ndim != 4 or dms.shape[1:] not in ((1, n, n), (2, n, n)):
            raise ValueError(f"dms must have shape (trials, 1 or 2, {n}, {n}), not {dms.shape}")
        require_memory(8 * dms.size, "the response")
        out = np.empty(dms.shape)
        parts = -(-len(dms) * dms.shape[1] // _AT_ONCE) or 1
        for some in filter(len, np.array_split(np.arange(len(dms)), parts)):
            out[some] = interruptibly(self._response, kernel, variables, dms[some])
        return out

    def _response(self, kernel: Kernel, variables: int, dms: Floats) -> Floats:
        spins = dms.shape[1]
        norms = np.sqrt(np.einsum("ksij,ksij->k", dms, dms).real)
        scale = np.clip(norms, 1e-150, 1.0)[:, None, None, None]
        stack = (dms / scale).reshape(-1, *dms.shape[2:])
        stack, size, largest = self.grid.symmetric(stack, added=False)
        limits = partial(response_limits, size * spins, largest * spins)  # a trial's spins add up
        changes, _ = self._in_tiers(Potential, partial(Response, kernel), stack, variables, limits)
        return changes.reshape(dms.shape) * scale

    def _density(self, dm: Floats, variables: int, tol: float) -> Density:
        dm, limits = self.grid.ground_state(dm, variables)
        density = self.grid.density(dm, variables, limits(tol))
        make_physical(density.rho[None])
        return density

    def _over_functional(
        self,
        kind: _Kind,
        ni: Any,
        xc_code: str,
        dm: Floats,
        by_point: Floats | None = None,
        by_weight: Floats | None = None,
    ) -> tuple[Floats, float, Floats]:
        """Electrons by spin, the energy, and the integrand's result.

        Forces also fill in the energy's derivatives `by_point` and `by_weight`, if these are given.
        """
        if not handles(ni, xc_code):
            raise ValueError(
                f"{xc_code!r} is not an LDA, a GGA or a meta-GGA without the Laplacian"
            )
        family = ni._xc_type(xc_code)
        dm, limits = self.grid.ground_state(self._spins(dm), VARIABLES[family])
        source = partial(Derivatives, partial(evaluate, ni, xc_code, family), by_weight=by_weight)
        result, tiers = self._in_tiers(kind, source, dm, VARIABLES[family], limits, by_point)
        # In rows, so that NumPy adds them in pairs
        sums = np.sum([np.ascontiguousarray(tier.sums.T).sum(1) for tier in tiers], axis=0)
        return sums[:-1], float(sums[-1]), result

    def _over_vv10(
        self, ni: Any, xc_code: str, dm: Floats, moves: bool
    ) -> tuple[Floats, Field, Floats, Limits]:
        """The electrons and VV10 at each place, and the matrix and limits for integrals of it."""
        dm = self._total(dm)
        density = self._density(dm, VARIABLES["GGA"], _FOR_VV10 * self.tol)
        points = self.grid.batches.points.transpose(1, 0, 2).reshape(4, -1)
        field = Field.zeros(points.shape[1])
        for (b, c), factor in ni.nlc_coeff(xc_code):
            tol = self.tol / max(abs(factor), 1)
            given = points, density.rho, density.largest_square, b, c, tol, self.grid.threads
            for total, part in zip(field, evaluate_vv10(*given, moves=moves), strict=True):
                total += factor * part
        dm, limits = self.grid.ground_state(dm, VARIABLES["GGA"])
        return points[3] * density.rho[0], field, dm, limits(self.tol)

    def _in_tiers(
        self,
        kind: _Kind,
        make_source: Callable[[Job, float], S],
        dm: Floats,
        variables: int,
        limits: Callable[[float], Limits],
        by_point: Floats | None = None,
    ) -> tuple[Floats, list[S]]:
        """The integrand's result, and the source of each tier that it took."""
        grid = self.grid
        batches = grid.batches
        sources = []
        result = np.zeros((grid.mol.natm, 3) if kind.for_forces else dm.shape)
        for tighter in _TIGHTER:
            job, tasks = grid.job(
                dm,
                variables,
                limits(self.tol * tighter),
                for_forces=kind.for_forces,
                batches=batches,
            )
            source = make_source(job, math.inf if tighter == _TIGHTER[-1] else self.tol)
            sources.append(source)
            given = job, tasks, source, result
            grid.integrate(kind(*given) if by_point is None else Forces(*given, by_point))
            if source.accepted.all():
                break
            batches = select(batches, np.flatnonzero(~source.accepted))
        if not kind.for_forces:
            complete(result, grid.threads)
        return result, sources

    def _spins(self, dm: Floats) -> Floats:
        dm = np.asarray(dm)
        n = self.grid.nao
        if dm.shape not in ((n, n), (2, n, n)):
            raise ValueError(f"dm must have shape {(n, n)} or {(2, n, n)}, not {dm.shape}")
        return dm.reshape(-1, n, n)

    def _total(self, dm: Floats) -> Floats:
        spins = self._spins(dm)
        return spins.sum(0, keepdims=True) if len(spins) > 1 else spins
