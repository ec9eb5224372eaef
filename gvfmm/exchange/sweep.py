"""The sum over a task's batches:   F = φ D,   G = A F at each point,   K = Σ w φ G.

The two products of matrices take a tile in single precision if its rounding is under the error that
the tile is allowed.
"""

import math

from gvfmm.exchange.potentials import fill_g
from gvfmm.exchange.rows import TINY, add_overlaps, copy_row, doubles_of, multiply
from gvfmm.exchange.screening import Selection
from gvfmm.exchange.space import Room, Side, Sweep
from gvfmm.grid.angular import VALUES
from gvfmm.grid.batches import BATCH, ROW, VECTORS
from gvfmm.grid.space import Layout
from gvfmm.grid.staircase import drop_smallest, lay_out
from gvfmm.grid.values import apply, prepare
from gvfmm.machine.arrays import Floats, Ints
from gvfmm.machine.jit import inner, kernel
from gvfmm.machine.simd import get, maximum, peek, put, splat, total
from gvfmm.machine.tiles import HEIGHT, WIDTH, prefetch

# An element's limits in the two products of matrices, over that in a pair: they have fewer terms.
_FOR_F, _FOR_K = 3.0, 3.0
_SIGNLESS = 8.0  # the most that the tiles' roundings gain, in the energy, by having no common sign
_FLUSHED = 1e9 * TINY  # a term this large is rounded by as much as the tiny ones that are lost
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
    `room.double.fields`, with the tiles of `room.g_tiles` moved together, and on the other side too
    if `room.is_all_single`.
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
    values, radial = room.double.values, room.double.radial
    for s in range(count):
        rows = values, room.stairs.row[s] * ROW
        prepare(layout, batch, s, 2, radial)
        apply(layout, VALUES, batch, s, radial, rows, rows, (room.double.spare, 0), (0, 0))
    for v in range(room.stairs.row[count] * ROW, n * ROW):
        put(values, v, splat(0.0))
    for row in range(n):
        copy_row(values, row, room.single.values)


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
    signless = min(math.sqrt(len(selection.tiles)), _SIGNLESS)
    for slot in range(len(selection.tiles)):
        tile = selection.tiles[slot]
        in_element = for_elements / selection.tile_potential[slot]
        in_energy = max(for_energy, selection.f_error[slot])
        allowed = min(in_element, in_energy)
        kept, _ = drop_smallest(sweep.dm.size[tile], shell, norm, len(shell), allowed)
        length = room.stairs.row[kept]
        bound = 0.0
        for s in range(kept):
            bound += peek(sweep.dm.size[tile], peek(shell, s)) * peek(norm, s)
        room.f_bound[tile] = bound
        if length == 0 and room.is_zero[tile]:
            continue
        room.is_zero[tile] = length == 0
        rounding = min(in_element, max(in_energy, for_energy * signless))
        room.is_single[tile] = length == 0 or bound + _FLUSHED < rounding * sweep.single
        tiles = tile, selection.tiles[min(slot + 1, len(selection.tiles) - 1)]
        points = layout.batches.points[batch]
        if room.is_single[tile]:
            _multiply(sweep.dm.singles, tiles, length, points, room, room.single)
        else:
            _multiply(sweep.dm.doubles, tiles, length, points, room, room.double)


@inner
def _multiply(
    dms: Floats, tiles: tuple[int, int], length: int, points: Floats, room: Room, side: Side
) -> None:
    """A tile of F, from `length` rows of φ. Meanwhile D is fetched for the following tile."""
    tile, following = tiles
    functions = room.stairs.function
    for density in range(len(dms)):
        f = side.fields[density, 0]
        for k in range(length):
            _fetch_row(dms[density, following], peek(functions, k))
        multiply(dms[density, tile], functions, length, side.values, f, tile * HEIGHT)
        for row in range(tile * HEIGHT, (tile + 1) * HEIGHT):
            room.squares[density, row] = _weighted_square(points, f, row)


@inner
def _fetch_row(tile: Floats, function: int) -> None:
    """Of a tiled matrix. It may lie in two cache lines."""
    prefetch(tile, function * HEIGHT)
    prefetch(tile, function * HEIGHT + HEIGHT - 1)


@inner
def _weighted_square(points: Floats, rows: Floats, row: int) -> float:
    """Σ |w| x²."""
    square = splat(0.0)
    for v in range(VECTORS):
        weight = get(points, 3 * VECTORS + v)
        x = doubles_of(rows, row, v)
        square += x * x * maximum(weight, 0.0 - weight)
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
    room.is_all_single[0] = True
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
            needed = drop_smallest(sweep.dm.size[tile], shell, norm, count, for_energy / size)[0]
            while count > needed and not norm[count - 1] * size > _FOR_K * sweep.budget.element:
                count -= 1
            following = min(slot + 1, len(selection.tiles) - 1)
            _fetch_g(sweep, density, selection.tiles[following], room)
            given = (
                density,
                to,
                room.stairs.row[count],
                room,
                block[density, slot],
                block[density, following],
            )
            if _rounds_well(sweep, size, norm[0], room.f_bound[tile]):
                for row in range(to * HEIGHT, (to + 1) * HEIGHT):
                    copy_row(room.double.fields[density, 1], row, room.single.fields[density, 1])
                _add_tile(room.single, *given)
            else:
                room.is_all_single[0] = False
                _add_tile(room.double, *given)
    room.g_tiles[0] = found


@inner
def _rounds_well(sweep: Sweep, g: float, top: float, f: float) -> bool:
    """Whether K may take a tile in single precision, from the norms of its G, of φ and of its F."""
    for_elements = g * top + _FLUSHED < _FOR_K * sweep.budget.element * sweep.single
    return for_elements and (g + _FLUSHED) * f < _SIGNLESS * sweep.budget.k * sweep.single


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
                g += doubles_of(singles, row, v)
            weight = get(points, 3 * VECTORS + v)
            square += g * g * maximum(weight, 0.0 - weight)
            put(doubles[to * HEIGHT + i], v, g * weight)
        whole += total(square)
    return math.sqrt(whole)


@inner
def _add_tile(
    side: Side, density: int, tile: int, length: int, room: Room, out: Floats, following: Floats
) -> None:
    """Add to `out` (functions, HEIGHT) a tile of w G, times `length` rows of φ.

    Meanwhile the same rows of the `following` tile are fetched.
    """
    g = side.fields[density, 1]
    for j in range(0, length, WIDTH):
        first = peek(room.local, peek(room.stairs.function, j))
        second = peek(room.local, peek(room.stairs.function, j + 1))
        _fetch_row(following, first)
        _fetch_row(following, second)
        add_overlaps(g, tile * HEIGHT, side.values, j, out, first, second)
