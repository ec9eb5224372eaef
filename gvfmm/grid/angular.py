"""What is done with the functions of one shell at the points of a batch, as straight-line code.

A function is φ = R₀(r²) Y(x, y, z) with a polynomial Y. For R_n = Σ c (−2α)ⁿ exp(−α r²),

    ∂_j φ = R₁ x_j Y + R₀ ∂_j Y
    ∂_j ∂_k φ = R₂ x_j x_k Y + R₁ (δ_jk Y + x_j ∂_k Y + x_k ∂_j Y) + R₀ ∂_j ∂_k Y

A sum over the functions is taken of Y and its derivatives first, so ∇φ need not be stored. Each
routine is compiled when a basis first needs it, and is called by address. It is given the shell's
`rows` and `others`, with one row for each function, and a `field` with one row for each variable.
"""

from collections.abc import Iterable
from functools import cache, reduce
from operator import add
from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils

from gvfmm.gaussians.shells import Shells, polynomials
from gvfmm.grid.batches import ROW, VECTORS
from gvfmm.machine.arrays import Ints
from gvfmm.machine.jit import Routine, routine
from gvfmm.machine.lanes import (
    DOUBLE,
    INT64,
    LANES,
    VECTOR,
    Lanes,
    Place,
    advance,
    broadcast,
    from_address,
    read,
    write,
)
from gvfmm.machine.simd import instruction

VALUES, SLOPES, CONTRACT, MIX, CURVATURE = range(5)
_AXES = range(3)


