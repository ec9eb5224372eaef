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
_ELEMENTS = 2**21  # points times functions, in one call to PySCF


def is_bright(
    mol: gto.Mole, coords: Floats, weights: Floats, threshold: float, threads: int | None = None
) -> Ints:
    """For each point, whether a basis function times the weight exceeds a positive `threshold`."""
    shells, verdicts = list_shells(read_sites(mol)), np.empty(len(weights), np.int64)
    given = shells, _envelopes(shells), np.ascontiguousarray(coords), np.abs(weights) / threshold

    def job(share: Share) -> None:
        _judge(*given, verdicts, share)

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
    shells: Shells, envelopes: Floats, coords: Floats, scales: Floats, out: Ints, share: Share
) -> None:
    """`scales` are the weights in units of the threshold."""
    count, shell = len(scales), 0
    for point in range(count * share.rank // share.size, count * (share.rank + 1) // share.size):
        if share.stop[0]:
            return
        verdict, scale = _FAINT, scales[point]
        depth = math.log(scale) if scale > 0 else 0.0
        for _ in range(len(shells.l) if scale > 0 else 0):
            square = 0.0
            for axis in range(3):
                square += (coords[point, axis] - shells.centre[shell, axis]) ** 2
            if envelopes[shell, 0] + depth > envelopes[shell, 1] * square:
                verdict = max(verdict, _judge_shell(shells, shell, square, scale))
                if verdict == _BRIGHT:
                    break
            shell = shell + 1 if shell + 1 < len(shells.l) else 0
        out[point] = verdict


@inner
def _judge_shell(shells: Shells, shell: int, square: float, scale: float) -> int:
    radial = 0.0
    for p in range(shells.primitives[shell], shells.primitives[shell + 1]):
        radial += shells.coefficient[p] * math.exp(-shells.exponent[p] * square)
    most = least = (radial * scale) ** 2
    for _ in range(shells.l[shell]):
        most, least = most * square, least * square / 3
    return _BRIGHT if least > 1 else _IN_DOUBT if most > 1 else _FAINT
