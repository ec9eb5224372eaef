"""The highest screening thresholds that keep a budget.

Pairs with points are bounded: all may be skipped, each at the threshold and with the same sign, as
happens when many small charges crowd one nucleus. Between distributions that bound would cost too
much, so what a threshold skips is sampled.
"""

import math
from collections.abc import Callable

import numpy as np

from gvfmm.engine.accuracy.budget import SCREENED, Budget
from gvfmm.engine.accuracy.limits import Thresholds
from gvfmm.engine.near.screening import Neighbourhood
from gvfmm.engine.near.skipped import DEPTH, STEPS, Skipped
from gvfmm.engine.particles.cloud import SHARPEST, Cloud, charge_over_size
from gvfmm.machine.arrays import Floats

# What a particle's skipped pairs usually add up to, in thresholds. These only say where sampling
# starts, and how the energy and the elements are first weighed against each other.
_PER_ELEMENT, _PER_PARTICLE = 40.0, 0.7
_HEADROOM = 1.5  # in e-folds: the most by which a threshold may lie above the usual one
_TAIL = 4.5  # and at least this far above the lowest sampled margin: under 3% lies below that
_UNSAMPLED = 1200  # particles; for fewer, sampling costs more than it saves


def derivative_factors(cloud: Cloud, derivative: float) -> Floats:
    """What the weights and sizes of distributions are multiplied by for screening.

    Where a pair is screened, each derivative brings down more than a weight allows for. Without
    this, the few pairs of high degree would hold most of the error, and a sample miss them.
    """
    return derivative ** np.maximum(cloud.degree * cloud.one_centre - 1.5, 0)


def peak_potentials(cloud: Cloud, weight: Floats, thresholds: Thresholds) -> Floats:
    """What they are multiplied by so that no pair with a point exceeds the product of the two.

    On its centre, a unit Gaussian has the potential 2√(p/π), and a weight allows for p^¼ of that.
    At x widths from it, the penetration is exp(−x²)/2x² as much, and each degree multiplies it by
    up to x. No skipped pair is larger than the one where exp(−x²) just meets the threshold.
    A point with a width is counted as one without.
    """
    n, strongest = len(weight) - cloud.points, np.maximum(weight, cloud.size)
    peak = np.maximum(cloud.geometry[:n, 3] ** -0.25, 1) * (2 / math.sqrt(math.pi))
    sharpen = SHARPEST * charge_over_size(cloud.geometry[n:])
    margin = np.log(strongest[:n] * peak * ((strongest[n:] * sharpen).max() / thresholds.energy))
    x2 = np.maximum(margin, 4.0)
    growth = (1 + cloud.one_centre[:n] * (np.sqrt(x2) - 1)) ** cloud.degree[:n] / (2 * x2)
    return np.r_[peak * np.maximum(growth, 1), sharpen]


def usual_thresholds(budget: Budget, cloud: Cloud, weight: Floats) -> Thresholds:
    """With points, the ones to use. Otherwise a guess at what `screen_within` will find."""
    if cloud.points:  # whose weights and sizes hold the factor SHARPEST
        sources = max(int(np.count_nonzero(weight)), 1)
        return Thresholds(SHARPEST * SCREENED * budget.element / sources, 1.0)
    return _thresholds(budget, weight, cloud.size, _PER_ELEMENT, _PER_PARTICLE)


def screen_within(
    budget: Budget,
    weight: Floats,
    size: Floats,
    around: Callable[[Thresholds], Neighbourhood],
    sample: Callable[[Neighbourhood], Skipped],
) -> Neighbourhood:
    if len(weight) < _UNSAMPLED:  # as if every pair were skipped, and each at the threshold
        return around(_thresholds(budget, weight, size, len(weight), len(weight) / 2))
    energy, floor, _ = _thresholds(budget, weight, size, _PER_ELEMENT, _PER_PARTICLE)
    energy, balanced = energy * math.exp(_HEADROOM - DEPTH), False
    while True:
        chosen = around(Thresholds(energy, floor))
        skipped = sample(chosen)
        used = skipped.element / budget.element, skipped.energy / budget.energy
        for_elements, for_energy = (np.count_nonzero(~(part > SCREENED)) / STEPS for part in used)
        margin = min(for_elements, for_energy)
        if margin < _TAIL:
            energy *= math.exp(margin - _TAIL - 2)
        elif (
            for_energy - for_elements > 1.5
            and not balanced
            and floor < _density_scale(weight, size)
        ):
            # Only the elements need the lower threshold: a higher floor gives it to them alone.
            raised = min(math.exp(for_energy - for_elements), _density_scale(weight, size) / floor)
            energy, floor = energy * raised * math.exp(margin + 1 - DEPTH), floor * raised
            balanced = True
        else:
            chosen.strengths.lower(margin / 2)
            return chosen


def _thresholds(
    budget: Budget, weight: Floats, size: Floats, per_element: float, per_particle: float
) -> Thresholds:
    element = SCREENED * budget.element / per_element
    energy = SCREENED * budget.energy / (per_particle * len(weight))
    floor = min(energy / element, _density_scale(weight, size))
    return Thresholds(floor * element, floor)


def _density_scale(weight: Floats, size: Floats) -> float:
    """Of the density. A floor above it would only make pairs count that have no density."""
    return max(float(weight.sum() / size.sum()), 1e-100)
