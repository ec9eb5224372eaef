"""The potentials A_ab of a pair of shells, and their derivatives, as straight-line code.

With R = P − r for a point r, Obara and Saika's recurrence raises the monomial e on A,

    [e + 1_k]ⁿ = (P − A)_k [e]ⁿ + R_k [e]ⁿ⁺¹ + e_k ([e − 1_k]ⁿ + [e − 1_k]ⁿ⁺¹) / 2p,   [0]ⁿ = g_n

and after the sum over products, Head-Gordon and Pople's moves powers to B:

    (a | b + 1_k) = (a + 1_k | b) + (A − B)_k (a | b)

A is never stored: it is multiplied with F at once. Each routine is compiled when a basis first
needs it, and is called by address. The common classes have a second one in single precision.
"""

import itertools
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import cache, reduce
from operator import add
from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils

from gvfmm.exchange.pairs import CHARGE, HALF_INVERSE, ON_A, ON_B, TWICE_P
from gvfmm.exchange.radial import (
    FAR,
    SHIFT,
    as_point,
    from_a,
    near_routine,
    product_at,
    row_length,
    square,
)
from gvfmm.gaussians.monomials import Triple, lowering, powers, stepped
from gvfmm.grid.batches import BATCH
from gvfmm.machine.arrays import Ints
from gvfmm.machine.jit import Routine, routine
from gvfmm.machine.lanes import (
    DOUBLE,
    INT32,
    INT64,
    LANES,
    SINGLE,
    Lanes,
    Place,
    advance,
    from_address,
    window,
)
from gvfmm.machine.simd import instruction
from gvfmm.machine.wide import Wide

NEAR, PAIR = range(2)  # a class's two routines
_MOST_IN_SINGLE = 6  # la + lb; the classes above are rare, and slow to compile
_AXES = range(3)
_Raised = Callable[[Triple, int], Lanes]
_Moved = Callable[[Triple, Triple], Lanes]
_Weights = dict[tuple[Triple, Triple], Lanes]


