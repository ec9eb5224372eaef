"""The density at the points of a group of batches.

    X = D φ,   ρ = Σ φ_i X_i,   ∇ρ = 2 Σ ∇φ_i X_i,   τ = ½ Σ ∇φ_i · (D ∇φ)_i

τ, and ρ where no gradient is asked for, are symmetric forms and take the lower triangle alone.
"""

from gvfmm.machine.arrays import Floats, Ints
from gvfmm.machine.jit import inner, kernel
from gvfmm.machine.lanes import LANES
from gvfmm.machine.simd import add, get, maximum, put, splat, where_less
from gvfmm.machine.tiles import HEIGHT, WIDTH, combine_rows, gather_rows, prefetch_rows, put_tile
from gvfmm.quadrature.batches import ROW, VECTORS
from gvfmm.quadrature.space import GROUP, Job, Space
from gvfmm.quadrature.staircase import density_reach, lay_out, lower_length
from gvfmm.quadrature.values import fill_functions, fill_radial, live_primitives

_VARIABLE = GROUP * VECTORS  # vectors from one variable of `Space.rho` to the next


@kernel
def densities(job: Job, todo: Ints, space: Space) -> int:
    """Fill `space` for as many of the batches `todo` as fit, and return their number."""
    shells, lists, stairs, values = job.shells, job.lists, space.stairs, space.values
    for slot in range(min(len(todo), GROUP)):
        batch, at = todo[slot], space.at[slot]
        count = density_reach(lists, batch, job.batches.volume[batch], job.limits, stairs)
        n = lay_out(shells, lists, batch, count, stairs)
        step = n * ROW
        if (at + job.components * step) * LANES > len(values):
            return slot
        space.listed[slot], space.at[slot + 1] = count, at + job.components * step
        for s in range(count):
            shell, row = lists.shell[lists.start[batch] + s], stairs.row[s]
            live = live_primitives(shells, shell, job.batches, batch, lists.depth[batch])
            fill_radial(shells, shell, live, job.batches.points, batch, False, space.table)
            l, width, order = shells.l[shell], stairs.row[s + 1] - row, job.components // 4
            fill_functions(job.terms, l, width, order, space.table, values, at + row * ROW, step)
        for c in range(job.components):
            for v in range(stairs.row[count] * ROW, step):
                put(values, at + c * step + v, splat(0.0))
        for spin in range(len(job.dm)):
            out = spin * job.variables * _VARIABLE + slot * VECTORS
            _one_spin(job.dm[spin], job.variables, n, at, space, out)
            _make_physical(space.rho, job.variables, out)
    return min(len(todo), GROUP)


@inner
def _one_spin(dm: Floats, variables: int, n: int, at: int, space: Space, out: int) -> None:
    stairs, values, rho, step = space.stairs, space.values, space.rho, n * ROW
    for variable in range(variables):
        for v in range(VECTORS):
            put(rho, out + variable * _VARIABLE + v, splat(0.0))
    for tile in range(n // HEIGHT):
        if stairs.length[tile] == 0:
            continue
        own, length = at + tile * HEIGHT * ROW, stairs.length[tile]
        widest = length if variables == 4 else max(length, lower_length(stairs, tile))
        gather_rows(dm, len(dm), stairs.function, tile * HEIGHT, widest, space.packed)
        for c in range(4 if variables == 5 else 1):
            if c == 1 or variables == 1:
                length = lower_length(stairs, tile)
                for k in range(min(length, tile * HEIGHT) * HEIGHT):
                    space.packed[k] *= 2
            multiply(dm, space, tile + 1 if c == 0 else n, n, length, values, at + c * step)
            if c > 0:
                _contract(space.tile, values, own + c * step, 0.5, rho, out + 4 * _VARIABLE)
                continue
            for k in range(min(variables, 4)):
                factor = 2.0 if k else 1.0
                _contract(space.tile, values, own + k * step, factor, rho, out + k * _VARIABLE)


@inner
def multiply(
    dm: Floats, space: Space, following: int, n: int, length: int, values: Floats, at: int
) -> None:
    """`space.tile` = `space.packed` times `length` rows of `values`.

    Meanwhile tile number `following` of `dm`, if it is within the `n` rows, comes into the cache.
    """
    row = following * HEIGHT
    ahead = space.stairs.length[following] if row < n else 0
    for v in range(0, VECTORS, WIDTH):
        if ahead:
            first, stop = ahead * v // VECTORS, ahead * (v + WIDTH) // VECTORS
            prefetch_rows(dm, len(dm), space.stairs.function, row, first, stop)
        put_tile(space.tile, v, ROW, combine_rows(space.packed, 0, values, at + v, ROW, length))


@inner
def _contract(tile: Floats, values: Floats, at: int, factor: float, rho: Floats, out: int) -> None:
    for v in range(VECTORS):
        part = splat(0.0)
        for i in range(HEIGHT):
            part += get(tile, i * ROW + v) * get(values, at + i * ROW + v)
        add(rho, out + v, part * factor)


@inner
def _make_physical(rho: Floats, variables: int, out: int) -> None:
    """No gradient and no τ where there is no density, and elsewhere τ ≥ |∇ρ|² / 8ρ.

    Any positive density matrix obeys this. At points too light to matter the screened sums may
    not, and functionals then return NaN.
    """
    for v in range(out, out + (VECTORS if variables > 1 else 0)):
        value, square = get(rho, v), splat(0.0)
        for k in range(1, 4):
            slope = where_less(0.0, value, get(rho, v + k * _VARIABLE), 0.0)
            put(rho, v + k * _VARIABLE, slope)
            square += slope * slope
        if variables == 5:
            tau = maximum(get(rho, v + 4 * _VARIABLE), square / (8.0 * value))
            put(rho, v + 4 * _VARIABLE, where_less(0.0, value, tau, 0.0))
