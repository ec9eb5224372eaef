"""The two ways to declare a ratio of times: with each side's error, or between sides alike.

Any gain can be bought with accuracy. So a speed-up needs a reference, and it has no value if we are
the faster side and clearly the less accurate one.
"""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from gvfmm.coulomb import RESOLUTION
from harness.analysis import Finding
from harness.analysis.intervals import Interval, over_rounds
from harness.experiments.engine.quantities import PEER_ROUNDS, Quantity, found, seconds_of
from harness.measurements.matched import CLEARLY
from harness.measurements.tight import TIGHTEST
from harness.records import Case, Results

WORKLOAD = {"system", "xc", "then", "stack", "own_threads"}  # inputs that set no threshold


class Errors(NamedTuple):
    """A side's error is the largest difference of its `quantity` from that of `reference`."""

    reference: Case
    quantity: str = "energy"
    unit: str = "hartree"
    threshold: float = 0.0  # one that both sides were given. Errors within it count as equal
    stand_in: Case | None = None  # makes the same call as our side, whose record has only times


def speed_up(
    name: str,
    title: str,
    peer: Case,
    ours: Case,
    errors: Errors,
    *,
    rounds: int = PEER_ROUNDS,
    phase: str = "",
    scale: float = 1.0,
) -> Quantity:
    """The time of `peer` over that of `ours`.

    With `phase`, such as "forces_", the times are of that step. The peer's is multiplied by `scale`
    if it does only a sample of the work.
    """

    def judge(results: Results) -> Finding:
        rows = results.every([peer, ours])
        theirs, own, negligible = _errors(errors, rows, results)
        gain = over_rounds(rows, lambda t: scale * t[0] / t[1], f"{phase}timings")
        if gain.value > 1 and own > max(CLEARLY * theirs, negligible):
            gain = Interval(math.nan, math.nan, math.nan)
        apart = rows.filter(["energy"]).diff().abs().iloc[1].dropna().rename({"energy": "|ΔE|"})
        details = seconds_of(rows, ["peer", "ours"], phase) | apart.to_dict()
        details |= rows.filter(["threshold"]).iloc[0].add_prefix("peer's ").to_dict()
        details["errors"] = {"peer_error": theirs, "our_error": own, "error_unit": errors.unit}
        return found(gain, "×", details)

    untimed = [case for case in (errors.reference, errors.stand_in) if case]
    cases, system = [peer, ours], ours.inputs["system"]
    return Quantity(
        title, "", "", judge, name=name, cases=cases, rounds=rounds, system=system, untimed=untimed
    )


def _errors(errors: Errors, sides: pd.DataFrame, results: Results) -> tuple[float, float, float]:
    """The peer's, ours, and the size up to which an error makes no difference."""

    def value_of(case: Case) -> np.ndarray:
        return np.array(results.every([case], timed=False)[errors.quantity][0])

    true = value_of(errors.reference)
    theirs, ours = sides[errors.quantity]
    ours = value_of(errors.stand_in) if errors.stand_in else ours
    negligible = max(TIGHTEST, RESOLUTION * abs(true).max(), errors.threshold)
    return float(abs(theirs - true).max()), float(abs(ours - true).max()), negligible


def alike(
    name: str, title: str, sides: dict[str, Case], *, rounds: int = PEER_ROUNDS, phase: str = ""
) -> Quantity:
    """The first side's time over the second's: one code at one setting, with another workload."""
    first, second = cases = list(sides.values())
    changed = {key for key, value in first.inputs.items() if second.inputs.get(key) != value}
    if first.measurement is not second.measurement or changed - WORKLOAD:
        raise ValueError(f"the sides of {title!r} are not alike: declare it with `speed_up`")

    def judge(results: Results) -> Finding:
        rows = results.every(cases)
        value = over_rounds(rows, lambda t: t[0] / t[1], f"{phase}timings")
        return found(value, "×", seconds_of(rows, sides, phase))

    system = second.inputs["system"]
    return Quantity(title, "", "", judge, name=name, cases=cases, rounds=rounds, system=system)
