"""Which shells matter in each batch, brightest first.

A shell's norm in a batch is a² = Σ_points |w| Σ_m (φ_m² + λ² |∇φ_m|²). By Cauchy and Schwarz, a
pair of shells adds at most a_s a_t ‖D_st‖ electrons to the batch.
"""

import math
from typing import NamedTuple

import numpy as np

from gvfmm.machine.arrays import Floats, Ints, starts
from gvfmm.machine.jit import kernel
from gvfmm.machine.simd import get, maximum, splat, total
from gvfmm.machine.threads import Share, on_threads
from gvfmm.quadrature.batches import VECTORS, Batches
from gvfmm.quadrature.ordering import sort_by
from gvfmm.quadrature.shells import Shells, Terms
from gvfmm.quadrature.values import R0, R1, SQUARE, fill_radial, live_primitives, make_table

_LENGTH = 0.2  # λ in bohr: about |∂e/∂∇ρ| over |∂e/∂ρ| for an energy density e
_CHUNK = 64  # batches to a call


class Lists(NamedTuple):
    start: Ints  # (batches + 1): first entry
    shell: Ints  # by entry
    norm: Floats  # descending within a batch
    depth: Floats  # by batch: a primitive under exp(−depth) is dropped


def survey(shells: Shells, terms: Terms, batches: Batches, faint: float, threads: int) -> Lists:
    """The shells whose norm, times the largest in the batch, exceeds `faint`."""
    count, depth = np.zeros(len(batches.volume), np.int64), np.log(np.sqrt(batches.volume) / faint)
    firsts = range(0, len(count), _CHUNK)
    found = [(np.zeros(0, np.int32), np.zeros(0))] * (len(firsts) + 1)

    def job(share: Share) -> None:
        table, room = make_table(terms), _CHUNK * len(shells.l)  # a shell is listed once a batch
        out = Lists(count, np.empty(room, np.int32), np.empty(room), depth)
        for task in range(share.rank, len(firsts), share.size):
            if not share.stop[0]:
                n = _survey(shells, batches, firsts[task], faint, table, out)
                found[task] = out.shell[:n].copy(), out.norm[:n].copy()

    on_threads(threads, job)
    shell, norm = (np.concatenate(parts) for parts in zip(*found, strict=True))
    return Lists(starts(count), shell, norm, depth)


@kernel
def _survey(
    shells: Shells, batches: Batches, first: int, faint: float, table: Floats, out: Lists
) -> int:
    """Fill `out` for one chunk, with counts in place of starts. Returns the number of entries."""
    used = 0
    for batch in range(first, min(first + _CHUNK, len(batches.volume))):
        listed, keys, n, top = out.shell[used:], out.norm[used:], 0, 0.0
        for shell in range(len(shells.l)):
            live = live_primitives(shells, shell, batches, batch, out.depth[batch])
            if live == 0:
                continue
            fill_radial(shells, shell, live, batches.points, batch, False, table)
            l, square = shells.l[shell], splat(0.0)
            for v in range(VECTORS):
                r2, value, slope = get(table, SQUARE + v), get(table, R0 + v), get(table, R1 + v)
                part = value * value + slope * (r2 * slope + 2.0 * l * value) * _LENGTH**2
                if l > 0:
                    part = part * r2 + value * value * (l * (2 * l + 1) * _LENGTH**2)
                for _ in range(l - 1):
                    part *= r2
                weight = get(batches.points, (4 * batch + 3) * VECTORS + v)
                square += part * maximum(weight, 0.0 - weight)
            norm = math.sqrt(max(total(square), 0.0))
            listed[n], keys[n], top = shell, -norm, max(top, norm)
            n += 1
        kept = 0
        for k in range(n):
            if -keys[k] * top > faint:
                listed[kept], keys[kept] = listed[k], keys[k]
                kept += 1
        sort_by(keys, listed, kept)
        for k in range(kept):
            keys[k] = -keys[k]
        out.start[batch] = kept
        out.depth[batch] += math.log(max(top, faint))
        used += kept
    return used
