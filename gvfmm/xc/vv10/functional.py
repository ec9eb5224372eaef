"""From the density to VV10's energy per electron and its derivatives.

e = β − ¾ Σ' w' ρ' / (g g' (g + g')),   g = ω R² + κ,
ω² = C |∇ρ / ρ|⁴ + 4πρ/3,   κ = (3π/2) b (ρ / 9π)^⅙
"""

import math
from typing import NamedTuple

import numpy as np

from gvfmm.machine.arrays import Floats
from gvfmm.xc.vv10.tree import pair_sums

LEAST_DENSITY = 1e-8  # bohr⁻³: PySCF leaves out the points below it


class Field(NamedTuple):
    """VV10 at the points. The last two are the energy's derivatives at a fixed density there."""

    per_electron: Floats
    u: Floats  # (4, points): the energy density's derivatives by ρ and ∇ρ
    by_weight: Floats
    by_place: Floats  # (3, points)

    @classmethod
    def zeros(cls, count: int) -> "Field":
        return cls(np.zeros(count), np.zeros((4, count)), np.zeros(count), np.zeros((3, count)))


def evaluate_vv10(
    points: Floats,
    rho: Floats,
    largest_square: Floats,
    b: float,
    c: float,
    tol: float,
    threads: int,
    *,
    moves: bool,
) -> Field:
    """`by_place` is left at zero unless the grid `moves`.

    `points` has rows of x, y, z and weight, and `rho` of ρ and ∇ρ. `largest_square`, the largest
    φ² at each point, tells how much the potential matters where there is little density.
    """
    per_electron, u, by_weight, by_place = field = Field.zeros(rho.shape[1])
    kept = np.flatnonzero((rho[0] >= LEAST_DENSITY) & (points[3] != 0))
    if not len(kept):
        return field
    weight, density, slope = points[3, kept], rho[0, kept], rho[1:, kept] / rho[0, kept]
    square = (slope**2).sum(axis=0)
    gap, plasma = c * square**2, 4 * math.pi / 3 * density  # the two parts of ω²
    log_omega = np.log(gap + plasma) / 2
    log_kappa = math.log(1.5 * math.pi * b) + np.log(density / (9 * math.pi)) / 6
    importance = np.abs(weight) * (density + largest_square[kept])
    rows = np.vstack([points[:3, kept], log_omega, log_kappa, weight * density, importance])
    beta = (3 / b**2) ** 0.75 / 32
    sums = 1.5 * pair_sums(rows, b, tol / beta, threads, with_slopes=moves)
    plain, by_kappa, by_omega = sums[:3]
    by_omega /= gap + plasma
    per_electron[kept] = beta - plain / 2
    u[0, kept] = beta - plain + by_kappa / 6 + by_omega * (plasma / 2 - 2 * gap)
    u[1:, kept] = 2 * c * square * by_omega * slope
    by_weight[kept] = density * (beta - plain)
    if moves:
        by_place[:, kept] = -weight * density * sums[3:]
    return field
