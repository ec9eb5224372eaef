"""Up the chain of grids with the charges, and down again with the potentials.

Each level has two fields: its own members, and all finer ones widened.
"""

import math
from typing import Any

import numpy as np

from gvfmm.engine.smooth.convolution import convolve
from gvfmm.engine.smooth.frame import turn, turning_matrix
from gvfmm.engine.smooth.levels import TIGHT, Levels, Sources
from gvfmm.engine.smooth.spreading import Patches, gather_potentials, make_patches, spread_charges
from gvfmm.engine.smooth.transfers import Transfer
from gvfmm.machine.arrays import Floats, aligned_zeros
from gvfmm.machine.memory import require_memory

OWN, FINER = 0, 1
BYTES_PER_POINT = 40  # two fields, their spectra, and a transform under way


def smooth_potentials(sources: Sources, levels: Levels, threads: int) -> Floats:
    """Of all pairs, except that two tight members interact as if both were widened."""
    cloud, density, offset, extra = sources
    require_memory(BYTES_PER_POINT * levels.points, f"{levels.points:,} grid points")
    chain, potential = levels.chain, aligned_zeros(*density.shape)
    patches: dict[tuple[int, int], Patches] = {}
    for index in range(TIGHT, len(chain)):
        if len(members := np.flatnonzero(levels.windows.level == index)):
            key = (0, FINER) if index == TIGHT else (index, OWN)
            patches[key] = make_patches(
                chain[key[0]], levels.windows, members, cloud.degree, offset
            )
    transfers = {}
    for index, (fine, coarse) in enumerate(zip(chain, chain[1:], strict=False)):
        # The tails of a whole field add up, so they are cut where a widened spectrum would be.
        depth = (math.pi / coarse.spacing) ** 2 * coarse.widening / 2 + 8
        for kind in OWN, FINER:
            if (index, kind) in patches or (
                kind == FINER and any(key < (index, OWN) for key in patches)
            ):
                widening = coarse.widening + (fine.narrowing if kind == OWN else -fine.widening)
                transfers[index, kind] = Transfer(fine, coarse, widening, depth)

    matrix = turning_matrix(levels.axes, int(cloud.degree.max()) + extra)
    turned = np.zeros(density.shape[1])
    for rows, out in zip(density, potential, strict=True):
        turn(matrix, rows, offset, cloud.degree, 0, turned, threads)
        fields = _up(levels, patches, transfers, turned, threads)
        turned[:] = 0
        for index in reversed(range(len(chain))):
            for kind, field in enumerate(fields[index]):
                if (index, kind) in transfers:
                    transfers[index, kind].down(fields[index + 1][FINER], field, threads)
                if (index, kind) in patches:
                    gather_potentials(patches[index, kind], field, extra, turned, threads)
            del fields[index + 1 :]
        turn(matrix.T, turned, offset, cloud.degree, extra, out, threads)
    return potential


def _up(
    levels: Levels,
    patches: dict[tuple[int, int], Patches],
    transfers: dict[tuple[int, int], Transfer],
    density: Floats,
    threads: int,
) -> list[list[Any]]:
    """Each level's two potentials, without the part of the levels above it."""
    chain, done = levels.chain, []
    finer: Floats | None = None
    for index, level in enumerate(chain):
        fields: list[Any] = [None, finer]
        finer = None
        for kind in OWN, FINER:
            if (index, kind) in patches:
                fields[kind] = spread_charges(patches[index, kind], density, level.shape, threads)
            if (index, kind) in transfers:
                finer = transfers[index, kind].up(fields[kind], finer, threads)
        if any(field is not None for field in fields):
            convolve(fields, level, 0.0 if level.reach else chain[index + 1].widening, threads)
        done.append(fields)
    return done
