"""From the radial rows of a pair of shells to its potentials A_ab, as straight-line code.

With R = P − r for a point r, Obara and Saika's recurrence raises the monomial e on A,

    [e + 1_k]ⁿ = (P − A)_k [e]ⁿ + R_k [e]ⁿ⁺¹ + e_k ([e − 1_k]ⁿ + [e − 1_k]ⁿ⁺¹) / 2p,   [0]ⁿ = g_n

and after the sum over products, Head-Gordon and Pople's moves powers to B:

    (a | b + 1_k) = (a + 1_k | b) + (A − B)_k (a | b)

A is never stored: it is multiplied with F at once. Each routine is compiled when a basis first
needs it, and is called by address. The common classes have a second one in single precision.
"""

import itertools
from collections.abc import Callable, Iterable
from functools import cache, reduce
from operator import add
from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils

from gvfmm.exchange.radial import row_length
from gvfmm.gaussians.monomials import Triple, lowering, powers, stepped
from gvfmm.grid.batches import BATCH
from gvfmm.machine.arrays import Ints
from gvfmm.machine.jit import Routine, routine
from gvfmm.machine.lanes import (
    INT64,
    SINGLES,
    VECTOR,
    Lanes,
    Place,
    advance,
    broadcast,
    from_address,
    read,
    window,
    write,
)
from gvfmm.machine.simd import instruction

POTENTIALS, PULL = range(2)
# What a routine is given of each product, after the three of P: P − A, then 1/2p, then 2α and 2β
ARM, HALF_WIDTH, SLOPES, FACTORS = 3, 6, 7, 9
_MOST_IN_SINGLE = 4  # la + lb; the classes above are rare, and slow to compile
_AXES = range(3)
_Sums = dict[tuple[int, int | None, Triple], Lanes]  # by vector, slope and monomial