class _Vector:
    """Emits the code for one vector of points. The operations are its methods."""

    def __init__(self, builder: Any, l: int, cart: bool, v: Any, *arguments: Any) -> None:
        self.builder, self.polynomials = builder, polynomials(l, cart)
        self.functions, (centre, self.step, self.apart) = (
            range(len(self.polynomials)),
            arguments[:3],
        )
        points, self.radial, self.rows, self.others, self.field = (
            advance(builder, from_address(builder, a), builder.mul(v, INT64(LANES)))
            for a in arguments[3:]
        )
        centre = from_address(builder, centre)
        self.x = [
            self._get(points, k * VECTORS)
            - Lanes(builder, broadcast(builder, read(builder, advance(builder, centre, k), DOUBLE)))
            for k in _AXES
        ]
        self.r0, self.r1 = self._get(self.radial, 0), self._get(self.radial, ROW)

    def values(self) -> None:
        """rows ← φ, and field ← the larger of itself and every φ²."""
        largest = self._get(self.field, 0).value
        for m in self.functions:
            value = self._sum([self._times(m, self.r0)])
            self._put(self.rows, m * ROW, value)
            square = (value * value).value
            larger = self.builder.fcmp_ordered(">", square, largest)
            largest = self.builder.select(larger, square, largest)
        write(self.builder, self.field, largest)

    def slopes(self) -> None:
        """rows ← ∇φ, with the three axes `step` apart."""
        for k, rows in enumerate(self._every(self.rows, self.step, 3)):
            for m in self.functions:
                parts = self._times(m, self.r1 * self.x[k]), self._times(m, self.r0, k)
                self._put(rows, m * ROW, self._sum(parts))

    def contract(self) -> None:
        """field += Σ rows × (φ, ∇φ)."""
        rows = [self._get(self.rows, m * ROW) for m in self.functions]
        plain, (value, *gradient) = self._dot(rows), self._every(self.field, self.apart, 4)
        self._put(value, 0, self._get(value, 0) + plain * self.r0)
        for k, out in enumerate(gradient):
            total = self._get(out, 0) + plain * self.r1 * self.x[k]
            self._put(out, 0, total + self._dot(rows, k) * self.r0 if len(rows) > 1 else total)

    def mix(self) -> None:
        """rows ← φ, and others ← ½ u_ρ φ + u_∇ρ · ∇φ for the field u."""
        u_rho, *u = (self._get(place, 0) for place in self._every(self.field, self.apart, 4))
        plain = u_rho * self.r0 * 0.5 + self._sum(u[k] * self.x[k] for k in _AXES) * self.r1
        for m in self.functions:
            self._put(self.rows, m * ROW, self._sum([self._times(m, self.r0)]))
            parts = [self._times(m, plain), *(self._times(m, u[k] * self.r0, k) for k in _AXES)]
            self._put(self.others, m * ROW, self._sum(parts))

    def curvature(self) -> None:
        """The field's gradient += Σ_k rows_k × ∇∂_k φ, with the three axes `step` apart."""
        x, r2 = self.x, self._get(self.radial, 2 * ROW)
        places = self._every(self.rows, self.step, 3)
        rows = [[self._get(place, m * ROW) for m in self.functions] for place in places]
        along = self._sum(self._dot(rows[k]) * x[k] for k in _AXES)
        radial = along * r2 + self._sum(self._dot(rows[k], k) for k in _AXES) * self.r1
        for j, out in enumerate(self._every(self.field, self.apart, 4)[1:]):
            once = self._dot(rows[j]) + self._sum(self._dot(rows[k], j) * x[k] for k in _AXES)
            twice = self._sum(self._dot(rows[k], j, k) for k in _AXES)
            self._put(out, 0, self._get(out, 0) + radial * x[j] + once * self.r1 + twice * self.r0)

    def _times(self, m: int, factor: Lanes, *axes: int) -> Lanes | None:
        """`factor` times Y_m, differentiated along `axes`. LLVM merges the repeated monomials."""
        terms = []
        for powers, coefficient in self.polynomials[m].items():
            left = list(powers)
            for axis in axes:
                coefficient, left[axis] = coefficient * left[axis], left[axis] - 1
            if coefficient:
                monomial = [self.x[k] for k in _AXES for _ in range(left[k])]
                terms.append(reduce(Lanes.__mul__, monomial, self._number(1.0)) * coefficient)
        return self._sum(terms) * factor if terms else None

    def _dot(self, rows: list[Lanes], *axes: int) -> Lanes:
        return self._sum(self._times(m, row, *axes) for m, row in enumerate(rows))

    def _sum(self, parts: Iterable[Lanes | None]) -> Lanes:
        return reduce(add, [part for part in parts if part] or [self._number(0.0)])

    def _number(self, value: float) -> Lanes:
        return Lanes(self.builder, VECTOR([value] * LANES))

    def _every(self, place: Place, vectors: Any, count: int) -> list[Place]:
        steps = (self.builder.mul(vectors, INT64(k * LANES)) for k in range(count))
        return [advance(self.builder, place, step) for step in steps]

    def _get(self, place: Place, slot: int) -> Lanes:
        return Lanes(self.builder, read(self.builder, advance(self.builder, place, slot * LANES)))

    def _put(self, place: Place, slot: int, value: Lanes) -> None:
        write(self.builder, advance(self.builder, place, slot * LANES), value.value)


_OPERATIONS = _Vector.values, _Vector.slopes, _Vector.contract, _Vector.mix, _Vector.curvature


@instruction(types.void)
def _emit(builder: Any, operation: Any, l: Any, cart: Any, *arguments: Any) -> None:
    with cgutils.for_range(builder, INT64(VECTORS)) as loop:
        vector = _Vector(builder, l.constant, bool(cart.constant), loop.index, *arguments)
        _OPERATIONS[operation.constant](vector)


@cache
def _routine(operation: int, l: int, cart: int) -> Routine:
    def run(
        centre: int,
        step: int,
        apart: int,
        points: int,
        radial: int,
        rows: int,
        others: int,
        field: int,
    ) -> None:
        _emit(operation, l, cart, centre, step, apart, points, radial, rows, others, field)

    return routine(run, f"shell_{_OPERATIONS[operation].__name__}_{l}_{cart}")


def addresses(shells: Shells, operations: Iterable[int]) -> Ints:
    """(operations, l): where the routines are. Those that are not asked for may not be called."""
    present = np.flatnonzero(np.bincount(shells.l)).tolist()
    table = np.zeros((len(_OPERATIONS), present[-1] + 1), np.int64)
    for operation in operations:
        for l in present:
            table[operation, l] = _routine(operation, l, int(shells.cart and l > 1)).address
    return table
