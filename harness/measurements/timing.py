"""The one timer. It keeps compilation out of a sample, and notices other work on the machine."""

import gc
import os
import time
from collections.abc import Callable, Hashable, Mapping
from statistics import fmean
from typing import Any, TypeVar

import numpy as np
import psutil
from numba.core import event
from pyscf import gto

from gvfmm.machine.cores import default_threads, usable_cores
from harness.records import Json, with_samples

T = TypeVar("T")
Phases = Callable[[T], Mapping[str, float]]

SHORT = 0.1  # seconds: quicker work is called again until it has taken this long in all
STOLEN = 0.05  # the share of our threads' time that other processes may take
TICKS = 0.03  # seconds: the system counts CPU time in hundredths, for each core
EVERY_ROUTE = 60  # atoms: enough for `Adaptive` to use its tree or its meshes
_warm: set[Hashable] = set()


def timed(
    work: Callable[[], T], repeats: int = 1, phases: Phases[T] | None = None
) -> tuple[Json, T]:
    """Time `work` inside a measurement.

    Args:
        work: a function without arguments. Work under 0.1 s is repeated, and the mean is taken.
        repeats: the number of samples. A case that takes turns needs only one in each round.
        phases: from the value of `work`, the seconds of its steps by name.

    Returns:
        The fields for the record, and the last value of `work`. The fields are `timings` and
        `disturbed`, with an entry for each sample, and `seconds`, the fastest. Each phase adds
        `<phase>_timings` and `<phase>_seconds`.

    Example:
        >>> fields, value = harness.timed(lambda: sum(range(10**6)), repeats=2)
        >>> len(fields["timings"]), value
        (2, 499999500000)
    """
    result: Json = {}
    for _ in range(repeats):
        last: list[T] = []  # dropped before each sample, or two values would be in memory at once
        result = with_samples(result, _sample(work, phases or (lambda value: {}), last))
    return result, last[0]


def _sample(work: Callable[[], T], phases: Phases[T], last: list[T]) -> Json:
    """One sample, as lists of one entry. The value of `work` is left in `last`.

    Of quick work it is the mean call and not the fastest, since a long build cannot pick its best
    moment either.
    """
    calls: list[dict[str, float]] = []
    start, foreign = time.perf_counter(), foreign_seconds()
    while not calls or time.perf_counter() - start < SHORT:
        seconds = _call(work, last)
        parts = {f"{phase}_timings": spent for phase, spent in phases(last[0]).items()}
        calls.append({"timings": seconds} | parts)
    wall, foreign = time.perf_counter() - start, foreign_seconds() - foreign
    means = {name: [float(f"{fmean(call[name] for call in calls):.6g}")] for name in calls[0]}
    return means | {"disturbed": [is_disturbed(wall, foreign, default_threads())]}


def _call(work: Callable[[], T], last: list[T]) -> float:
    """The seconds of a call during which numba neither compiled nor loaded a kernel."""
    for _ in range(4):
        last.clear()
        gc.collect(0)
        with event.install_recorder("numba:compiler_lock") as compilations:
            start = time.perf_counter()
            last.append(work())
            seconds = time.perf_counter() - start
        if not compilations.buffer:
            return seconds
    raise RuntimeError("every call compiles code, so none can be timed")


def is_disturbed(wall: float, foreign: float, threads: int) -> bool:
    """Did other processes take more than the cores that our threads leave free?"""
    return foreign > TICKS + wall * (max(len(usable_cores()) - threads, 0) + STOLEN * threads)


def foreign_seconds() -> float:
    """A clock of the CPU time on our cores that is not ours, nor that of children that have ended.

    Time that a hypervisor reports as stolen counts.
    """
    every = psutil.cpu_times(percpu=True)
    kinds = ("user", "nice", "system", "irq", "softirq", "steal")
    ours = [every[core] for core in usable_cores() if core < len(every)]
    busy = sum(getattr(times, kind, 0.0) for times in ours for kind in kinds)
    ended = os.times()
    return busy - time.process_time() - ended.children_user - ended.children_system


def warm_up(work: Callable[..., Any], mol: gto.Mole, *settings: Hashable, atoms: int = 1) -> None:
    """Call `work(piece, *settings)`, unless this process has done so for the same kind of piece.

    That loads its kernels. The timer discards a call that loads one, which would double the cost of
    a long calculation. The piece has the `atoms` closest to the first atom, and the closest one of
    each element.
    """
    kind = work, settings, atoms, frozenset(mol.elements), str(mol.basis), mol.cart
    if kind in _warm:
        return
    order = np.linalg.norm(mol.atom_coords() - mol.atom_coord(0), axis=1).argsort(kind="stable")
    of_each_element = np.unique(np.array(mol.elements)[order], return_index=True)[1]
    chosen = np.union1d(order[:atoms], order[of_each_element])
    piece = mol.copy().set(atom=[mol._atom[k] for k in chosen], unit="bohr", charge=0, spin=None)
    if piece.build().spin:  # closed shells and open ones have different kernels
        piece.set(charge=-1, spin=0).build()
    work(piece, *settings)
    _warm.add(kind)
