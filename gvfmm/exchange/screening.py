"""The pairs of shells that may matter in one task, as in GauXC's sn-LinK.

With a_s the largest norm of shell s in any of the task's batches, and V a bound on a pair's
potential in the box around them, the norms of F and of G in each batch are under

    f_t = Σ_s a_s ‖D_st‖        g_t = Σ_u V_tu f_u

A pair is listed unless these bounds already pass the tests of `potentials.py`. A batch then works
only on the listed pairs, and on the rows of F, G and K that they have.
"""

from typing import NamedTuple

import numpy as np

from gvfmm.exchange.budget import FAINT_TILES, UNLISTED_PAIRS
from gvfmm.exchange.pairs import Box, fall_off
from gvfmm.exchange.space import Room, Sweep
from gvfmm.grid.space import Layout
from gvfmm.machine.arrays import Floats, Ints
from gvfmm.machine.jit import inner, kernel
from gvfmm.machine.lanes import LANES
from gvfmm.machine.simd import peek, splat, total
from gvfmm.machine.tiles import HEIGHT


class Selection(NamedTuple):
    """What the batches of one task work on. Each list is in ascending order."""

    pairs: Ints  # (listed pairs, 4): its two shells, its first product, and the end of its products
    bounds: Floats  # (listed pairs, 2): V, and its `Pairs.terms`
    shells: Ints  # those of the listed pairs
    tiles: Ints  # those of these shells' monomials
    tile_potential: Floats  # by listed tile: the largest V of its pairs, but no more than 1
    f_error: Floats  # by listed tile: an error in F that the energy does not feel
    unspent: float  # the part of a batch's `Budget.pairs` that the unlisted pairs leave


def screen_task(layout: Layout, sweep: Sweep, first: int, stop: int, room: Room) -> Selection:
    """For these batches. The list of pairs lies in `room`."""
    entries = slice(layout.lists.start[first], layout.lists.start[stop])
    a = np.zeros(len(layout.shells.l))
    _keep_largest(layout.lists.shell[entries], layout.lists.norm[entries], a)
    f = np.zeros(len(a))
    _bound_f(sweep, np.flatnonzero(a), a, f)
    return select_pairs(layout, sweep, slice(first, stop), a.max(), f, room)


def select_pairs(
    layout: Layout, sweep: Sweep, batches: slice, top: float, f: Floats, room: Room
) -> Selection:
    """The same from bounds on the largest norm of a function, and on each shell's F."""
    low = layout.batches.low[batches].min(axis=0)
    high = layout.batches.high[batches].max(axis=0)
    g, strongest = np.zeros((2, len(f)))
    count, spent = _list_pairs(sweep, (tuple(low), tuple(high)), top, f, room, g, strongest)
    # By tile, from its rows
    edges = np.arange(0, len(sweep.monomials.shell), HEIGHT)
    g_by_tile = np.add.reduceat(g[sweep.monomials.shell], edges)
    potential_by_tile = np.maximum.reduceat(strongest[sweep.monomials.shell], edges)
    tiles = np.flatnonzero(potential_by_tile)
    return Selection(
        pairs=room.pairs[:count],
        bounds=room.bounds[:count],
        shells=np.flatnonzero(strongest),
        tiles=tiles,
        tile_potential=np.minimum(potential_by_tile[tiles], 1.0),
        f_error=FAINT_TILES * sweep.budget.f / (len(tiles) * np.maximum(g_by_tile[tiles], 1e-100)),
        unspent=1 - spent,
    )


@kernel
def _keep_largest(shells: Ints, norms: Floats, a: Floats) -> None:
    for entry in range(len(shells)):
        a[shells[entry]] = max(a[shells[entry]], norms[entry])


@inner
def _tiles_of(first_monomial: Ints, shell: int) -> range:
    return range(first_monomial[shell] // HEIGHT, (first_monomial[shell + 1] - 1) // HEIGHT + 1)


@kernel
def _bound_f(sweep: Sweep, reaching: Ints, a: Floats, f: Floats) -> None:
    """A shell takes the bounds of all the tiles that it has rows in."""
    last_tile = -1
    bound = 0.0
    for shell in range(len(f)):
        for tile in _tiles_of(sweep.pairs.first, shell):
            if tile != last_tile:
                last_tile = tile
                bound = 0.0
                for k in range(len(reaching)):
                    s = peek(reaching, k)
                    bound += peek(sweep.dm.size[tile], s) * peek(a, s)
            f[shell] += bound


@kernel
def _list_pairs(
    sweep: Sweep,
    box: Box,
    top: float,
    f: Floats,
    room: Room,
    g: Floats,
    strongest: Floats,
) -> tuple[int, float]:
    """Returns their number, and the part of `Budget.pairs` that the others take.

    `top` is the largest a. `strongest` gets the largest V of each shell's listed pairs.
    """
    pairs = sweep.pairs
    listed = room.pairs
    budget = sweep.budget
    per_element = top / budget.in_pairs
    least_energy = UNLISTED_PAIRS * budget.pairs * min(1 / max(len(listed), 1), budget.first_term)
    per_energy = 1 / least_energy
    count = 0
    spent = 0.0
    for pair in range(len(pairs.peak)):
        s, t = peek(pairs.shells, 2 * pair), peek(pairs.shells, 2 * pair + 1)
        f_s, f_t = peek(f, s), peek(f, t)
        importance = max(max(f_s, f_t) * per_element, f_s * f_t * per_energy)
        potential = peek(pairs.peak, pair)
        if potential * importance > 1:
            potential = min(potential, _potential_in_box(sweep, pair, box))
        if not potential * importance > 1:
            spent += potential * f_s * f_t
            continue
        listed[count, 0], listed[count, 1] = s, t
        listed[count, 2], listed[count, 3] = pairs.start[pair], pairs.start[pair + 1]
        room.bounds[count, 0] = potential
        room.bounds[count, 1] = pairs.terms[pair, int(sweep.for_forces)]
        g[s] += potential * f_t
        g[t] += potential * f_s
        strongest[s] = max(strongest[s], potential)
        strongest[t] = max(strongest[t], potential)
        count += 1
    return count, spent / budget.pairs


@inner
def _potential_in_box(sweep: Sweep, pair: int, box: Box) -> float:
    potential = splat(0.0)
    stop = sweep.pairs.start[pair + 1]
    for first in range(sweep.pairs.start[pair], stop, LANES):
        potential += fall_off(sweep.pairs.charges, first, stop, box, sweep.for_forces)[1]
    return total(potential)
