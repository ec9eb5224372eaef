"""The sum over a task's batches:   F = φ D,   G = A F at each point,   K = Σ w φ G."""

import math

from gvfmm.exchange.potentials import fill_g
from gvfmm.exchange.screening import Selection
from gvfmm.exchange.space import Room, Sweep
from gvfmm.grid.angular import VALUES
from gvfmm.grid.batches import BATCH, ROW, VECTORS
from gvfmm.grid.space import Layout
from gvfmm.grid.staircase import drop_smallest, lay_out
from gvfmm.grid.values import apply, prepare
from gvfmm.machine.arrays import Floats, Ints
from gvfmm.machine.jit import inner, kernel
from gvfmm.machine.lanes import LANES
from gvfmm.machine.simd import get, load_as_doubles, maximum, peek, put, splat, total
from gvfmm.machine.tiles import (
    HEIGHT,
    SPAN,
    WIDTH,
    add_dots,
    combine_by_index,
    empty_tile,
    prefetch,
)

# An element's limits in the two products of matrices, over that in a pair: they have fewer terms.
_FOR_F, _FOR_K = 3.0, 3.0
_LINE = 64  # bytes in a cache line


@kernel
def exchange_batches(
    layout: Layout,
    sweep: Sweep,
    selection: Selection,
    first: int,
    stop: int,
    room: Room,
    block: Floats,
) -> int:
    """Add to `block` (stack, listed tiles, functions, HEIGHT), and return the products integrated.

    `room.local` has the block's functions. For forces, the last batch's w G stays in
    `room.double.fields`, with the tiles of `room.g_tiles` moved together.
    """
    integrated = 0
    for batch in range(first, stop):
        count = layout.lists.start[batch + 1] - layout.lists.start[batch]
        if count > 0:
            _fill_values(layout, batch, count, room)
            _fill_f(layout, sweep, selection, batch, room)
            _fill_norms(sweep.pairs.first, selection.shells, room)
            integrated += fill_g(layout, sweep, selection, batch, room)
            _add_k(layout, sweep, selection, batch, room, block)
    return integrated


@inner
def _fill_values(layout: Layout, batch: int, count: int, room: Room) -> None:
    n = lay_out(layout.shells, layout.lists, batch, count, room.stairs)
    for s in range(count):
        rows = room.values, room.stairs.row[s] * ROW
        prepare(layout, batch, s, 2, room.double.radial)
        apply(
            layout,
            VALUES,
            batch,
            s,
            room.double.radial,
            rows,
            rows,
            (room.double.rows.squares, 0),
            (0, 0),
        )
    for v in range(room.stairs.row[count] * ROW, n * ROW):
        put(room.values, v, splat(0.0))


@inner
def _listed(layout: Layout, batch: int) -> tuple[Ints, Floats]:
    """The batch's shells and their norms."""
    first, stop = layout.lists.start[batch], layout.lists.start[batch + 1]
    return layout.lists.shell[first:stop], layout.lists.norm[first:stop]


@inner
def _fill_f(layout: Layout, sweep: Sweep, selection: Selection, batch: int, room: Room) -> None:
    """In the listed tiles, with the squares of its rows' norms."""
    shell, norm = _listed(layout, batch)
    whole = 0.0  # bounds the sum of F's norms, and so about that of G's, which meet F's errors
    for s in range(len(shell)):
        whole += sweep.spread[shell[s]] * norm[s]
    for_elements = _FOR_F * sweep.budget.element / norm[0]
    for_energy = sweep.budget.f / whole
    for slot in range(len(selection.tiles)):
        tile = selection.tiles[slot]
        allowed = min(
            for_elements / selection.tile_potential[slot], max(for_energy, selection.f_error[slot])
        )
        kept, _ = drop_smallest(sweep.size[tile], shell, norm, len(shell), allowed)
        length = room.stairs.row[kept]
        if length == 0 and room.is_zero[tile]:
            continue
        room.is_zero[tile] = length == 0
        following = selection.tiles[min(slot + 1, len(selection.tiles) - 1)]
        for density in range(len(sweep.dm)):
            dm = sweep.dm[density]
            f = room.double.fields[density, 0]
            _multiply(dm[tile], dm[following], length, room, f, tile * HEIGHT * ROW)
            for row in range(tile * HEIGHT, (tile + 1) * HEIGHT):
                room.squares[density, row] = _weighted_square(layout.batches.points[batch], f[row])