class _Pair:
    """Emits the code for some vectors of points, from number `v` on.

    `rows` has the F of A and of B. For `POTENTIALS`, `out` has their G. Both repeat `apart` vectors
    on for each of the `stack`. For `PULL`, `out` has three rows for the atom of each.
    """

    def __init__(
        self, builder: Any, kind: Any, ls: list[int], v: Any, vectors: int, *arguments: Any
    ) -> None:
        self.builder, self.kind, self.ls, self.vectors = builder, kind, ls, range(vectors)
        self.row = row_length(np.float32 if kind == SINGLES else np.float64) // kind.count
        self.batch = BATCH // kind.count
        self.count, self.step, self.stack, self.apart = arguments[:4]
        self.products, shift, *arrays = (
            from_address(builder, a, kind.element) for a in arguments[4:]
        )
        points, self.radial, *others = (self._on(array, v) for array in arrays)
        self.rows, self.out = others[:2], others[2:]
        self.shift = [self._scalar(shift, k) for k in _AXES]
        self.points = [[self._get(points, k * self.batch + i) for k in _AXES] for i in self.vectors]

    def potentials(self) -> None:
        """G_a += Σ_b A_ab F_b, and G_b += Σ_a A_ab F_a."""
        la, lb = self.ls
        sums = self._contract({None: range(la, la + lb + 1)})
        moved = [self._mover(sums, i) for i in self.vectors]
        blocks = [[[one(a, b) for b in powers(lb)] for a in powers(la)] for one in moved]
        with cgutils.for_range(self.builder, self.stack) as loop:
            rows, out = self._in_stack(self.rows, loop.index), self._in_stack(self.out, loop.index)
            for i, block in zip(self.vectors, blocks, strict=True):
                for side, matrix in enumerate((block, [*map(list, zip(*block, strict=True))])):
                    f = [self._get(rows[1 - side], m * self.row + i) for m in range(len(matrix[0]))]
                    for m, row in enumerate(matrix):
                        self._add(out[side], m * self.row + i, map(Lanes.__mul__, row, f))

    def pull(self) -> None:
        """out += Σ F_a F_b ∂A_ab by each centre, from ∂_k a = 2α (a + 1_k) − a_k (a − 1_k)."""
        la, top = self.ls[0], sum(self.ls)
        lower, on_b = range(max(la - 1, 0), top), range(la, top + 2)
        sums = self._contract({None: lower, 0: on_b[1:], 1: on_b})
        moved, weights = self._mover(sums, 0), self._weights()
        on_a = self._on_a(weights)
        plain = reduce(add, (w * sums[0, 1, e] for e, w in on_a.items()))
        for k, side in ((k, side) for k in _AXES for side in range(2)):
            terms = [w * sums[0, side, stepped(e, k, 1)] for e, w in on_a.items()]
            terms += [plain * self.shift[k]] * side
            for both, w in weights.items():
                if power := both[side][k]:
                    less = (stepped(one, k, -(s == side)) for s, one in enumerate(both))
                    terms.append(w * -power * moved(*less))
            self._add(self.out[side], k * self.batch, terms)

    def _contract(self, degrees: dict[int | None, range]) -> _Sums:
        """The sums of [e]⁰ over the products: plain, or times their 2α (0) or 2β (1)."""
        builder, top = self.builder, max(some.stop for some in degrees.values()) - 1
        keys = [(s, e) for s, some in degrees.items() for degree in some for e in powers(degree)]
        sums = {(i, *key): self._zero() for i in self.vectors for key in keys}
        with cgutils.for_range(builder, self.count) as loop:
            first = builder.mul(loop.index, INT64(FACTORS))
            product = window(builder, advance(builder, self.products, first), FACTORS)
            radial = self._on(self.radial, builder.mul(loop.index, self.step))
            radial = window(builder, radial, (top * self.row + len(self.vectors)) * self.kind.count)
            raised = [self._raiser(product, radial, i) for i in self.vectors]
            for (i, slope, e), place in sums.items():
                term = raised[i](e, 0)
                term = term if slope is None else term * self._scalar(product, SLOPES + slope)
                builder.store((term + Lanes(builder, builder.load(place))).value, place)
        return {key: Lanes(builder, builder.load(place)) for key, place in sums.items()}

    def _raiser(self, product: Place, radial: Place, i: int) -> Callable[[Triple, int], Lanes]:
        arm, half = (
            [self._scalar(product, ARM + k) for k in _AXES],
            self._scalar(product, HALF_WIDTH),
        )
        apart = [self._scalar(product, k) - self.points[i][k] for k in _AXES]

        @cache
        def raised(e: Triple, n: int) -> Lanes:
            if not any(e):
                return self._get(radial, n * self.row + i)
            k, one, two, power = lowering(e)
            value = arm[k] * raised(one, n) + apart[k] * raised(one, n + 1)
            return (
                value + (raised(two, n) + raised(two, n + 1)) * (half * power) if power else value
            )

        return raised

    def _mover(self, sums: _Sums, i: int) -> Callable[[Triple, Triple], Lanes]:
        @cache
        def moved(a: Triple, b: Triple) -> Lanes:
            if not any(b):
                return sums[i, None, a]
            k, lower = lowering(b)[:2]
            return moved(stepped(a, k, 1), lower) + self.shift[k] * moved(a, lower)

        return moved

    def _weights(self) -> dict[tuple[Triple, Triple], Lanes]:
        """F_a F_b, summed over the stack."""
        builder, (on_a, on_b) = self.builder, map(powers, self.ls)
        sums = {(a, b): self._zero() for a in on_a for b in on_b}
        with cgutils.for_range(builder, self.stack) as loop:
            rows = self._in_stack(self.rows, loop.index)
            f, g = (
                {e: self._get(rows[s], m * self.row) for m, e in enumerate(powers(self.ls[s]))}
                for s in (0, 1)
            )
            for (a, b), place in sums.items():
                builder.store((f[a] * g[b] + Lanes(builder, builder.load(place))).value, place)
        return {key: Lanes(builder, builder.load(place)) for key, place in sums.items()}

    def _on_a(self, weights: dict[tuple[Triple, Triple], Lanes]) -> dict[Triple, Lanes]:
        """The same polynomial in the monomials on A alone: the transpose of `_mover`."""
        for _ in range(self.ls[1]):
            terms: dict[tuple[Triple, Triple], list[Lanes]] = {}
            for (a, b), w in weights.items():
                k, lower = lowering(b)[:2]
                terms.setdefault((stepped(a, k, 1), lower), []).append(w)
                terms.setdefault((a, lower), []).append(w * self.shift[k])
            weights = {key: reduce(add, parts) for key, parts in terms.items()}
        return {a: w for (a, _), w in weights.items()}

    def _in_stack(self, places: list[Place], density: Any) -> list[Place]:
        first = self.builder.mul(density, self.apart)
        sizes = [
            ((len(powers(l)) - 1) * self.row + len(self.vectors)) * self.kind.count for l in self.ls
        ]
        return [
            window(self.builder, self._on(p, first), n) for p, n in zip(places, sizes, strict=True)
        ]

    def _zero(self) -> Any:
        place = cgutils.alloca_once(self.builder, self.kind)
        self.builder.store(self.kind([0.0] * self.kind.count), place)
        return place

    def _on(self, place: Place, vectors: Any) -> Place:
        return advance(self.builder, place, self.builder.mul(vectors, INT64(self.kind.count)))

    def _scalar(self, place: Place, element: int) -> Lanes:
        value = read(self.builder, advance(self.builder, place, element), self.kind.element)
        return Lanes(self.builder, broadcast(self.builder, value))

    def _get(self, place: Place, slot: int) -> Lanes:
        place = advance(self.builder, place, slot * self.kind.count)
        return Lanes(self.builder, read(self.builder, place, self.kind))

    def _add(self, place: Place, slot: int, terms: Iterable[Lanes]) -> None:
        value = reduce(add, terms, self._get(place, slot))
        write(self.builder, advance(self.builder, place, slot * self.kind.count), value.value)


