"""The derivative of the energy as the functions move with their atoms and the grid stays.

With the functional's weighted derivatives u, and ∂_c for the value and the three derivatives,

    Y_0 = D (u_ρ φ + u_∇ρ · ∇φ),   Y_k = u_k D φ + ½ u_τ D ∂_k φ,
    ∂E/∂A = −2 Σ_{i on A} Σ_points Σ_c ∇∂_c φ_i Y_ci
"""

from gvfmm.machine.arrays import Floats, Ints
from gvfmm.machine.jit import inner, kernel
from gvfmm.machine.simd import get, put, splat, total
from gvfmm.machine.tiles import HEIGHT, gather_rows
from gvfmm.quadrature.batches import ROW, VECTORS
from gvfmm.quadrature.density import multiply
from gvfmm.quadrature.potential import mix_row
from gvfmm.quadrature.space import Job, Space
from gvfmm.quadrature.staircase import density_reach, lay_out
from gvfmm.quadrature.values import fill_functions, fill_radial, live_primitives

# The components ∇∂_c φ, for c = value, x, y, z
_ALONG_X, _ALONG_Y, _ALONG_Z = (1, 4, 5, 6), (2, 5, 7, 8), (3, 6, 8, 9)


@kernel
def forces(job: Job, group: Ints, u: Floats, space: Space, gradient: Floats) -> None:
    """Add to `gradient` (atoms, 3). `u` is (spins, variables, points of the group)."""
    shells, lists, stairs, apart = job.shells, job.lists, space.stairs, len(group) * VECTORS
    derivatives, products, order = space.derivatives, space.products, 1 + job.components // 4
    for slot in range(len(group)):
        batch = group[slot]
        count = density_reach(lists, batch, job.batches.volume[batch], job.limits, stairs)
        n = lay_out(shells, lists, batch, count, stairs)
        for spin in range(len(job.dm)):
            field = spin * job.variables * apart + slot * VECTORS
            _add_products(
                job.dm[spin], job.variables, n, space.at[slot], u, field, apart, spin == 0, space
            )
        for s in range(count):
            if stairs.reach[s] == 0:
                continue
            shell, width = lists.shell[lists.start[batch] + s], stairs.row[s + 1] - stairs.row[s]
            live = live_primitives(shells, shell, job.batches, batch, lists.depth[batch])
            fill_radial(shells, shell, live, job.batches.points, batch, True, space.table)
            step = width * ROW
            fill_functions(
                job.terms, shells.l[shell], width, order, space.table, derivatives, 0, step
            )
            x = y = z = splat(0.0)
            for c in range(job.components):
                along_x, along_y, along_z = (
                    _ALONG_X[c] * step,
                    _ALONG_Y[c] * step,
                    _ALONG_Z[c] * step,
                )
                at = (c * n + stairs.row[s]) * ROW
                for row in range(0, step, ROW):
                    for v in range(row, row + VECTORS):
                        product = get(products, at + v)
                        x += get(derivatives, along_x + v) * product
                        y += get(derivatives, along_y + v) * product
                        z += get(derivatives, along_z + v) * product
            gradient[shells.atom[shell], 0] -= 2 * total(x)
            gradient[shells.atom[shell], 1] -= 2 * total(y)
            gradient[shells.atom[shell], 2] -= 2 * total(z)


@inner
def _add_products(
    dm: Floats,
    variables: int,
    n: int,
    at: int,
    u: Floats,
    field: int,
    apart: int,
    fresh: bool,
    space: Space,
) -> None:
    """Add one spin's Y to `space.products`, or start it if `fresh`."""
    stairs, values, products, step = space.stairs, space.values, space.products, n * ROW
    if variables > 1:
        for row in range(0, step, ROW):
            mix_row(values, at + row, step, u, field, apart, 1.0, space.scaled, row)
    for tile in range(n // HEIGHT):
        own, length = tile * HEIGHT * ROW, stairs.length[tile]
        gather_rows(dm, len(dm), stairs.function, tile * HEIGHT, length, space.packed)
        multiply(dm, space, tile + 1, n, length, values, at)
        if variables == 1:
            _add_scaled(space.tile, u, field, 1.0, fresh, products, own)
            continue
        for c in range(1, 4):
            _add_scaled(space.tile, u, field + c * apart, 1.0, fresh, products, c * step + own)
        multiply(dm, space, n, n, length, space.scaled, 0)
        for row in range(0, HEIGHT * ROW, ROW):
            for v in range(row, row + VECTORS):
                before = splat(0.0) if fresh else get(products, own + v)
                put(products, own + v, before + get(space.tile, v))
        for c in range(1, 4 if variables == 5 else 0):
            multiply(dm, space, n, n, length, values, at + c * step)
            _add_scaled(space.tile, u, field + 4 * apart, 0.5, False, products, c * step + own)


@inner
def _add_scaled(
    tile: Floats, u: Floats, field: int, factor: float, fresh: bool, out: Floats, to: int
) -> None:
    for row in range(0, HEIGHT * ROW, ROW):
        for v in range(VECTORS):
            before = splat(0.0) if fresh else get(out, to + row + v)
            put(out, to + row + v, before + get(tile, row + v) * get(u, field + v) * factor)
