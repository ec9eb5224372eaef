"""Which shells matter in each batch, largest first.

A shell's norm in a batch is a² = Σ_points |w| Σ_m (φ_m² + λ² |∇φ_m|²). By Cauchy and Schwarz, a
pair of shells adds at most a_s a_t ‖D_st‖ electrons to the batch.
"""

import math
from typing import NamedTuple

import numpy as np

from gvfmm.gaussians.shells import Shells
from gvfmm.grid.batches import VECTORS, Batches
from gvfmm.grid.ordering import sort_by
from gvfmm.grid.radial import live_primitives, radial_parts
from gvfmm.machine.arrays import Floats, Ints, starts
from gvfmm.machine.jit import inner, kernel
from gvfmm.machine.simd import get, maximum, splat, total
from gvfmm.machine.threads import Share, in_turn
from gvfmm.machine.tiles import HEIGHT

LENGTH = 0.2  # λ in bohr: about |∂e/∂∇ρ| over |∂e/∂ρ| for an energy density e
_CHUNK = 64  # batches to a call, at most
# Costs only order the tasks. In units of a pair of functions: one function, and the functional
_ROW_COST, _BATCH_COST = 30, 4000
_USUAL = 1000.0  # times `negligible`: about where the products of norms are cut off


class Lists(NamedTuple):
    start: Ints  # (batches + 1): first entry
    shell: Ints  # by entry
    norm: Floats  # descending within a batch
    depth: Floats  # by batch: a primitive under exp(−depth) is dropped
    cost: Ints  # by batch
    most_shells: int  # of any batch
    most_rows: int  # of any batch, in whole tiles


def survey(shells: Shells, batches: Batches, negligible: float, threads: int) -> Lists:
    """The shells whose norm, times the largest in the batch, exceeds `negligible`."""
    depth = np.log(np.sqrt(batches.volume) / negligible)
    counts = np.zeros((3, len(depth)), np.int64)
    chunk = min(1 + len(depth) // (4 * threads), _CHUNK)

    def make_space() -> tuple[Ints, Floats]:
        room = chunk * len(shells.l)  # a shell is listed once a batch
        return np.empty(room, np.int32), np.empty(room)

    def job(space: tuple[Ints, Floats], share: Share) -> tuple[Ints, Floats]:
        first, stop = share.rank * chunk, min((share.rank + 1) * chunk, len(depth))
        used = _survey(shells, batches, first, stop, negligible, *space, depth, counts)
        return space[0][:used].copy(), space[1][:used].copy()

    found = in_turn(threads, job, max(-(-len(depth) // chunk), 1), make_space)
    shell, norm = (np.concatenate(parts) for parts in zip(*found, strict=True))
    most_shells, most_rows = counts[:2].max(1, initial=0).tolist()
    most_rows += -most_rows % HEIGHT
    return Lists(starts(counts[0]), shell, norm, depth, counts[2], most_shells, most_rows)


@kernel
def _survey(
    shells: Shells,
    batches: Batches,
    first: int,
    stop: int,
    negligible: float,
    found: Ints,
    norms: Floats,
    depth: Floats,
    counts: Ints,
) -> int:
    """Returns the number of entries. `counts` gets each batch's shells, rows and cost."""
    used = 0
    for batch in range(first, stop):
        listed, keys, n, top = found[used:], norms[used:], 0, 0.0
        for shell in range(len(shells.l)):
            live = live_primitives(shells, shell, batches, batch, depth[batch])
            if live > 0:
                norm = _norm(shells, shell, live, batches.points, batch)
                listed[n], keys[n], top = shell, -norm, max(top, norm)
                n += 1
        kept = 0
        for k in range(n):
            if -keys[k] * top > negligible:
                listed[kept], keys[kept] = listed[k], keys[k]
                kept += 1
        sort_by(keys, listed, kept)
        for k in range(kept):
            keys[k] = -keys[k]
        rows, pairs = _count(shells.functions, listed, keys, kept, _USUAL * negligible)
        counts[0, batch], counts[1, batch] = kept, rows
        counts[2, batch] = pairs + _ROW_COST * rows + _BATCH_COST
        depth[batch] += math.log(max(top, negligible))
        used += kept
    return used


@inner
def _norm(shells: Shells, shell: int, live: int, points: Floats, batch: int) -> float:
    l, square = shells.l[shell], splat(0.0)
    for v in range(4 * batch * VECTORS, (4 * batch + 1) * VECTORS):
        r2, value, slope, _ = radial_parts(shells, shell, live, points, v)
        part = value * value + slope * (r2 * slope + 2.0 * l * value) * LENGTH**2
        if l > 0:
            part = part * r2 + value * value * (l * (2 * l + 1) * LENGTH**2)
        for _power in range(l - 1):
            part *= r2
        weight = get(points, v + 3 * VECTORS)
        square += part * maximum(weight, 0.0 - weight)
    return math.sqrt(max(total(square), 0.0))


@inner
def _count(functions: Ints, listed: Ints, norm: Floats, n: int, least: float) -> tuple[int, int]:
    """The functions of `n` shells, and their pairs whose norms have a product over `least`."""
    rows = pairs = partners = t = 0
    for s in range(n - 1, -1, -1):
        while t < n and norm[s] * norm[t] > least:
            partners, t = partners + functions[listed[t] + 1] - functions[listed[t]], t + 1
        width = functions[listed[s] + 1] - functions[listed[s]]
        rows, pairs = rows + width, pairs + width * partners
    return rows, pairs
