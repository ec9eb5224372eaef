"""One shell's functions and their derivatives at the points of a batch.

The work space `table` holds rows: r², then R₀, R₁ and R₂, then the monomials 1, x, y, z, x², ...
These run to two degrees above the highest l, which is what second derivatives need.
"""

from gvfmm.machine.arrays import Floats
from gvfmm.machine.functions import exp
from gvfmm.machine.jit import inner
from gvfmm.machine.simd import add, get, maximum, put, splat
from gvfmm.quadrature.batches import ROW, VECTORS, Batches, rows
from gvfmm.quadrature.shells import Shells, Terms

SQUARE, R0, R1, R2, _ONE, _X, _Y, _Z = (k * ROW for k in range(8))
_FLOOR = -120.0  # of an exponent: products of a few such values are still normal numbers


def make_table(terms: Terms) -> Floats:
    table = rows(4 + len(terms.parent))
    table.reshape(4 + len(terms.parent), -1)[_ONE // ROW] = 1
    return table


@inner
def live_primitives(shells: Shells, shell: int, batches: Batches, batch: int, depth: float) -> int:
    """How many of the first primitives may exceed exp(−depth) in the batch's box."""
    square = 0.0
    for k in range(3):
        centre = shells.centre[shell, k]
        gap = max(batches.low[batch, k] - centre, centre - batches.high[batch, k], 0.0)
        square += gap * gap
    first, stop = shells.primitives[shell], shells.primitives[shell + 1]
    while stop > first and shells.exponent[stop - 1] * square > shells.log_size[stop - 1] + depth:
        stop -= 1
    return stop - first


@inner
def fill_radial(
    shells: Shells, shell: int, live: int, points: Floats, batch: int, second: bool, table: Floats
) -> None:
    """Fill in x, y, z, r², R₀, R₁ and, if `second`, R₂."""
    cx, cy, cz = shells.centre[shell, 0], shells.centre[shell, 1], shells.centre[shell, 2]
    at, zero = 4 * VECTORS * batch, splat(0.0)
    for v in range(VECTORS):
        x = get(points, at + v) - cx
        y = get(points, at + VECTORS + v) - cy
        z = get(points, at + 2 * VECTORS + v) - cz
        put(table, _X + v, x)
        put(table, _Y + v, y)
        put(table, _Z + v, z)
        put(table, SQUARE + v, x * x + y * y + z * z)
        put(table, R0 + v, zero)
        put(table, R1 + v, zero)
        if second:
            put(table, R2 + v, zero)
    for p in range(shells.primitives[shell], shells.primitives[shell] + live):
        alpha, c = shells.exponent[p], shells.coefficient[p]
        for v in range(VECTORS):
            gaussian = exp(maximum(get(table, SQUARE + v) * -alpha, _FLOOR))
            add(table, R0 + v, gaussian * c)
            add(table, R1 + v, gaussian * (-2 * alpha * c))
            if second:
                add(table, R2 + v, gaussian * (4 * alpha * alpha * c))


@inner
def fill_functions(
    terms: Terms, l: int, width: int, order: int, table: Floats, out: Floats, at: int, step: int
) -> None:
    """Store component c of function m, up to derivatives of `order`, at `at + c step + m ROW`."""
    if order == 1 and l == 0:
        for v in range(VECTORS):
            slope = get(table, R1 + v)
            put(out, at + v, get(table, R0 + v))
            put(out, at + step + v, slope * get(table, _X + v))
            put(out, at + 2 * step + v, slope * get(table, _Y + v))
            put(out, at + 3 * step + v, slope * get(table, _Z + v))
        return
    if order == 1 and l == 1:
        for m in range(3):
            row = at + m * ROW
            x, y, z = 1.0 * (m == 0), 1.0 * (m == 1), 1.0 * (m == 2)
            for v in range(VECTORS):
                along, value = get(table, _X + m * ROW + v), get(table, R0 + v)
                slope = along * get(table, R1 + v)
                put(out, row + v, value * along)
                put(out, row + step + v, slope * get(table, _X + v) + value * x)
                put(out, row + 2 * step + v, slope * get(table, _Y + v) + value * y)
                put(out, row + 3 * step + v, slope * get(table, _Z + v) + value * z)
        return
    for k in range(4, _count_up_to(l + order)):
        parent, axis = _ONE + terms.parent[k] * ROW, _X + terms.axis[k] * ROW
        for v in range(VECTORS):
            put(table, _ONE + k * ROW + v, get(table, parent + v) * get(table, axis + v))
    for c in range(_count_up_to(order)):
        for m in range(width):
            _sum_terms(terms, terms.first[l] + c * width + m, table, out, at + c * step + m * ROW)


@inner
def _count_up_to(degree: int) -> int:
    return (degree + 1) * (degree + 2) * (degree + 3) // 6


@inner
def _sum_terms(terms: Terms, line: int, table: Floats, out: Floats, at: int) -> None:
    first, stop = terms.lines[line], terms.lines[line + 1]
    for v in range(0, VECTORS, 4):
        a = b = c = d = splat(0.0)
        for t in range(first, stop):
            factor = terms.factor[t]
            r, m = R0 + terms.radial[t] * ROW + v, _ONE + terms.monomial[t] * ROW + v
            a += get(table, r) * get(table, m) * factor
            b += get(table, r + 1) * get(table, m + 1) * factor
            c += get(table, r + 2) * get(table, m + 2) * factor
            d += get(table, r + 3) * get(table, m + 3) * factor
        put(out, at + v, a)
        put(out, at + v + 1, b)
        put(out, at + v + 2, c)
        put(out, at + v + 3, d)
