"""G = A F at the points of one piece of the grid, for any F that is given as an array.

F is in single precision, with a row for each monomial, and is scaled like the jets of `grid`.
"""

from typing import NamedTuple

import numpy as np

from gvfmm.exchange.budget import Budget
from gvfmm.exchange.matrices import Monomials, Tiled
from gvfmm.exchange.pairs import Pairs
from gvfmm.exchange.potentials import fill_g
from gvfmm.exchange.radial import Operator
from gvfmm.exchange.recurrences import pair_routines
from gvfmm.exchange.screening import Selection, select_pairs
from gvfmm.exchange.space import Room, Sweep, make_room, room_size
from gvfmm.gaussians.shells import Shells
from gvfmm.grid.batches import BATCH, VECTORS
from gvfmm.grid.pieces import Piece, runs
from gvfmm.grid.space import Layout
from gvfmm.machine.arrays import Floats, Ints, aligned_empty
from gvfmm.machine.jit import inner, kernel
from gvfmm.machine.lanes import LANES
from gvfmm.machine.simd import (
    get,
    lanes_of,
    largest,
    load_as_doubles,
    put,
    splat,
    total,
    where_less,
)
from gvfmm.machine.tiles import HEIGHT


class Applied(NamedTuple):
    rows: Ints  # the monomials that have a G
    g: Floats  # (passes, stack, rows, points)
    gradients: Floats  # (passes, atoms, 3): those of Σ w F·A F at fixed F, if these are wanted


class Potentials:
    """Between these `shells`, for stacks of at most `stack`. `pairs` has all that will be used.

    With a `most_lb`, for the pairs of `raised.py`, the gradients are summed too.
    """

    def __init__(
        self,
        layout: Layout,
        shells: Shells,
        pairs: Pairs,
        operator: Operator,
        budget: Budget,
        single: float,
        stack: int,
        most_lb: int | None = None,
    ) -> None:
        self.layout = layout._replace(shells=shells)
        for_forces, none = most_lb is not None, np.zeros(0)
        shell = np.repeat(np.arange(len(shells.l)), np.diff(pairs.first))
        shape = stack, -(-len(shell) // HEIGHT), 0, HEIGHT  # there is no D, but its shape counts
        self.sweep = Sweep(
            pairs=pairs,
            monomials=Monomials(shell[:0], shell[:0], none, shell),
            routines=pair_routines(shells.l, for_forces, np.inf if most_lb is None else most_lb),
            operator=operator,
            dm=Tiled(np.zeros(shape), np.zeros(shape, np.float32), np.zeros((0, 0), np.float32)),
            spread=none,
            budget=budget,
            for_forces=for_forces,
            single=single,
        )

    def make_room(self) -> Room:
        room = make_room(self.layout, self.sweep, aligned_empty(room_size(self.layout, self.sweep)))
        room.is_single[:] = True
        return room

    def sizes(self, f: Floats, shells: slice) -> Floats:
        """The largest norm of each of these shells' F, (..., their monomials, points)."""
        first = self.sweep.pairs.first[shells]
        squares = np.add.reduceat(np.einsum("...g,...g->...", f, f), first - first[0], axis=-1)
        return np.sqrt(squares.reshape(-1, len(first)).max(axis=0))

    def apply(
        self,
        piece: Piece,
        room: Room,
        f: Floats,
        sizes: Floats,
        more: tuple[Pairs, int, Floats] | None = None,
    ) -> Applied:
        """For a stack `f` (stack, plain monomials, points), and the `sizes` of all shells.

        `more` has some of the pairs, the first of their other monomials, and an F of these for
        each of some passes: (passes, stack, monomials, points).
        """
        pairs, first, others = more or (self.sweep.pairs, 0, f[None, :, :0].copy())
        sweep, stack = self.sweep._replace(pairs=pairs), len(f)
        room = room._replace(
            double=room.double._replace(fields=room.double.fields[:stack]),
            single=room.single._replace(fields=room.single.fields[:stack]),
        )
        selection = select_pairs(self.layout, sweep, piece.batches, piece.norms[0], sizes, room)
        rows = runs(pairs.first[selection.shells], np.diff(pairs.first)[selection.shells])
        out = Applied(
            rows=rows,
            g=piece.buffers.empty("G", (len(others), stack, len(rows), f.shape[2]), np.float32),
            gradients=np.zeros((len(others), len(room.has_pull), 3)),
        )
        if len(rows):
            _apply(self.layout, sweep, selection, piece.batches.start, room, f, others, first, out)
        return out


@kernel
def _apply(
    layout: Layout, sweep: Sweep, selection: Selection, first_batch: int, room: Room, f: Floats,
    others: Floats, first_other: int, out: Applied,
) -> None:  # fmt: skip
    for slot in range(f.shape[2] // BATCH):
        batch = first_batch + slot
        is_reached = layout.lists.start[batch] < layout.lists.start[batch + 1]
        for turn in range(len(others)):
            for shell in selection.shells:
                first, stop = sweep.pairs.first[shell], sweep.pairs.first[shell + 1]
                if first >= f.shape[1]:
                    _load(others[turn], first - first_other, first, stop, slot, shell, room)
                elif turn == 0:
                    _load(f, first, first, stop, slot, shell, room)
                room.double.has_shell[shell] = room.single.has_shell[shell] = 0
            if is_reached:
                fill_g(layout, sweep, selection, batch, room)
            for row in range(len(out.rows)):
                _unload(
                    sweep.monomials.shell[out.rows[row]],
                    out.rows[row],
                    room,
                    out.g[turn],
                    row,
                    slot,
                )
            if sweep.for_forces:
                _take_pulls(layout.batches.points[batch, 3], room, out.gradients[turn])


@inner
def _load(f: Floats, at: int, first: int, stop: int, slot: int, shell: int, room: Room) -> None:
    """A shell's F in one batch, from row `at` on, and a bound on its norm."""
    vectors, most = BATCH // lanes_of(f), 0.0
    for density in range(len(f)):
        squares = get(f, 0) * 0.0
        for row in range(stop - first):
            given, to = f[density, at + row], room.single.fields[density, 0, first + row]
            for v in range(vectors):
                value = get(given, slot * vectors + v)
                put(to, v, value)
                squares += value * value
        most = max(most, largest(squares))
    room.norms[shell] = np.sqrt(most * lanes_of(f))


@inner
def _unload(shell: int, monomial: int, room: Room, g: Floats, row: int, slot: int) -> None:
    vectors = BATCH // lanes_of(g)
    for density in range(len(g)):
        to, singles = g[density, row, slot * BATCH :], room.single.fields[density, 1, monomial]
        for v in range(vectors):
            if room.single.has_shell[shell]:
                put(to, v, get(singles, v))
            else:
                put(to, v, 0.0)
        for point in range(BATCH if room.double.has_shell[shell] else 0):
            to[point] += room.double.fields[density, 1, monomial, point]


@inner
def _take_pulls(weights: Floats, room: Room, gradient: Floats) -> None:
    """F has the weights already, but not their signs."""
    for atom in range(len(room.has_pull)):
        for axis in range(3 if room.has_pull[atom] else 0):
            doubles, singles = room.double.pull[atom, 1 + axis], room.single.pull[atom, 1 + axis]
            whole = splat(0.0)
            for v in range(VECTORS):
                pull = get(doubles, v) + load_as_doubles(singles, v * LANES)
                whole += where_less(get(weights, v), 0.0, 0.0 - pull, pull)
            gradient[atom, axis] += 2 * total(whole)
            for point in range(BATCH):
                doubles[point] = singles[point] = 0.0
        room.has_pull[atom] = False
