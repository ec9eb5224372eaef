"""The highest screening thresholds that keep a budget."""

import math
from collections.abc import Callable

import numpy as np

from gvfmm.engine.budget import SCREENED, Budget
from gvfmm.engine.near.field import Neighbourhood
from gvfmm.engine.near.skipped import DEPTH, STEPS, Skipped
from gvfmm.engine.policies import Thresholds
from gvfmm.machine.arrays import Floats, Ints

# What a member's skipped pairs usually add up to, in thresholds. These only say where sampling
# starts, and how the energy and the elements are first weighed against each other.
_PER_ELEMENT, _PER_MEMBER = 40.0, 0.7
_HOPE = 1.5  # a threshold is at most e to this power above the usual one
_TAIL = 4.5  # and at least this far above the lowest sampled margin: under 3% lies below that
_WORST = 2.0  # the worst of all elements, over the worst of the probes
_NOISE = 1.4  # the energy's sum, over what the probes make of it
_UNSAMPLED = 1200  # members; for fewer, sampling costs more than it saves


def steepness(degree: Ints, bulk: Floats) -> Floats:
    """What weights and sizes are multiplied by for screening.

    Where a pair is screened, each derivative brings down some 2.5 times what a weight allows for.
    Without this, the few pairs of high degree would hold most of the error, and a sample miss them.
    """
    return 2.5 ** np.maximum(degree * bulk - 1.5, 0)


def usual_thresholds(budget: Budget, weight: Floats, size: Floats) -> Thresholds:
    return _thresholds(budget, weight, size, _PER_ELEMENT, _PER_MEMBER)


def screen_within(
    budget: Budget,
    weight: Floats,
    size: Floats,
    around: Callable[[Thresholds], Neighbourhood],
    sample: Callable[[Neighbourhood], Skipped],
) -> Neighbourhood:
    if len(weight) < _UNSAMPLED:  # as if every pair were skipped, and each at the threshold
        return around(_thresholds(budget, weight, size, len(weight), len(weight) / 2))
    energy, floor, _ = usual_thresholds(budget, weight, size)
    energy, balanced = energy * math.exp(_HOPE - DEPTH), False
    while True:
        chosen = around(Thresholds(energy, floor))
        skipped = sample(chosen)
        used = _WORST * skipped.element / budget.element, _NOISE * skipped.energy / budget.energy
        for_elements, for_energy = (np.count_nonzero(~(part > SCREENED)) / STEPS for part in used)
        margin = min(for_elements, for_energy)
        if margin < _TAIL:
            energy *= math.exp(margin - _TAIL - 2)
        elif (
            for_energy - for_elements > 1.5 and not balanced and floor < density_scale(weight, size)
        ):
            # Only the elements need the lower threshold: a higher floor gives it to them alone.
            raised = min(math.exp(for_energy - for_elements), density_scale(weight, size) / floor)
            energy, floor = energy * raised * math.exp(margin + 1 - DEPTH), floor * raised
            balanced = True
        else:
            chosen.strengths.lower(margin / 2)
            return chosen


def _thresholds(
    budget: Budget, weight: Floats, size: Floats, per_element: float, per_member: float
) -> Thresholds:
    element = SCREENED * budget.element / per_element
    energy = SCREENED * budget.energy / (per_member * len(weight))
    floor = min(energy / element, density_scale(weight, size))
    return Thresholds(floor * element, floor)


def density_scale(weight: Floats, size: Floats) -> float:
    """Of the density. A floor above it would only make pairs count that have no density."""
    return max(float(weight.sum() / size.sum()), 1e-100)
