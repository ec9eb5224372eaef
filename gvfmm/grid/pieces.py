"""A moving grid in *pieces*: a few hundred neighbouring points of one atom, their owner.

A piece's sum depends only on where the other atoms are from its owner. So only those are
differentiated, and the owner's derivative is minus the sum of theirs. Its own functions, which
are steep at its points, never need to be.
"""

import threading
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from gvfmm.grid.batches import Batches, make_batches
from gvfmm.grid.jets import COUNTS, fill_jets
from gvfmm.grid.partition_hessian import Partition
from gvfmm.grid.plan import Grid
from gvfmm.grid.space import Layout
from gvfmm.grid.weights import cells_of
from gvfmm.machine.arrays import Floats, Ints, starts
from gvfmm.machine.cores import limited_blas
from gvfmm.machine.jit import kernel
from gvfmm.machine.threads import Share, in_turn, interruptibly
from gvfmm.machine.workspace import Buffers

Space = TypeVar("Space")


@dataclass(frozen=True)
class Piece:
    layout: Layout
    batches: slice
    owner: int
    points: Floats  # (4, points): x, y, z and weight. Those that only fill a batch have no weight
    place: Ints  # by point: in the grid
    shells: Ints  # those that reach it, the largest first
    functions: Ints  # of these shells
    atom: Ints  # by function
    norms: Floats  # by function: that of its shell, as in `survey.py`
    buffers: Buffers  # of the thread that has it

    def jets(self, order: int, kind: Any) -> Floats:
        shape = COUNTS[order], len(self.functions), len(self.place)
        jets = self.buffers.empty("jets", shape, kind)
        fill_jets(self.layout, self.batches.start, self.shells, jets)
        return jets


class Pieces:
    """Of a `grid` that was made from these PySCF `grids`, for which `follows_atoms` holds.

    Products of two functions' norms under `negligible` are left out. A piece has `most` batches.
    """

    def __init__(self, grid: Grid, grids: Any, negligible: float, most: int) -> None:
        self.threads, self.atoms = grid.threads, grid.mol.natm
        self.partition = Partition(cells_of(grids, grid.mol))
        by_atom = [_batches_of(grids, atom, grid.threads) for atom in range(self.atoms)]
        batches = Batches._make(map(np.concatenate, zip(*by_atom, strict=True)))
        self.layout = grid.layout(negligible, [], batches)[0]
        ends = starts(np.array([len(own.volume) for own in by_atom])).tolist()
        self.ranges = [
            (atom, slice(first, min(first + most, ends[atom + 1])))
            for atom in range(self.atoms)
            for first in range(ends[atom], ends[atom + 1], most)
        ]

    def integrate(
        self, job: Callable[[Piece, Space], Floats], make_space: Callable[[], Space]
    ) -> Floats:
        """The sum of the Hessians that `job` returns for the pieces, with each thread's space."""
        sums: list[Floats] = []

        def begin() -> tuple[Floats, Buffers, Space]:
            sums.append(total := np.zeros((self.atoms, 3, self.atoms, 3)))
            return total, Buffers(), make_space()

        def add(own: tuple[Floats, Buffers, Space], share: Share) -> None:
            total, buffers, space = own
            piece = self._piece(*self.ranges[share.rank], buffers)
            if len(piece.shells):
                total += job(piece, space)

        with limited_blas(1):
            interruptibly(in_turn, self.threads, add, len(self.ranges), begin)
        return np.sum(sums, axis=0)

    def _piece(self, owner: int, batches: slice, buffers: Buffers) -> Piece:
        shells, lists = self.layout.shells, self.layout.lists
        entries = slice(lists.start[batches.start], lists.start[batches.stop])
        norms = np.sqrt(np.bincount(lists.shell[entries], lists.norm[entries] ** 2))
        listed = np.argsort(-norms, kind="stable")[: np.count_nonzero(norms)]
        widths = np.diff(shells.functions)[listed]
        return Piece(
            layout=self.layout,
            batches=batches,
            owner=owner,
            points=np.hstack(list(self.layout.batches.points[batches])),
            place=self.layout.batches.place[batches].ravel(),
            shells=listed,
            functions=runs(shells.functions[listed], widths),
            atom=shells.atom[listed].repeat(widths),
            norms=norms[listed].repeat(widths),
            buffers=buffers,
        )


def _batches_of(grids: Any, atom: int, threads: int) -> Batches:
    own = np.flatnonzero(grids.atm_idx == atom)
    batches = make_batches(grids.coords[own], grids.weights[own], threads)
    return batches._replace(place=own[batches.place])


def runs(first: Ints, lengths: Ints) -> Ints:
    """The numbers of these runs, one after another."""
    before = starts(lengths)
    return np.arange(before[-1]) + np.repeat(first - before[:-1], lengths)


class SharedSlopes:
    """Slopes (atoms, 3, n, o) to which any thread may add."""

    def __init__(self, array: Floats) -> None:
        self.array = array
        self._locks = [threading.Lock() for _ in array]

    def add(self, atoms: Iterable[int], functions: Ints, columns: slice, blocks: NDArray) -> None:
        """`blocks` are (atoms, 3, functions, columns)."""
        for atom, block in zip(atoms, np.ascontiguousarray(blocks), strict=True):
            with self._locks[atom]:
                _add_rows(self.array[atom], functions, columns.start, block)


@kernel
def _add_rows(slopes: Floats, functions: Ints, first: int, block: Floats) -> None:
    for axis in range(3):
        for row in range(len(functions)):
            out, given = slopes[axis, functions[row], first:], block[axis, row]
            for column in range(len(given)):
                out[column] += given[column]