@instruction(types.void)
def _emit(builder: Any, operation: Any, single: Any, la: Any, lb: Any, *arguments: Any) -> None:
    """The small classes take several vectors at once, which hides their short loops."""
    ls, is_pull = [la.constant, lb.constant], operation.constant == PULL
    vectors = 1 if is_pull else {0: 4, 1: 2}.get(sum(ls), 1)
    kind = SINGLES if single.constant else VECTOR
    with cgutils.for_range(builder, INT64(BATCH // kind.count // vectors)) as loop:
        pair = _Pair(
            builder, kind, ls, builder.mul(loop.index, INT64(vectors)), vectors, *arguments
        )
        (pair.pull if is_pull else pair.potentials)()


@cache
def _routine(operation: int, single: int, la: int, lb: int) -> Routine:
    def run(
        count: int, step: int, stack: int, apart: int, products: int, shift: int, points: int,
        radial: int, f_a: int, f_b: int, out_a: int, out_b: int,
    ) -> None:  # fmt: skip
        _emit(
            operation, single, la, lb, count, step, stack, apart, products, shift, points, radial,
            f_a, f_b, out_a, out_b,
        )  # fmt: skip

    return routine(run, f"exchange_{operation}_{single}_{la}_{lb}")


def pair_routines(ls: Ints, for_forces: bool) -> Ints:
    """(precisions, operations, l, l): where the routines are, for shells with these `ls`.

    Double precision comes first. A class that has no routine has 0.
    """
    present = np.unique(ls).tolist()
    table = np.zeros((2, 2, present[-1] + 1, present[-1] + 1), np.int64)
    for single, operation, la, lb in itertools.product(
        (0, 1), range(1 + for_forces), present, present
    ):
        if lb <= la and not (single and la + lb > _MOST_IN_SINGLE):
            table[single, operation, la, lb] = _routine(operation, single, la, lb).address
    return table
