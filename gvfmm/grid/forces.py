"""The derivative of the energy as the functions move with their atoms and the grid stays.

With the functional's weighted derivatives u, and ∂_c for the value and the three derivatives,

    Y_0 = D (u_ρ φ + u_∇ρ · ∇φ),   Y_k = u_k D φ + ½ u_τ D ∂_k φ,
    ∂E/∂A = −2 Σ_{i on A} Σ_points Σ_c ∇∂_c φ_i Y_ci

The same terms, summed over the functions at one point, are the derivative by that point's place.
"""

from gvfmm.grid.angular import CONTRACT, CURVATURE
from gvfmm.grid.batches import ROW, VECTORS
from gvfmm.grid.density import multiply
from gvfmm.grid.potential import fill_mixed
from gvfmm.grid.space import Job, Space
from gvfmm.grid.staircase import density_reach, lay_out
from gvfmm.grid.values import apply, prepare
from gvfmm.machine.arrays import Floats, Ints
from gvfmm.machine.jit import inner, kernel
from gvfmm.machine.simd import add, get, put, splat, total
from gvfmm.machine.tiles import HEIGHT, gather_rows


@kernel
def forces(
    job: Job, first: int, wanted: Ints, u: Floats, space: Space, gradient: Floats, by_point: Floats
) -> None:
    """Add to `gradient` (atoms, 3) the batches after `first` that are `wanted`.

    `by_point` is empty, or (batches, 3, BATCH) for the derivatives by the points of these batches.
    """
    lists, stairs, apart = job.layout.lists, space.stairs, len(wanted) * VECTORS
    for slot in range(len(wanted)):
        if not wanted[slot]:
            continue
        batch, allowed, strength = first + slot, space.allowed[slot], space.strength[slot]
        count = density_reach(lists, batch, allowed, strength, job.limits, stairs)[0]
        n = lay_out(job.layout.shells, lists, batch, count, stairs)
        for v in range(min(job.variables, 4) * n * ROW):
            put(space.products, v, splat(0.0))
        for spin in range(len(job.dm)):
            at = spin * job.variables * apart + slot * VECTORS
            fill_mixed(job, batch, count, n, u, at, apart, spin == 0, space)
            _add_products(job.dm[spin], job.variables, n, u, at, apart, space)
        for s in range(count):
            if stairs.reach[s] > 0:
                atom = job.layout.shells.atom[lists.shell[lists.start[batch] + s]]
                _add_shell(job, batch, s, n, space, gradient[atom])
                for v in range(3 * VECTORS if len(by_point) else 0):
                    add(by_point, 3 * VECTORS * slot + v, get(space.tile, VECTORS + v) * 2.0)


@inner
def _add_products(
    dm: Floats, variables: int, n: int, u: Floats, at: int, apart: int, space: Space
) -> None:
    """Add one spin's Y to `space.products`. Z has one half of u_ρ φ, and D φ gives the other."""
    stairs, products, out, step = space.stairs, space.products, space.tile, n * ROW
    for tile in range(n // HEIGHT):
        own, length = tile * HEIGHT * ROW, stairs.length[tile]
        gather_rows(dm, len(dm), stairs.function, tile * HEIGHT, length, space.packed)
        multiply(dm, space, tile + 1, n, length, space.values, 0, out, 0)
        _add_scaled(out, u, at, 1.0 if variables == 1 else 0.5, products, own)
        if variables == 1:
            continue
        for c in range(1, 4):
            _add_scaled(out, u, at + c * apart, 1.0, products, c * step + own)
        multiply(dm, space, n, n, length, space.mixed, 0, out, 0)
        for row in range(0, HEIGHT * ROW, ROW):
            for v in range(row, row + VECTORS):
                add(products, own + v, get(out, v))
        for axis in range(3 if variables == 5 else 0):
            multiply(dm, space, n, n, length, space.slopes, axis * step, out, 0)
            _add_scaled(out, u, at + 4 * apart, 0.5, products, (axis + 1) * step + own)


@inner
def _add_scaled(tile: Floats, u: Floats, at: int, factor: float, out: Floats, to: int) -> None:
    for row in range(0, HEIGHT * ROW, ROW):
        for v in range(VECTORS):
            add(out, to + row + v, get(tile, row + v) * get(u, at + v) * factor)


@inner
def _add_shell(job: Job, batch: int, s: int, n: int, space: Space, gradient: Floats) -> None:
    """It leaves the shell's terms at each point in `space.tile`, after one row."""
    sums, row, strides = (space.tile, 0), space.stairs.row[s] * ROW, (n * ROW, VECTORS)
    for v in range(4 * VECTORS):
        put(space.tile, v, splat(0.0))
    prepare(job.layout, batch, s, 3, space.radial)
    rows = space.products, row
    apply(job.layout, CONTRACT, batch, s, space.radial, rows, rows, sums, strides)
    if job.variables > 1:
        rows = space.products, n * ROW + row
        apply(job.layout, CURVATURE, batch, s, space.radial, rows, rows, sums, strides)
    for axis in range(3):
        part = splat(0.0)
        for v in range(VECTORS):
            part += get(space.tile, (axis + 1) * VECTORS + v)
        gradient[axis] -= 2 * total(part)
