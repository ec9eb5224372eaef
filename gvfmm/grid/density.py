"""The densities of a stack of symmetric matrices, at the points of a task.

    X = D φ,   ρ = Σ φ_i X_i,   ∇ρ = 2 Σ ∇φ_i X_i,   τ = ½ Σ ∇φ_i · (D ∇φ)_i

τ, and ρ where no gradient is asked for, are symmetric forms and take the lower triangle alone.
"""

from gvfmm.grid.angular import CONTRACT, VALUES
from gvfmm.grid.batches import BATCH, ROW, VECTORS
from gvfmm.grid.space import Job, Space
from gvfmm.grid.staircase import density_reach, lay_out, lower_length
from gvfmm.grid.values import apply, clear_padding, fill_slopes, prepare
from gvfmm.machine.arrays import Floats
from gvfmm.machine.jit import inner, kernel
from gvfmm.machine.simd import add, get, put, splat
from gvfmm.machine.tiles import HEIGHT, SPAN, combine_rows, gather_rows, prefetch_rows


def density_field(job: Job, first: int, stop: int, space: Space) -> Floats:
    """For these batches, in `space.rho`. It also fills `largest_square` and `dropped` there."""
    rho = space.rho[: len(job.dm) * job.variables * (stop - first) * BATCH]
    rho = rho.reshape(len(job.dm), job.variables, -1)
    _densities(job, first, stop, space, rho)
    return rho


@kernel
def _densities(job: Job, first: int, stop: int, space: Space, rho: Floats) -> None:
    stairs, apart = space.stairs, (stop - first) * VECTORS
    for v in range(len(job.dm) * job.variables * apart):
        put(rho, v, splat(0.0))
    for batch in range(first, stop):
        allowed, strength = space.allowed[batch - first], space.strength[batch - first]
        count, dropped = density_reach(
            job.layout.lists, batch, allowed, strength, job.limits, stairs
        )
        n, at = (
            lay_out(job.layout.shells, job.layout.lists, batch, count, stairs),
            (batch - first) * VECTORS,
        )
        space.dropped[batch - first] = dropped
        for v in range(VECTORS):
            put(space.largest_square, at + v, splat(0.0))
        for s in range(count):
            radial, rows = space.radial[s], (space.values, stairs.row[s] * ROW)
            prepare(job.layout, batch, s, 2, radial)
            apply(
                job.layout, VALUES, batch, s, radial, rows, rows, (space.largest_square, at), (0, 0)
            )
            fill_slopes(job, batch, s, radial, n, space)
        clear_padding(job, stairs.row[count], n, space)
        for k in range(len(job.dm)):
            _one_matrix(job, job.dm[k], batch, count, n, space, rho, at, apart)
            at += job.variables * apart


@inner
def _one_matrix(
    job: Job,
    dm: Floats,
    batch: int,
    count: int,
    n: int,
    space: Space,
    rho: Floats,
    at: int,
    apart: int,
) -> None:
    stairs, s, top = space.stairs, 0, 0  # the next shell to contract, and the first row of X
    for tile in range(n // HEIGHT):
        row, length, lower = tile * HEIGHT, stairs.length[tile], lower_length(stairs, tile)
        if stairs.row[s] == row:  # no shell is half done: use the same few cache lines again
            top = row
        if length > 0:
            widest = length if job.variables == 4 else max(length, lower)
            gather_rows(dm, len(dm), stairs.function, row, widest, space.packed)
        if length > 0 and job.variables > 1:
            multiply(
                dm, space, tile + 1, n, length, space.values, 0, space.mixed, (row - top) * ROW
            )
        while s < count and stairs.row[s + 1] <= row + HEIGHT:
            if stairs.reach[s] > 0 and job.variables > 1:
                x = space.mixed, (stairs.row[s] - top) * ROW
                apply(job.layout, CONTRACT, batch, s, space.radial[s], x, x, (rho, at), (0, apart))
            s += 1
        if length == 0 or job.variables == 4:
            continue
        for k in range(min(lower, row) * HEIGHT):
            space.packed[k] *= 2
        if job.variables == 1:
            multiply(dm, space, tile + 1, n, lower, space.values, 0, space.tile, 0)
            _contract(space.tile, space.values, row * ROW, 1.0, rho, at)
        for axis in range(3 if job.variables == 5 else 0):
            multiply(dm, space, n, n, lower, space.slopes, axis * n * ROW, space.tile, 0)
            _contract(space.tile, space.slopes, (axis * n + row) * ROW, 0.5, rho, at + 4 * apart)
    for axis in range(1, min(job.variables, 4)):
        for v in range(at + axis * apart, at + axis * apart + VECTORS):
            put(rho, v, get(rho, v) * 2.0)


@inner
def multiply(
    dm: Floats,
    space: Space,
    following: int,
    n: int,
    length: int,
    rows: Floats,
    at: int,
    out: Floats,
    to: int,
) -> None:
    """`HEIGHT` rows of `out` = `space.packed` times `length` of `rows`.

    Meanwhile tile number `following` of `dm`, if it is within the `n` rows, comes into the cache.
    """
    row = following * HEIGHT
    ahead = space.stairs.length[following] if row < n else 0
    for v in range(0, VECTORS, SPAN):
        if ahead:
            first, stop = ahead * v // VECTORS, ahead * (v + SPAN) // VECTORS
            prefetch_rows(dm, len(dm), space.stairs.function, row, first, stop)
        combine_rows(space.packed, rows, at + v, ROW, length, out, to + v)


@inner
def _contract(tile: Floats, values: Floats, at: int, factor: float, rho: Floats, out: int) -> None:
    for v in range(VECTORS):
        part = splat(0.0)
        for i in range(HEIGHT):
            part += get(tile, i * ROW + v) * get(values, at + i * ROW + v)
        add(rho, out + v, part * factor)
