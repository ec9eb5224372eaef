"""The potential matrix of a group of batches, from the functional's weighted derivatives u.

    Z = ½ u_ρ φ + u_∇ρ · ∇φ,   V_ij = Σ_points (Z_i φ_j + φ_i Z_j + ½ u_τ ∇φ_i · ∇φ_j)

Each pair is added on one side of the diagonal only: V is the result plus its transpose.
"""

from gvfmm.machine.arrays import Floats, Ints
from gvfmm.machine.jit import inner, kernel
from gvfmm.machine.simd import get, put
from gvfmm.machine.tiles import HEIGHT, WIDTH, add_dots, add_totals, empty_tile, prefetch_rows
from gvfmm.quadrature.batches import ROW, VECTORS
from gvfmm.quadrature.space import Job, Space
from gvfmm.quadrature.staircase import lay_out, lower_length, potential_reach


@kernel
def potentials(job: Job, group: Ints, u: Floats, space: Space, half: Floats) -> None:
    """Add to `half` (spins, n, n). `u` is (spins, variables, points of the group)."""
    stairs, values, scaled, apart = space.stairs, space.values, space.scaled, len(group) * VECTORS
    for slot in range(len(group)):
        batch, count = group[slot], space.listed[slot]
        potential_reach(job.lists, batch, count, job.batches.volume[batch], job.limits, stairs)
        n = lay_out(job.shells, job.lists, batch, count, stairs)
        at, step = space.at[slot], n * ROW
        for spin in range(len(half)):
            field, matrix = spin * job.variables * apart + slot * VECTORS, half[spin]
            for tile in range(n // HEIGHT):
                length, own = lower_length(stairs, tile), tile * HEIGHT * ROW
                if length == 0:
                    break
                for row in range(own, own + HEIGHT * ROW, ROW):
                    if job.variables == 1:
                        scale_row(values, at + row, u, field, 1.0, scaled, row)
                    else:
                        mix_row(values, at + row, step, u, field, apart, 0.5, scaled, row)
                if job.variables == 5:
                    for k in range(3 * HEIGHT):
                        row = at + (1 + k // HEIGHT) * step + own + k % HEIGHT * ROW
                        scale_row(values, row, u, field + 4 * apart, 0.5, space.tile, k * ROW)
                for j in range(0, length, WIDTH):
                    prefetch_rows(matrix, len(matrix), stairs.function, tile * HEIGHT, j, j + WIDTH)
                    sums = empty_tile(0.0)
                    sums = add_dots(sums, scaled, own, values, at + j * ROW, ROW, VECTORS)
                    if job.variables > 1:
                        sums = add_dots(sums, values, at + own, scaled, j * ROW, ROW, VECTORS)
                    for c in range(3 if job.variables == 5 else 0):
                        other = at + (c + 1) * step + j * ROW
                        sums = add_dots(
                            sums, space.tile, c * HEIGHT * ROW, values, other, ROW, VECTORS
                        )
                    share = 1.0 if j < tile * HEIGHT else 0.5
                    add_totals(matrix, len(matrix), stairs.function, tile * HEIGHT, j, share, sums)


@inner
def scale_row(
    values: Floats, at: int, u: Floats, field: int, factor: float, out: Floats, to: int
) -> None:
    for v in range(VECTORS):
        put(out, to + v, get(values, at + v) * get(u, field + v) * factor)


@inner
def mix_row(
    values: Floats,
    at: int,
    step: int,
    u: Floats,
    field: int,
    apart: int,
    factor: float,
    out: Floats,
    to: int,
) -> None:
    """factor u_ρ φ + u_∇ρ · ∇φ for one function."""
    for v in range(VECTORS):
        part = get(values, at + v) * get(u, field + v) * factor
        for c in range(1, 4):
            part += get(values, at + c * step + v) * get(u, field + c * apart + v)
        put(out, to + v, part)