class _Pair:
    """Emits the code for some points, from number `first` on.

    The products are the `near` entries of `numbers` from `near_at` on, whose g_n are in `radial`,
    and the `far` ones from `far_at` on. `f`, `g` and `pull` are each for A and for B. The first two
    repeat `apart` elements on for each of the `stack`, and `pull` has three rows.
    """

    def __init__(self, wide: Wide, ls: list[int], first: Any, *arguments: Any) -> None:
        self.wide, self.builder, self.ls = wide, wide.builder, ls
        self.row = row_length(wide.is_single)
        self.near, self.near_at, self.far, self.far_at, self.stack, self.apart = arguments[:6]
        self.numbers = from_address(self.builder, arguments[6], INT32)
        self.geometry = from_address(self.builder, arguments[7], DOUBLE)
        self.factors, *arrays = (
            from_address(self.builder, a, wide.kind.element) for a in arguments[8:]
        )
        points, self.radial, *others = (advance(self.builder, array, first) for array in arrays)
        self.f, self.g, self.pull = others[:2], others[2:4], others[4:]
        self.shift = [wide.scalar(self.geometry, SHIFT + k) for k in _AXES]
        self.points = from_a(wide, self.geometry, points)
        degrees = range(ls[0], sum(ls) + 1)
        self.sums = {e: wide.variable() for degree in degrees for e in powers(degree)}

    def potentials(self) -> None:
        """G_a += Σ_b A_ab F_b, and G_b += Σ_a A_ab F_a."""
        with self._each_product(sum(self.ls)):
            pass
        self._add_to_g(self._mover())

    def potentials_and_pull(self) -> None:
        """The same, and pull += Σ F_a F_b ∂A_ab by each centre.

        With that sum of monomials as Σ w_e e, let Uⁿ = Σ w_e [e]ⁿ and Vⁿ_k = Σ w_e e_k [e − 1_k]ⁿ.
        Moving both centres gives the field, 2p R U¹ + V¹. Moving A alone gives α/p of the field,
        plus 2α (P − A) U⁰ − β/p V⁰, plus the term of V⁰ that lowers B's monomials.
        """
        wide, weights = self.wide, self._weights()
        on_a = self._on_a(weights)
        whole, by_a = ([wide.variable() for _ in _AXES] for _ in range(2))
        with self._each_product(sum(self.ls) + 1) as (product, apart, raised):
            twice_p, of_a, of_b = (wide.scalar(product, c) for c in (TWICE_P, ON_A, ON_B))
            u0, u1 = (reduce(add, (w * raised(e, n) for e, w in on_a.items())) for n in (0, 1))
            for k in _AXES:
                field = u1 * twice_p * apart[k]
                own = u0 * (twice_p * of_a) * wide.scalar(product, k)
                if any(self.ls):
                    field += _lowered(on_a, raised, k, 1)
                    own -= _lowered(on_a, raised, k, 0) * of_b
                whole[k].add(field)
                by_a[k].add(field * of_a + own)
        moved = self._mover()
        for k in _AXES:
            terms = (
                w * b[k] * moved(a, stepped(b, k, -1)) for (a, b), w in weights.items() if b[k]
            )
            pull = reduce(add, terms, by_a[k].get())
            self._add(self.pull[0], k * BATCH, [pull])
            self._add(self.pull[1], k * BATCH, [whole[k].get() - pull])
        self._add_to_g(moved)

    @contextmanager
    def _each_product(self, order: int) -> Iterator[tuple[Place, list[Lanes], _Raised]]:
        """The loop that adds up `sums`. It gives a product's factors, its R, and its [e]ⁿ."""
        builder, wide = self.builder, self.wide
        with cgutils.for_range(builder, builder.add(self.near, self.far)) as loop:
            is_near = builder.icmp_signed("<", loop.index, self.near)
            start = builder.select(is_near, self.near_at, builder.sub(self.far_at, self.near))
            product = product_at(
                builder, self.factors, self.numbers, builder.add(start, loop.index)
            )
            arm, half = [wide.scalar(product, k) for k in _AXES], wide.scalar(product, HALF_INVERSE)
            apart = [arm[k] - self.points[k] for k in _AXES]
            radial = [wide.variable() for _ in range(order + 1)]
            with builder.if_else(is_near) as (near, far):
                with near:
                    first = builder.mul(loop.index, INT64((order + 1) * self.row))
                    rows = self._rows(advance(builder, self.radial, first), order + 1)
                    for n, g in enumerate(radial):
                        g.set(wide.get(rows, n * self.row))
                with far:
                    charge = wide.scalar(product, CHARGE) * wide.scalar(self.geometry, FAR)
                    for n, value in enumerate(as_point(wide, order, square(apart), charge, half)):
                        radial[n].set(value)

            @cache
            def raised(e: Triple, n: int) -> Lanes:
                if not any(e):
                    return radial[n].get()
                k, one, two, power = lowering(e)
                value = arm[k] * raised(one, n) + apart[k] * raised(one, n + 1)
                return value + both(two, n) * (half * power) if power else value

            @cache
            def both(e: Triple, n: int) -> Lanes:
                return raised(e, n) + raised(e, n + 1)

            for e, total in self.sums.items():
                total.add(raised(e, 0))
            yield product, apart, raised

    def _mover(self) -> _Moved:
        @cache
        def moved(a: Triple, b: Triple) -> Lanes:
            if not any(b):
                return self.sums[a].get()
            k, lower = lowering(b)[:2]
            return moved(stepped(a, k, 1), lower) + self.shift[k] * moved(a, lower)

        return moved

    def _add_to_g(self, moved: _Moved) -> None:
        block = [[moved(a, b) for b in powers(self.ls[1])] for a in powers(self.ls[0])]
        with cgutils.for_range(self.builder, self.stack) as loop:
            rows, out = self._in_stack(self.f, loop.index), self._in_stack(self.g, loop.index)
            for side, matrix in enumerate((block, [*map(list, zip(*block, strict=True))])):
                f = [self.wide.get(rows[1 - side], m * self.row) for m in range(len(matrix[0]))]
                for m, row in enumerate(matrix):
                    self._add(out[side], m * self.row, map(Lanes.__mul__, row, f))

    def _weights(self) -> _Weights:
        """F_a F_b, summed over the stack."""
        on_a, on_b = map(powers, self.ls)
        sums = {(a, b): self.wide.variable() for a in on_a for b in on_b}
        with cgutils.for_range(self.builder, self.stack) as loop:
            rows = self._in_stack(self.f, loop.index)
            f, g = (
                {e: self.wide.get(rows[s], m * self.row) for m, e in enumerate(powers(self.ls[s]))}
                for s in (0, 1)
            )
            for (a, b), total in sums.items():
                total.add(f[a] * g[b])
        return {key: total.get() for key, total in sums.items()}

    def _on_a(self, weights: _Weights) -> dict[Triple, Lanes]:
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
        return [
            self._rows(advance(self.builder, place, first), len(powers(l)))
            for place, l in zip(places, self.ls, strict=True)
        ]

    def _rows(self, place: Place, count: int) -> Place:
        return window(self.builder, place, (count - 1) * self.row + self.wide.kind.count)

    def _add(self, place: Place, element: int, terms: Iterable[Lanes]) -> None:
        self.wide.put(place, element, reduce(add, terms, self.wide.get(place, element)))


