"""The matrices of a stack of fields u, which hold the weights, from the points of a task.

Z = ½ u_ρ φ + u_∇ρ · ∇φ,   V_ij = Σ_points (Z_i φ_j + φ_i Z_j + ½ u_τ ∇φ_i · ∇φ_j)
"""

from gvfmm.grid.angular import MIX, VALUES
from gvfmm.grid.batches import ROW, VECTORS
from gvfmm.grid.space import Job, Space
from gvfmm.grid.staircase import lay_out, lower_length, potential_reach
from gvfmm.grid.values import apply, clear_padding, fill_slopes, prepare
from gvfmm.machine.arrays import Floats, Ints
from gvfmm.machine.jit import inner, kernel
from gvfmm.machine.simd import get, put
from gvfmm.machine.tiles import HEIGHT, WIDTH, add_dots, add_totals, empty_tile, prefetch_totals


@kernel
def potentials(
    job: Job, first: int, wanted: Ints, u: Floats, functions: Ints, space: Space, block: Floats
) -> None:
    """Fill `block` (stack, triangle) from the batches after `first` that are `wanted`."""
    stairs, apart = space.stairs, len(wanted) * VECTORS
    for k in range(len(block)):
        for element in range(block.shape[1]):
            block[k, element] = 0.0
    for k in range(len(functions)):
        space.local[functions[k]] = k
    for slot in range(len(wanted)):
        if not wanted[slot]:
            continue
        batch = first + slot
        count = potential_reach(job.layout.lists, batch, space.strength[slot], job.limits, stairs)
        n = lay_out(job.layout.shells, job.layout.lists, batch, count, stairs)
        for row in range(n):
            stairs.function[row] = space.local[stairs.function[row]]
        for k in range(len(block)):
            at = k * job.variables * apart + slot * VECTORS
            fill_mixed(job, batch, count, n, u, at, apart, k == 0, space)
            _one_matrix(job.variables, n, u, at + 4 * apart, space, block[k])


@inner
def fill_mixed(
    job: Job,
    batch: int,
    count: int,
    n: int,
    u: Floats,
    at: int,
    apart: int,
    fresh: bool,
    space: Space,
) -> None:
    """Store φ and Z, which for an LDA is u_ρ φ. Unless `fresh`, the batch was the last one too."""
    for s in range(count):
        radial, row = space.radial[s if len(job.dm) > 1 else 0], space.stairs.row[s] * ROW
        values = space.values, row
        if fresh:
            prepare(job.layout, batch, s, 2, radial)
            fill_slopes(job, batch, s, radial, n, space)
        if job.variables > 1:
            apply(
                job.layout, MIX, batch, s, radial, values, (space.mixed, row), (u, at), (0, apart)
            )
            continue
        if fresh:
            apply(job.layout, VALUES, batch, s, radial, values, values, (space.tile, 0), (0, 0))
        for own in range(row, space.stairs.row[s + 1] * ROW, ROW):
            _scale_row(space.values, own, u, at, 1.0, space.mixed, own)
    clear_padding(job, space.stairs.row[count], n, space)


@inner
def _one_matrix(variables: int, n: int, u: Floats, by_tau: int, space: Space, out: Floats) -> None:
    stairs, values, mixed, slopes = space.stairs, space.values, space.mixed, space.slopes
    axes = 3 if variables == 5 else 0
    for tile in range(n // HEIGHT):
        length, row = lower_length(stairs, tile), tile * HEIGHT
        for k in range(axes * HEIGHT if length else 0):
            own = (k // HEIGHT * n + row + k % HEIGHT) * ROW
            _scale_row(slopes, own, u, by_tau, 0.5, space.tile, k * ROW)
        for j in range(0, length, WIDTH):
            prefetch_totals(out, stairs.function, row, j)
            sums = add_dots(empty_tile(0.0), mixed, row * ROW, values, j * ROW, ROW, VECTORS)
            if variables > 1:
                sums = add_dots(sums, values, row * ROW, mixed, j * ROW, ROW, VECTORS)
            for axis in range(axes):
                own, other = axis * HEIGHT * ROW, (axis * n + j) * ROW
                sums = add_dots(sums, space.tile, own, slopes, other, ROW, VECTORS)
            # The tile on the diagonal has each pair twice
            add_totals(out, stairs.function, row, j, 1.0 if j < row else 0.5, sums)


@inner
def _scale_row(
    values: Floats, at: int, u: Floats, field: int, factor: float, out: Floats, to: int
) -> None:
    for v in range(VECTORS):
        put(out, to + v, get(values, at + v) * get(u, field + v) * factor)
