"""The single and double layers of a surface of Gaussian charges, and their derivatives.

    S_ij = R₀,   D_ij = (r_i − r_j)·n_j R₁,   R₀ = erf(ξ r) / r,   Rₙ₊₁ = −(1/r) dRₙ/dr

with 1/ξ² = 1/ξ_i² + 1/ξ_j², as in Lange and Herbert, J. Chem. Phys. 133, 244111 (2010). A surface
is rows of x, y, z, 1/ξ² and the normal n. The diagonals are left to the caller.
"""

import math

import numpy as np

from gvfmm.machine.arrays import Floats
from gvfmm.machine.jit import inner, kernel
from gvfmm.machine.threads import Share, in_parallel

_POINTS = 42.0  # ξ²r² from which two charges interact as points, to the last digit
_SERIES, _TERMS = 0.5, 15  # under this ξ²r², the closed forms of R₁ and R₂ cancel


def layer(surface: Floats, double: bool, threads: int) -> Floats:
    """S or D, with zeros on the diagonal."""
    out = np.empty((len(surface),) * 2)
    in_parallel(threads, _fill, surface, double, out)
    return out


def layer_gradient(surface: Floats, double: bool, x: Floats, y: Floats, threads: int) -> Floats:
    """Of xᵀ S y or xᵀ D y by each point, (points, 3), with the normals fixed."""
    out = np.empty((len(surface), 3))
    in_parallel(threads, _differentiate, surface, double, np.array([x, y]), out)
    return out


@inner
def _apart(surface: Floats, i: int, j: int) -> tuple[float, float, float]:
    return (
        surface[i, 0] - surface[j, 0],
        surface[i, 1] - surface[j, 1],
        surface[i, 2] - surface[j, 2],
    )


@inner
def _radial(square: float, width: float) -> tuple[float, float, float]:
    """R₀, R₁ and R₂ for r² and 1/ξ²."""
    if square > _POINTS * width:
        inverse = 1 / square
        r0 = math.sqrt(inverse)
        return r0, r0 * inverse, 3 * r0 * inverse * inverse
    t, peak = square / width, 2 / math.sqrt(math.pi * width)
    if t > _SERIES:
        r0, gaussian = math.erf(math.sqrt(t)) / math.sqrt(square), peak * math.exp(-t)
        r1 = (r0 - gaussian) / square
        return r0, r1, (3 * r1 - 2 / width * gaussian) / square
    r0 = r1 = r2 = 0.0
    for k in range(_TERMS):
        r0, r1, r2 = r0 + peak / (2 * k + 1), r1 + peak / (2 * k + 3), r2 + peak / (2 * k + 5)
        peak *= -t / (k + 1)
    return r0, 2 * r1 / width, 4 * r2 / width**2


@kernel
def _fill(surface: Floats, double: bool, out: Floats, share: Share) -> None:
    n = len(surface)
    for i in range(n * share.rank // share.size, n * (share.rank + 1) // share.size):
        for j in range(n):
            x, y, z = _apart(surface, i, j)
            r0, r1, _ = _radial(x * x + y * y + z * z, surface[i, 3] + surface[j, 3])
            along = x * surface[j, 4] + y * surface[j, 5] + z * surface[j, 6]
            out[i, j] = along * r1 if double else r0
        out[i, i] = 0.0


@kernel
def _differentiate(surface: Floats, double: bool, sides: Floats, out: Floats, share: Share) -> None:
    n = len(surface)
    for i in range(n * share.rank // share.size, n * (share.rank + 1) // share.size):
        gx = gy = gz = 0.0
        for j in range(n):
            x, y, z = _apart(surface, i, j)
            _, r1, r2 = _radial(x * x + y * y + z * z, surface[i, 3] + surface[j, 3])
            forth, back = sides[0, i] * sides[1, j], sides[0, j] * sides[1, i]
            radial = (forth + back) * r1
            if double and i != j:
                nx = forth * surface[j, 4] - back * surface[i, 4]
                ny = forth * surface[j, 5] - back * surface[i, 5]
                nz = forth * surface[j, 6] - back * surface[i, 6]
                gx, gy, gz = gx + nx * r1, gy + ny * r1, gz + nz * r1
                radial = (x * nx + y * ny + z * nz) * r2
            gx, gy, gz = gx - x * radial, gy - y * radial, gz - z * radial
        out[i, 0], out[i, 1], out[i, 2] = gx, gy, gz
