"""The two ways to declare a ratio of times: with each side's error, or between sides alike.

Any gain can be bought with accuracy. So a speed-up needs a reference, and it has no value if we are
the faster side and clearly the less accurate one.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from gvfmm.coulomb import RESOLUTION
from harness.analysis import Check, Claim, Finding, finding
from harness.analysis.intervals import Interval, over_rounds
from harness.experiments.engine.targets import PEER_ROUNDS, Target, seconds_of
from harness.measurements.calculations import FORCES, STATES, Job
from harness.measurements.matched import CLEARLY
from harness.measurements.systems import label
from harness.measurements.tight import TIGHTEST, tight_job
from harness.records import Case, Json, Results

# Both sides of an SCF stop at PySCF's limits: this change in the energy, and an orbital gradient of
# 3e-5, which leaves about a tenth of that in forces and excitation energies.
CONV_TOL, FIRST_ORDER = 1e-9, 3e-6
WORKLOAD = {"system", "xc", "then", "densities", "own_threads"}  # inputs that set no threshold


class Errors(NamedTuple):
    """A side's error is the largest difference of its `quantity` from that of `reference`."""

    reference: Case | None  # None: each side has measured its own error, and `quantity` is that
    quantity: str = "energy"
    unit: str = "hartree"
    threshold: float = 0.0  # one that both sides were given. Errors within it count as equal
    stand_in: Case | None = None  # makes the same call as our side, whose record has only times


def job_errors(system: Json, job: Job, phase: str = "scf") -> Errors:
    """Of one phase of a whole calculation."""
    inputs = {"xc": job.xc, "level": job.level, "in_water": job.in_water, "then": job.then}
    reference = tight_job.case(system=system, **inputs)
    return {
        "scf": Errors(reference, threshold=CONV_TOL),
        FORCES: Errors(reference, "gradient", "hartree/bohr", FIRST_ORDER),
        STATES: Errors(reference, "energies", threshold=FIRST_ORDER),
    }[phase]


def speed_up(
    name: str,
    title: str,
    peer: Case,
    ours: Case,
    errors: Errors,
    at_least: float = -math.inf,
    *,
    at_most: float = math.inf,
    rounds: int = PEER_ROUNDS,
    phase: str = "",
    scale: float = 1.0,
    inverted: bool = False,
) -> Claim:
    """The time of `peer` over that of `ours`, or the reverse if `inverted`.

    With `phase`, such as "forces_", the times are of that step. The peer's is multiplied by `scale`
    if it does only a sample of the work.
    """

    def judge(results: Results) -> Finding:
        rows = results.every([peer, ours])
        theirs, own, negligible = _errors(errors, rows, results)
        power = -1 if inverted else 1
        gain = over_rounds(rows, lambda t: (scale * t[0] / t[1]) ** power, f"{phase}timings")
        if gain.value**power > 1 and own > max(CLEARLY * theirs, negligible):
            gain = Interval(math.nan, math.nan, math.nan)
        apart = rows.filter(["energy"]).diff().abs().iloc[1].dropna().rename({"energy": "|ΔE|"})
        details = seconds_of("peer", "ours", phase=phase)(rows) | apart.to_dict()
        details |= rows.filter(["threshold"]).iloc[0].add_prefix("peer's ").to_dict()
        details["errors"] = {"peer_error": theirs, "our_error": own, "error_unit": errors.unit}
        check = Check(name, gain, at_least, at_most, unit="×")
        return replace(finding(f"{gain:.3g}", check), details=details)

    return Target(
        f"{label(ours.inputs['system'])}: {title}",
        "",
        "",
        judge,
        name=name,
        cases=[peer, ours],
        rounds=rounds,
        untimed=[case for case in (errors.reference, errors.stand_in) if case],
    )


def _errors(errors: Errors, sides: pd.DataFrame, results: Results) -> tuple[float, float, float]:
    """The peer's, ours, and the size up to which an error makes no difference."""

    def value_of(case: Case) -> np.ndarray:
        return np.array(results.every([case], timed=False)[errors.quantity][0])

    true = value_of(errors.reference) if errors.reference else np.zeros(1)
    theirs, ours = sides[errors.quantity]
    ours = value_of(errors.stand_in) if errors.stand_in else ours
    negligible = max(TIGHTEST, RESOLUTION * abs(true).max(), errors.threshold)
    return float(abs(theirs - true).max()), float(abs(ours - true).max()), negligible


def alike(
    name: str,
    title: str,
    sides: dict[str, Case],
    at_least: float = -math.inf,
    *,
    at_most: float = math.inf,
    rounds: int = PEER_ROUNDS,
    phase: str = "",
    work: Callable[[pd.DataFrame], float] = lambda rows: 1.0,
) -> Claim:
    """The first side's time over the second's, for one code at one setting with another workload.

    The ratio is divided by that of the sides' `work`.
    """
    first, second = sides.values()
    changed = {key for key, value in first.inputs.items() if second.inputs.get(key) != value}
    if first.measurement is not second.measurement or changed - WORKLOAD:
        raise ValueError(f"the sides of {title!r} are not alike: declare it with `speed_up`")

    def judge(results: Results) -> Finding:
        rows = results.every([first, second])
        value = over_rounds(rows, lambda t: t[0] / t[1] / work(rows), f"{phase}timings")
        check = Check(name, value, at_least, at_most, unit="×")
        details = seconds_of(*sides, phase=phase)(rows)
        return replace(finding(f"{value:.3g}", check), details=details)

    title = f"{label(second.inputs['system'])}: {title}"
    return Target(title, "", "", judge, name=name, cases=[first, second], rounds=rounds)
