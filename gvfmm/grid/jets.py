"""The basis functions at some points, with their derivatives up to the third: their *jets*.

A derivative of R₀ Y is a sum of terms c R_n xᵗ yᵘ zᵛ, since ∂R_n/∂x = x R_(n+1). Jets are scaled by
the root of each point's |weight|, so that a product of two has that weight.
"""

from collections import Counter
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numba import types

from gvfmm.gaussians.monomials import Triple, powers, stepped
from gvfmm.gaussians.shells import polynomials
from gvfmm.grid.batches import BATCH, VECTORS
from gvfmm.grid.radial import live_primitives
from gvfmm.grid.space import Layout
from gvfmm.machine.arrays import Floats, Ints, aligned_empty, starts
from gvfmm.machine.functions import exp
from gvfmm.machine.jit import inner, kernel
from gvfmm.machine.lanes import LANES, advance, write
from gvfmm.machine.simd import add, get, instruction, maximum, put, splat, sqrt, where_less
from gvfmm.machine.wide import convert, element_of

COMPONENTS = [triple for order in range(4) for triple in powers(order)]
COUNTS = 1, 4, 10, 20  # of the components up to each order
# (components up to the second order, axes): the component that is differentiated once more
RAISED = np.array([[COMPONENTS.index(stepped(c, k, 1)) for k in range(3)] for c in COMPONENTS[:10]])
_FLUSHED = 1e-13  # a smaller value is set to zero, since products that underflow are slow
_SUM, _RADIAL, _POWERS = 0, 1, 5  # rows of work space


class Terms(NamedTuple):
    first: Ints  # by l: its first function
    start: Ints  # (functions × components + 1): first term
    rows: Ints  # (terms, 4): those of its R_n and of its three powers
    coefficient: Floats


def fill_jets(layout: Layout, first_batch: int, shells: Ints, jets: Floats) -> None:
    """(components, functions of these shells, points), in single or double precision."""
    highest = int(layout.shells.l.max())
    work = aligned_empty(_POWERS + 3 * (highest + 4), BATCH)
    _fill(layout, _terms(highest, layout.shells.cart), shells, first_batch, work, jets)


@cache
def _terms(highest: int, cart: bool) -> Terms:
    by_l = [polynomials(l, cart and l > 1) for l in range(highest + 1)]
    sums = [_derivative(y, c) for ys in by_l for y in ys for c in COMPONENTS]
    keys = np.array([(n, *triple) for one in sums for n, triple in one])
    return Terms(
        first=starts(np.array([len(ys) for ys in by_l])),
        start=starts(np.array([len(one) for one in sums])),
        rows=keys * (1, 3, 3, 3) + (_RADIAL, _POWERS, _POWERS + 1, _POWERS + 2),
        coefficient=np.array([c for one in sums for c in one.values()], float),
    )


def _derivative(polynomial: dict[Triple, float], orders: Triple) -> dict[tuple[int, Triple], float]:
    """The coefficient of each R_n and monomial."""
    terms = {(0, triple): c for triple, c in polynomial.items()}
    for axis in np.repeat(range(3), orders).tolist():
        found: Any = Counter()
        for (n, triple), c in terms.items():
            found[n + 1, stepped(triple, axis, 1)] += c
            found[n, stepped(triple, axis, -1)] += c * triple[axis]
        terms = {key: c for key, c in found.items() if c}
    return terms


@kernel
def _fill(
    layout: Layout, terms: Terms, shells: Ints, first: int, work: Floats, jets: Floats
) -> None:
    components, _, points = jets.shape
    row = 0
    for shell in shells:
        l = layout.shells.l[shell]
        width = terms.first[l + 1] - terms.first[l]
        for slot in range(points // BATCH):
            _prepare(layout, shell, first + slot, work)
            for m in range(width):
                for c in range(components):
                    _sum_terms(terms, (terms.first[l] + m) * COUNTS[3] + c, work)
                    for v in range(VECTORS):
                        value = get(work, _SUM * VECTORS + v)
                        value = where_less(value * value, _FLUSHED**2, 0.0, value)
                        _store(jets[c, row + m], slot * BATCH + v * LANES, value)
        row += width


@inner
def _prepare(layout: Layout, shell: int, batch: int, work: Floats) -> None:
    """The shell's R_n, and the powers of x, y and z."""
    shells, points = layout.shells, layout.batches.points[batch]
    live = live_primitives(shells, shell, layout.batches, batch, layout.lists.depth[batch])
    for v in range(VECTORS):
        square = splat(0.0)
        for axis in range(3):
            x, power = get(points, axis * VECTORS + v) - shells.centre[shell, axis], splat(1.0)
            square += x * x
            for degree in range(shells.l[shell] + 4):
                put(work, (_POWERS + 3 * degree + axis) * VECTORS + v, power)
                power *= x
        weight = get(points, 3 * VECTORS + v)
        root = sqrt(maximum(weight, 0.0 - weight))
        for n in range(4):
            put(work, (_RADIAL + n) * VECTORS + v, splat(0.0))
        for p in range(shells.primitives[shell], shells.primitives[shell] + live):
            alpha = shells.exponent[p]
            term = exp(maximum(square * -alpha, -120.0)) * root * shells.coefficient[p]
            for n in range(4):
                add(work, (_RADIAL + n) * VECTORS + v, term)
                term *= -2 * alpha


@inner
def _sum_terms(terms: Terms, entry: int, work: Floats) -> None:
    for v in range(VECTORS):
        put(work, _SUM * VECTORS + v, splat(0.0))
    for term in range(terms.start[entry], terms.start[entry + 1]):
        n, t = terms.rows[term, 0] * VECTORS, terms.rows[term, 1] * VECTORS
        u, w = terms.rows[term, 2] * VECTORS, terms.rows[term, 3] * VECTORS
        coefficient = terms.coefficient[term]
        for v in range(VECTORS):
            monomial = get(work, t + v) * get(work, u + v) * get(work, w + v)
            add(work, _SUM * VECTORS + v, monomial * get(work, n + v) * coefficient)


@instruction(types.void)
def _store(builder: Any, row: Any, element: Any, doubles: Any) -> None:
    """In the precision of the row."""
    write(builder, advance(builder, row, element), convert(builder, doubles, element_of(row)))