def _lowered(weights: dict[Triple, Lanes], raised: _Raised, k: int, n: int) -> Lanes:
    """Σ w_e e_k [e − 1_k]ⁿ."""
    by_power: dict[int, list[Lanes]] = {}
    for e, w in weights.items():
        if e[k]:
            by_power.setdefault(e[k], []).append(w * raised(stepped(e, k, -1), n))
    return reduce(add, (reduce(add, terms) * power for power, terms in by_power.items()))


@instruction(types.void)
def _emit(builder: Any, for_forces: Any, single: Any, la: Any, lb: Any, *arguments: Any) -> None:
    """The small classes take several vectors at once, as far as the registers hold them."""
    ls = [la.constant, lb.constant]
    order = sum(ls) + 2 * for_forces.constant
    vectors = {0: 4, 1: LANES // 2, 2: LANES // 4}.get(order, 1)
    wide = Wide(builder, SINGLE if single.constant else DOUBLE, vectors)
    with cgutils.for_range(builder, INT64(BATCH // wide.kind.count)) as loop:
        pair = _Pair(wide, ls, builder.mul(loop.index, INT64(wide.kind.count)), *arguments)
        (pair.potentials_and_pull if for_forces.constant else pair.potentials)()


@cache
def _routine(for_forces: int, single: int, la: int, lb: int) -> Routine:
    def run(
        near: int, near_at: int, far: int, far_at: int, stack: int, apart: int, numbers: int,
        geometry: int, factors: int, points: int, radial: int, f_a: int, f_b: int, g_a: int,
        g_b: int, pull_a: int, pull_b: int,
    ) -> None:  # fmt: skip
        _emit(
            for_forces, single, la, lb, near, near_at, far, far_at, stack, apart, numbers, geometry,
            factors, points, radial, f_a, f_b, g_a, g_b, pull_a, pull_b,
        )  # fmt: skip

    return routine(run, f"exchange_{for_forces}_{single}_{la}_{lb}")


def pair_routines(ls: Ints, for_forces: bool, most_lb: float = np.inf) -> Ints:
    """(precisions, l, l, 2): where `NEAR` and `PAIR` are, for shells with these `ls`.

    Double precision comes first. A class that has no routines has 0.
    """
    present = np.unique(ls).tolist()
    table = np.zeros((2, present[-1] + 1, present[-1] + 1, 2), np.int64)
    for single, la, lb in itertools.product((0, 1), present, present):
        if lb <= min(la, most_lb) and not (single and la + lb > _MOST_IN_SINGLE):
            table[single, la, lb, NEAR] = near_routine(single, la + lb + for_forces).address
            table[single, la, lb, PAIR] = _routine(int(for_forces), single, la, lb).address
    return table
