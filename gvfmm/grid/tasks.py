"""Runs of neighbouring batches as tasks, the costliest first, each with the functions it meets."""

from typing import NamedTuple

import numpy as np

from gvfmm.gaussians.shells import Shells
from gvfmm.grid.survey import Lists
from gvfmm.machine.arrays import Ints, starts
from gvfmm.machine.jit import kernel

MOST_BATCHES = 64  # in a task: enough to hide the cost of Python and of the task's block
_LEAST_BATCHES = 4
_FINEST = 32  # the last tasks are this part of a thread's work


class Tasks(NamedTuple):
    first: Ints  # by task: its batches are first, ..., stop − 1
    stop: Ints
    start: Ints  # (tasks + 1): first entry of `function`
    function: Ints  # ascending within a task


def make_tasks(shells: Shells, lists: Lists, threads: int) -> Tasks:
    before = np.concatenate([[0], np.cumsum(lists.cost)])
    edges = _cut(before, threads)
    order = np.argsort(-np.diff(before[edges]), kind="stable")
    first, stop = edges[order], edges[order + 1]
    met = np.zeros((len(order), len(shells.l)), bool)
    _mark(lists, first, stop, met)
    met = np.repeat(met, np.diff(shells.functions), axis=1)
    return Tasks(first, stop, starts(met.sum(1)), np.flatnonzero(met) % met.shape[1])


def _cut(before: Ints, threads: int) -> Ints:
    """Each task takes half of a thread's part of what is left, so small ones even out the end."""
    edges, batches, total = [0], len(before) - 1, before[-1]
    least = min(_LEAST_BATCHES, 1 + batches // threads)
    while (first := edges[-1]) < batches:
        cost = max((total - before[first]) / 2, total / _FINEST) / threads
        count = int(before.searchsorted(before[first] + cost)) - first if threads > 1 else batches
        edges.append(min(first + min(max(count, least), MOST_BATCHES), batches))
    return np.array(edges)


@kernel
def _mark(lists: Lists, first: Ints, stop: Ints, met: Ints) -> None:
    for task in range(len(first)):
        for entry in range(lists.start[first[task]], lists.start[stop[task]]):
            met[task, lists.shell[entry]] = True
