"""Which points of a grid matter to some basis function: max_i |w φ_i| > threshold.

A shell's largest function lies between 3^(−l/2) and 1 times |R₀| r^l. That settles nearly every
point, and mostly with one shell: the one that settled the point before. PySCF evaluates the rest.
"""

import math

import numpy as np
from pyscf import gto

from gvfmm.gaussians.basis import read_sites
from gvfmm.gaussians.shells import Shells, list_shells
from gvfmm.machine.arrays import Floats, Ints
from gvfmm.machine.cores import default_threads
from gvfmm.machine.jit import inner, kernel
from gvfmm.machine.threads import Share, in_pieces, interruptibly

_FAINT, _IN_DOUBT, _BRIGHT = range(3)
_SPARED = 0.1  # the part of a shell's least exponent that outweighs r^l
_POINTS = 8192  # in a share
_RUN = 256  # points, mostly neighbours in PySCF's order, that share a list of shells
_ELEMENTS = 2**21  # points times functions, in one call to PySCF


def is_bright(
    mol: gto.Mole, coords: Floats, weights: Floats, threshold: float, threads: int | None = None
) -> Ints:
    """For each point, whether a basis function times the weight exceeds a positive `threshold`."""
    shells, verdicts = list_shells(read_sites(mol)), np.empty(len(weights), np.int64)
    envelopes, scales = _envelopes(shells), np.abs(weights) / threshold
    coords = np.ascontiguousarray(coords)

    def job(share: Share) -> None:
        some, listed = (
            slice(share.rank * _POINTS, (share.rank + 1) * _POINTS),
            np.empty_like(shells.l),
        )
        _judge(shells, envelopes, coords[some], scales[some], listed, verdicts[some])

    interruptibly(in_pieces, threads or default_threads(), job, 1 + len(weights) // _POINTS)
    bright, in_doubt = verdicts == _BRIGHT, np.flatnonzero(verdicts == _IN_DOUBT)
    for some in filter(len, np.array_split(in_doubt, 1 + len(in_doubt) * mol.nao // _ELEMENTS)):
        largest = np.abs(mol.eval_gto("GTOval", coords[some])).max(axis=1)
        bright[some] = largest * np.abs(weights[some]) > threshold
    return bright


def _envelopes(shells: Shells) -> Floats:
    """(shells, 2): a and b, such that the shell stays under exp(a − b r²)."""
    first = shells.primitives[:-1]
    least, size = shells.exponent[first], np.add.reduceat(np.abs(shells.coefficient), first)
    peak = np.maximum(shells.l, 1) / (2 * math.e * _SPARED * least)
    return np.column_stack([np.log(size) + shells.l / 2 * np.log(peak), (1 - _SPARED) * least])


@kernel
def _judge(
    shells: Shells, envelopes: Floats, coords: Floats, scales: Floats, listed: Ints, out: Ints
) -> None:
    """`scales` are the weights in units of the threshold. `listed` has room for every shell."""
    for first in range(0, len(scales), _RUN):
        stop = min(first + _RUN, len(scales))
        count = _list_shells(shells, envelopes, coords[first:stop], scales[first:stop], listed)
        k = 0
        for point in range(first, stop):
            verdict, scale = _FAINT, scales[point]
            depth = math.log(scale) if scale > 0 else 0.0
            for _ in range(count if scale > 0 else 0):
                shell, square = listed[k], 0.0
                for axis in range(3):
                    square += (coords[point, axis] - shells.centre[shell, axis]) ** 2
                if envelopes[shell, 0] + depth > envelopes[shell, 1] * square:
                    verdict = max(verdict, _judge_shell(shells, shell, square, scale))
                    if verdict == _BRIGHT:
                        break
                k = k + 1 if k + 1 < count else 0
            out[point] = verdict


@inner
def _list_shells(
    shells: Shells, envelopes: Floats, coords: Floats, scales: Floats, listed: Ints
) -> int:
    """Those that may matter in the box around some points. Returns how many."""
    x, y, z, top = _span(coords[:, 0]), _span(coords[:, 1]), _span(coords[:, 2]), _span(scales)[1]
    depth, count = math.log(max(top, 1e-300)), 0
    for shell in range(len(shells.l)):
        square = 0.0
        for axis, (low, high) in enumerate((x, y, z)):
            centre = shells.centre[shell, axis]
            square += max(low - centre, centre - high, 0.0) ** 2
        listed[count] = shell
        count += envelopes[shell, 0] + depth > envelopes[shell, 1] * square
    return count


@inner
def _span(values: Floats) -> tuple[float, float]:
    low, high = np.inf, -np.inf
    for k in range(len(values)):
        low, high = min(low, values[k]), max(high, values[k])
    return low, high


@inner
def _judge_shell(shells: Shells, shell: int, square: float, scale: float) -> int:
    radial = 0.0
    for p in range(shells.primitives[shell], shells.primitives[shell + 1]):
        radial += shells.coefficient[p] * math.exp(-shells.exponent[p] * square)
    most = least = (radial * scale) ** 2
    for _ in range(shells.l[shell]):
        most, least = most * square, least * square / 3
    return _BRIGHT if least > 1 else _IN_DOUBT if most > 1 else _FAINT
