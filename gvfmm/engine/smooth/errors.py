"""The errors of the meshes, and the choices that keep them within the budget.

A Gaussian charge q with 1/p = s has the spectrum q exp(−k² s/4). A mesh of spacing h holds the wave
numbers up to its *band* K = π/h. So the meshes make three errors.

**Pairs of widened particles**, which sets a level's widening δ. Each has s ≥ δ, so the product of
their spectra is under exp(−k² δ/2). With y = K² δ/2, what lies beyond the band at a distance R is

    (2/π) ∫_K^∞ exp(−k² δ/2) sin(kR)/(kR) dk ≈ exp(−y) cos(KR) / (π y R)

and aliasing adds as much. Summed over the density, the potential is off by B exp(−y)/y, where the
*edge potential* B = (2/π) Σ q min(1/R, K) counts the charges that are still seen at K. If ε is the
error allowed, then y + ln y = ln(B/ε). This y is the level's *depth*, and δ = 2y/K².

The whole potential V leaks too, however smooth it is. Its periodic images on one mesh beat against
the points of the next finer one, along six directions, on the way up and on the way down. For a
ratio r of the spacings that is 12 V exp(−d y), with d = 2 (1 − 1/r²) + 2 (1 − 1/r)². The depth is
the larger of the two values of y.

**The spectrum of a level's own particle**, which sets its level. Now y = K² s/4, of which y_n is
taken away by narrowing. Beyond the band the particle meets the edge potential, and its aliases
meet the whole potential. As a fraction of its charge, it loses

    (B/V) exp(−y)/y + 3 exp(−2 (y − y_n) max(2 y_n/y, 1))

**The tail of its window**, which sets its radius. A window of ξ widths loses about 2 exp(−ξ²).

The last two fractions multiply the particle's density, to give an error in the energy and in all
elements, and its largest product of basis functions, to give the error in its own elements. A
Hermite component of degree n counts with kⁿ, at the wave number k where the loss occurs.
"""

import math
from typing import NamedTuple

from gvfmm.engine.accuracy.budget import Budget
from gvfmm.engine.particles.cloud import Cloud, size_over_charge
from gvfmm.engine.particles.distributions import SLOPE
from gvfmm.engine.smooth.layout import NARROWING
from gvfmm.machine.arrays import Floats
from gvfmm.machine.jit import inner

TIGHT = -1  # in place of a level, for a particle that not even the finest mesh holds
_TAILS, _OWN, _WIDENED = 0.4, 0.3, 0.3  # the portions of the budget for the three errors
# Few particles lose nearly as much of their spectrum as they may. So each is first allowed this
# many times its part, and the sum of their losses is checked afterwards.
_FIRST_SLACK = 10.0


class Allowed(NamedTuple):
    """What one particle may lose."""

    source: float  # charge, from the tail of its density
    target: float  # and from the tail of one product of basis functions
    slack: float  # from the spectrum of its density, as a multiple of `source`

    @classmethod
    def of(cls, budget: Budget, particles: float) -> "Allowed":
        tails = budget.portion(_TAILS)
        return cls(budget.margins.mesh_sum * tails.source / particles, tails.target, _FIRST_SLACK)

    def tightened(self, budget: Budget, lost: float) -> "Allowed | None":
        """For another try, if the charge `lost` from all spectra is too much; otherwise None."""
        excess = lost / budget.portion(budget.margins.mesh_sum * _OWN).source
        if not excess > 1 or self.slack <= _OWN / _TAILS:
            return None
        return self._replace(slack=max(self.slack / 1.5 / excess, _OWN / _TAILS))


class Bands(NamedTuple):
    """By level."""

    band: Floats  # K
    edge: Floats  # B / V
    widening: Floats  # δ


def depth_and_edge(budget: Budget, extra: int, ratio: float, band: float) -> tuple[float, float]:
    """A level's y and B / V. `extra` is 1 for a gradient, which brings down a factor K."""
    seen, edge = budget.survey.at_wave_number(band)
    allowed, edge = budget.portion(budget.margins.mesh_sum * _WIDENED / 4), 2 * edge / math.pi
    for_energy = seen * max(band, 1) ** extra / allowed.energy
    depth = math.log(max(max(for_energy, allowed.largest / allowed.element) * edge, 1e5))
    exposed = max(1 / budget.element, seen / budget.energy)
    leak = math.log(max(12 * budget.potential / _WIDENED * exposed, 1))
    damping = 2 * (1 - ratio**-2) + 2 * (1 - 1 / ratio) ** 2
    return max(depth - math.log(depth), leak / damping), edge / budget.potential


@inner
def coarsest_level(
    cloud: Cloud, a: int, norms: Floats, extra: int, bands: Bands, allowed: Allowed
) -> tuple[int, float]:
    """The last level that holds particle a, and the charge that its spectrum loses there.

    `norms` has the norm of its density's components of each degree.
    """
    level, lost = TIGHT, 0.0
    for trial, k in enumerate(bands.band):
        y = k * k * cloud.geometry[a, 3] / 4
        narrowed = k * k * NARROWING * bands.widening[trial] / 4
        if y < narrowed + 1:
            break
        worst = max(2 * narrowed / y, 1.0)  # the wave number of the worst alias, over the band
        fraction = bands.edge[trial] / y * math.exp(-y) + 3 * math.exp(-2 * (y - narrowed) * worst)
        source, target = _magnitudes(cloud, a, norms, extra, k * worst, 0.0)
        if (
            source * fraction > allowed.slack * allowed.source
            or target * fraction > allowed.target * _OWN / _TAILS
        ):
            break
        level, lost = trial, source * fraction
    return level, lost


@inner
def window_depth(
    cloud: Cloud, a: int, norms: Floats, extra: int, change: float, allowed: Allowed
) -> tuple[float, bool]:
    """ξ² for particle a with `change` added to its 1/p, and whether all of it may be left out."""
    inverse = cloud.geometry[a, 3] + change
    depth, widened = 9.0, max(change, 0.0) / inverse
    for _ in range(2 if cloud.degree[a] + extra else 1):
        slope = 2 * math.sqrt(depth + 2) / math.sqrt(inverse)  # that of the Gaussian's tail
        source, target = _magnitudes(cloud, a, norms, extra, slope, widened)
        excess = max(source / allowed.source, target / allowed.target, 1e-300)
        depth = max(math.log(2 * excess), 2.0)
    return depth, excess < 1


@inner
def _magnitudes(
    cloud: Cloud, a: int, norms: Floats, extra: int, k: float, widened: float
) -> tuple[float, float]:
    """Of a particle's density and of its largest product, for a potential that varies as exp(kx).

    `widened` is the part of its 1/p on the mesh that is not its own. In the tail of such a window
    the product's polynomial still counts over its own width, by the moments of a Gaussian.
    """
    degree, one_centre, inverse = cloud.degree[a], cloud.one_centre[a], cloud.geometry[a, 3]
    source, target = 0.0, cloud.size[a] / size_over_charge(inverse)
    arm = k * k * inverse / SLOPE**2 + max(degree * one_centre - 1, 0) * widened / 2
    growth = 1 + one_centre * max(math.sqrt(arm) - 1, 0)
    for n in range(degree, -1, -1):
        source = source * k + norms[n]
        target *= growth if n else 1.0
    return source * (max(k, 1.0) if extra else 1.0), target
