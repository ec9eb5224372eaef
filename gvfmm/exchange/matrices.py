"""Matrices on their way in and out: over functions outside, and over monomials in the kernels.

The monomials of all shells are numbered in a row, and cut into tiles of `HEIGHT`. A stack of
matrices over functions and monomials is *tiled*: (stack, tiles, functions, HEIGHT). The monomials
that fill the last tile have no terms, so their elements are zero.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from gvfmm.exchange.rows import TINY
from gvfmm.gaussians.monomials import powers
from gvfmm.gaussians.shells import Shells, polynomials
from gvfmm.grid.tasks import Tasks
from gvfmm.machine.arrays import Floats, Ints
from gvfmm.machine.jit import kernel
from gvfmm.machine.simd import peek
from gvfmm.machine.threads import Share, in_parallel
from gvfmm.machine.tiles import HEIGHT

_STRIP = 16  # shells or functions that are transposed together, so that whole cache lines are used
_LEAST = 2**14  # elements for which a thread is worth waking


class Monomials(NamedTuple):
    """The coefficient of each monomial in each basis function."""

    terms: Ints  # (tiles × HEIGHT + 1): first term
    function: Ints  # by term
    coefficient: Floats  # by term
    shell: Ints  # by monomial, without those that fill the last tile


def list_monomials(shells: Shells) -> Monomials:
    blocks = {
        l: np.array([[one.get(p, 0.0) for one in polynomials(l, shells.cart)] for p in powers(l)])
        for l in set(shells.l.tolist())
    }
    in_order = [blocks[l] for l in shells.l.tolist()]
    matrix = sparse.csr_array(sparse.block_diag(in_order))
    matrix.eliminate_zeros()
    return Monomials(
        terms=np.pad(matrix.indptr, (0, -matrix.shape[0] % HEIGHT), "edge").astype(np.int64),
        function=matrix.indices.astype(np.int64),
        coefficient=matrix.data,
        shell=np.repeat(np.arange(len(in_order)), [len(block) for block in in_order]),
    )


class Tiled(NamedTuple):
    """A stack of density matrices."""

    doubles: Floats
    singles: Any
    size: Any  # (tiles, shells), single precision: its largest norm on each block


def to_tiles(dms: Floats, monomials: Monomials, shells: Shells, threads: int) -> Tiled:
    dms = np.require(dms, float, ["C", "ALIGNED", "WRITEABLE"])
    tiles = len(monomials.terms) // HEIGHT
    shape = len(dms), tiles, dms.shape[1], HEIGHT
    size = np.zeros((tiles, len(shells.l)), np.float32)
    tiled = Tiled(np.empty(shape), np.empty(shape, np.float32), size)
    in_parallel(_few(threads, dms), _to_tiles, dms, monomials, shells.functions, tiled)
    return tiled


def add_from_tiles(tiled: Floats, monomials: Monomials, matrices: Floats, threads: int) -> None:
    """Add the transpose of `to_tiles` to a stack (matrices, n, n)."""
    in_parallel(_few(threads, tiled), _from_tiles, tiled, monomials, matrices)


def _few(threads: int, stack: Floats) -> int:
    return min(threads, 1 + stack.size // _LEAST)


@kernel
def _to_tiles(
    dms: Floats, monomials: Monomials, functions: Ints, tiled: Tiled, share: Share
) -> None:
    size = tiled.size
    tiles, shells = size.shape
    for strip in range(share.rank * _STRIP, shells, share.size * _STRIP):
        for density in range(len(dms)):
            for tile in range(tiles):
                for shell in range(strip, min(strip + _STRIP, shells)):
                    square = 0.0
                    for row in range(functions[shell], functions[shell + 1]):
                        for i in range(HEIGHT):
                            monomial = tile * HEIGHT + i
                            value = 0.0
                            for k in range(
                                monomials.terms[monomial], monomials.terms[monomial + 1]
                            ):
                                element = peek(dms[density, row], peek(monomials.function, k))
                                value += element * peek(monomials.coefficient, k)
                            tiled.doubles[density, tile, row, i] = value
                            tiled.singles[density, tile, row, i] = value * (abs(value) > TINY)
                            square += value * value
                    size[tile, shell] = max(size[tile, shell], math.sqrt(square))


@kernel
def _from_tiles(tiled: Floats, monomials: Monomials, matrices: Floats, share: Share) -> None:
    n = matrices.shape[1]
    for strip in range(share.rank * _STRIP, n, share.size * _STRIP):
        for density in range(len(tiled)):
            for monomial in range(len(monomials.shell)):
                tile = tiled[density, monomial // HEIGHT]
                for k in range(monomials.terms[monomial], monomials.terms[monomial + 1]):
                    for row in range(strip, min(strip + _STRIP, n)):
                        term = tile[row, monomial % HEIGHT] * monomials.coefficient[k]
                        matrices[density, row, monomials.function[k]] += term


@kernel
def add_blocks(
    tasks: Tasks,
    listed: Any,
    tiled: Floats,
    first: int,
    places: Ints,
    pool: Floats,
    share: Share,
) -> None:
    """`Integrand.add` for a tiled stack. Each share has its own tiles.

    A task's block is tiled too, over its own functions and the tiles that are `listed` for it.
    """
    for task in range(first, first + len(places) - 1):
        functions = tasks.function[tasks.start[task] : tasks.start[task + 1]]
        at = places[task - first]
        for density in range(len(tiled)):
            for tile in range(listed.shape[1]):
                if not listed[task, tile]:
                    continue
                for own in range(len(functions) if tile % share.size == share.rank else 0):
                    place = tiled[density, tile, functions[own]]
                    for i in range(HEIGHT):
                        place[i] += peek(pool, at + own * HEIGHT + i)
                at += len(functions) * HEIGHT
