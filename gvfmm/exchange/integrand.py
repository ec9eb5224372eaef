"""Exchange as an integrand of the grid's driver."""

import numpy as np

from gvfmm.exchange.forces import batch_forces
from gvfmm.exchange.space import Room, Sweep, make_room, room_size
from gvfmm.exchange.sweep import add_blocks, exchange_batch
from gvfmm.grid.batches import BATCH
from gvfmm.grid.space import Layout
from gvfmm.grid.tasks import Tasks
from gvfmm.machine.arrays import Floats, Ints
from gvfmm.machine.threads import Share
from gvfmm.machine.tiles import HEIGHT


class Sums:
    """Fills `k`, shaped like `sweep.dm`, and counts the products that each task has `integrated`.

    For forces it fills `by_atom` (tasks, atoms, 3) and `by_point` (batches, 4, BATCH) too.
    """

    def __init__(self, layout: Layout, tasks: Tasks, sweep: Sweep, atoms: int) -> None:
        self.layout, self.tasks, self.sweep = layout, tasks, sweep
        self.k, self.integrated = np.zeros(sweep.dm.shape), np.zeros(len(tasks.first), np.int64)
        self.sizes = np.diff(tasks.start) * self.k[:, :, 0].size
        self.space_size = room_size(layout, sweep)
        self.by_atom = np.zeros((len(tasks.first) * sweep.for_forces, atoms, 3))
        self.by_point = np.zeros((len(layout.batches.volume) * sweep.for_forces, 4, BATCH))

    def make_space(self, memory: Floats) -> Room:
        return make_room(self.layout, self.sweep, memory)

    def fill(self, task: int, room: Room, block: Floats) -> None:
        layout, sweep, tasks = self.layout, self.sweep, self.tasks
        functions = tasks.function[tasks.start[task] : tasks.start[task + 1]]
        room.local[functions], block[:] = np.arange(len(functions)), 0
        block = block.reshape(*self.k.shape[:2], len(functions), HEIGHT)
        for batch in range(tasks.first[task], tasks.stop[task]):
            self.integrated[task] += exchange_batch(layout, sweep, batch, room, block)
            if sweep.for_forces:
                batch_forces(layout, sweep, batch, room, self.by_atom[task], self.by_point[batch])

    def add(self, first: int, places: Ints, pool: Floats, share: Share) -> None:
        add_blocks(self.tasks, self.k.reshape(-1, *self.k.shape[2:]), first, places, pool, share)