@inner
def _multiply(dm: Floats, following: Floats, length: int, room: Room, f: Floats, at: int) -> None:
    """The tile of F at `at`, from `length` rows of φ. Meanwhile the `following` D is fetched."""
    functions = room.stairs.function
    for v in range(0, VECTORS, SPAN):
        for k in range(length * v // VECTORS, length * (v + SPAN) // VECTORS):
            _fetch_row(following, peek(functions, k))
        for row in range(at + v, at + v + HEIGHT * ROW, ROW):
            for element in range(row * LANES, (row + SPAN) * LANES, _LINE // 8):
                prefetch(f, element)
        combine_by_index(dm, functions, room.values, v, ROW, length, f, at + v)


@inner
def _fetch_row(tile: Floats, function: int) -> None:
    """Of a tiled matrix. It may lie in two cache lines."""
    prefetch(tile, function * HEIGHT)
    prefetch(tile, function * HEIGHT + HEIGHT - 1)


@inner
def _weighted_square(points: Floats, row: Floats) -> float:
    """Σ |w| x²."""
    square = splat(0.0)
    for v in range(VECTORS):
        weight = get(points, 3 * VECTORS + v)
        square += get(row, v) * get(row, v) * maximum(weight, 0.0 - weight)
    return total(square)


@inner
def _fill_norms(first_monomial: Ints, shells: Ints, room: Room) -> None:
    """Of each shell's F: the largest in the stack."""
    for k in range(len(shells)):
        shell = shells[k]
        most = 0.0
        for density in range(len(room.squares)):
            square = 0.0
            for row in range(first_monomial[shell], first_monomial[shell + 1]):
                square += room.squares[density, row]
            most = max(most, square)
        room.norms[shell] = math.sqrt(most)


@inner
def _add_k(
    layout: Layout, sweep: Sweep, selection: Selection, batch: int, room: Room, block: Floats
) -> None:
    """From the tiles that have a G, which are put into `room.g_tiles`."""
    shell, norm = _listed(layout, batch)
    for_energy = sweep.budget.k / max(len(selection.tiles), 1)
    found = 0
    for slot in range(len(selection.tiles)):
        tile = selection.tiles[slot]
        if not _has_g(sweep.monomials.shell, tile, room):
            continue
        to = found if sweep.for_forces else 0  # the first tile stays in the cache
        found += 1
        room.g_tiles[found] = tile
        for density in range(len(block)):
            size = _collect_g(sweep, layout.batches.points[batch], density, tile, to, room)
            count = len(shell)
            needed = drop_smallest(sweep.size[tile], shell, norm, count, for_energy / size)[0]
            while count > needed and not norm[count - 1] * size > _FOR_K * sweep.budget.element:
                count -= 1
            g = room.double.fields[density, 1]
            following = min(slot + 1, len(selection.tiles) - 1)
            _fetch_g(sweep, density, selection.tiles[following], room)
            _add_tile(
                g,
                to * HEIGHT * ROW,
                room.stairs.row[count],
                room,
                block[density, slot],
                block[density, following],
            )
    room.g_tiles[0] = found


@inner
def _has_g(shell_of: Ints, tile: int, room: Room) -> bool:
    last = min((tile + 1) * HEIGHT, len(shell_of)) - 1
    for shell in range(shell_of[tile * HEIGHT], shell_of[last] + 1):
        if room.double.has_shell[shell] or room.single.has_shell[shell]:
            return True
    return False


@inner
def _fetch_g(sweep: Sweep, density: int, tile: int, room: Room) -> None:
    """In a large molecule a tile has left the cache since its pairs were integrated."""
    shell_of = sweep.monomials.shell
    for row in range(tile * HEIGHT, min((tile + 1) * HEIGHT, len(shell_of))):
        if room.single.has_shell[shell_of[row]]:
            for point in range(0, BATCH, _LINE // 4):
                prefetch(room.single.fields[density, 1, row], point)
        if room.double.has_shell[shell_of[row]]:
            for point in range(0, BATCH, _LINE // 8):
                prefetch(room.double.fields[density, 1, row], point)


@inner
def _collect_g(sweep: Sweep, points: Floats, density: int, tile: int, to: int, room: Room) -> float:
    """Put w G of both precisions into tile `to`, which is no later one. Returns the norm of G."""
    doubles, singles = room.double.fields[density, 1], room.single.fields[density, 1]
    shell_of = sweep.monomials.shell
    whole = 0.0
    for i in range(HEIGHT):
        row = tile * HEIGHT + i
        in_double = row < len(shell_of) and room.double.has_shell[shell_of[row]]
        in_single = row < len(shell_of) and room.single.has_shell[shell_of[row]]
        square = splat(0.0)
        for v in range(VECTORS):
            g = get(doubles[row], v) if in_double else splat(0.0)
            if in_single:
                g += load_as_doubles(singles[row], v * LANES)
            weight = get(points, 3 * VECTORS + v)
            square += g * g * maximum(weight, 0.0 - weight)
            put(doubles[to * HEIGHT + i], v, g * weight)
        whole += total(square)
    return math.sqrt(whole)


@inner
def _add_tile(g: Floats, at: int, length: int, room: Room, out: Floats, following: Floats) -> None:
    """Add to `out` (functions, HEIGHT) the tile of w G at `at`, times `length` rows of φ.

    Meanwhile the same rows of the `following` tile are fetched.
    """
    for j in range(0, length, WIDTH):
        for k in range(WIDTH):
            _fetch_row(following, room.local[room.stairs.function[j + k]])
        sums = add_dots(empty_tile(0.0), g, at, room.values, j * ROW, ROW, VECTORS)
        for k in range(WIDTH):
            place = out[room.local[room.stairs.function[j + k]]]
            for i in range(HEIGHT):
                place[i] += total(sums[WIDTH * i + k])
