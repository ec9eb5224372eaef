"""Exchange as an integrand of the grid's driver."""

import math

import numpy as np

from gvfmm.exchange.forces import batch_forces
from gvfmm.exchange.matrices import add_blocks
from gvfmm.exchange.screening import screen_task
from gvfmm.exchange.space import Room, Sweep, make_room, room_size
from gvfmm.exchange.sweep import exchange_batches
from gvfmm.grid.batches import BATCH
from gvfmm.grid.space import Layout
from gvfmm.grid.tasks import Tasks
from gvfmm.machine.arrays import Floats, Ints
from gvfmm.machine.threads import Share
from gvfmm.machine.tiles import HEIGHT


class Sums:
    """Fills `k`, shaped tiled like D, and counts the products that each task has `integrated`.

    For forces it fills `by_atom` (tasks, atoms, 3) and `by_point` (batches, 4, BATCH) too. A task's
    block has room for all tiles, but only as many are touched as its screening lists.
    """

    def __init__(self, layout: Layout, tasks: Tasks, sweep: Sweep, atoms: int) -> None:
        self.layout = layout
        self.tasks = tasks
        self.sweep = sweep
        self.sizes = np.diff(tasks.start) * sweep.dm.doubles[:, :, 0].size
        self.space_size = room_size(layout, sweep)
        self.k = np.zeros(sweep.dm.doubles.shape)
        self.integrated = np.zeros(len(tasks.first), np.int64)
        self.by_atom = np.zeros((len(tasks.first) * sweep.for_forces, atoms, 3))
        self.by_point = np.zeros((len(layout.batches.volume) * sweep.for_forces, 4, BATCH))
        self._listed = np.zeros((len(tasks.first), len(sweep.dm.size)), bool)  # by task and tile

    def make_space(self, memory: Floats) -> Room:
        return make_room(self.layout, self.sweep, memory)

    def fill(self, task: int, room: Room, block: Floats) -> None:
        layout, sweep = self.layout, self.sweep
        first, stop = int(self.tasks.first[task]), int(self.tasks.stop[task])
        selection = screen_task(layout, sweep, first, stop, room)
        self._listed[task, selection.tiles] = True
        functions = self.tasks.function[self.tasks.start[task] : self.tasks.start[task + 1]]
        room.local[functions] = np.arange(len(functions))
        shape = len(self.k), len(selection.tiles), len(functions), HEIGHT
        block = block[: math.prod(shape)].reshape(shape)
        block[:] = 0
        if not sweep.for_forces:
            self.integrated[task] = exchange_batches(
                layout, sweep, selection, first, stop, room, block
            )
            return
        for batch in range(first, stop):
            self.integrated[task] += exchange_batches(
                layout, sweep, selection, batch, batch + 1, room, block
            )
            batch_forces(layout, sweep, batch, room, self.by_atom[task], self.by_point[batch])

    def add(self, first: int, places: Ints, pool: Floats, share: Share) -> None:
        add_blocks(self.tasks, self._listed, self.k, first, places, pool, share)
