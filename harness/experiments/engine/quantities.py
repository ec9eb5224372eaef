"""What a benchmark reports: one figure each. Only an error has a bound, which it must keep.

Any gain can be bought with accuracy. So a ratio of times needs each side's error, unless the sides
are alike. It has no value if we are the faster side and clearly the less accurate one.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from gvfmm.coulomb import RESOLUTION
from harness.analysis import Check
from harness.analysis.intervals import Interval, over_rounds, with_times
from harness.analysis.text import bracketed, short
from harness.measurements.systems import label
from harness.measurements.tight import TIGHTEST
from harness.records import Case, Json, Results

PEER_ROUNDS, OWN_ROUNDS = 2, 8  # a peer takes minutes
CLEARLY = 2  # an error is clearly the larger if it is over this many times the other
UNLIKE, BREACH = "none: ours is less accurate", "BREACH"
WORKLOAD = {"system", "xc", "then", "own_threads"}  # inputs that set no threshold


class Errors(NamedTuple):
    """A side's error is the largest difference of its `quantity` from that of `reference`."""

    reference: Case
    quantity: str = "energy"
    unit: str = "hartree"
    threshold: float = 0.0  # one that both sides were given. Errors within it count as equal
    stand_in: Case | None = None  # makes the same call as our side, whose record has only times


@dataclass(frozen=True)
class Quantity:
    """`figure` and `details` get a row for each of `cases`, in order. `name` is its identifier."""

    name: str
    title: str
    cases: Sequence[Case]
    figure: Callable[[pd.DataFrame], float | Interval]
    unit: str = "×"
    rounds: int = 0
    bound: float = math.inf
    details: Callable[[pd.DataFrame], Json] = lambda rows: {}
    errors: Errors | None = None

    def __post_init__(self) -> None:
        if self.is_ratio_of_times and not self.errors and not _are_alike(*self.cases):
            raise ValueError(f"the sides of {self.title!r} are not alike: declare it by `speed_up`")

    @property
    def is_ratio_of_times(self) -> bool:
        return self.unit == "×" and self.rounds > 0

    @property
    def system(self) -> Json | None:
        """None if it is about several. A ratio of times is about its second side."""
        last = self.cases[-1].inputs.get("system")
        same = self.cases[0].inputs.get("system", last) == last
        return last if same or self.is_ratio_of_times else None

    @property
    def untimed(self) -> list[Case]:
        """What gives its errors. These cases take no turns."""
        return [one for one in self.errors or () if isinstance(one, Case)]


def _are_alike(first: Case, second: Case) -> bool:
    """One code at one setting, with another workload."""
    changed = {key for key, value in first.inputs.items() if second.inputs.get(key) != value}
    return first.measurement is second.measurement and changed <= WORKLOAD


def speed_up(
    name: str, title: str, peer: Case, ours: Case, errors: Errors, phase: str = "", scale: float = 1
) -> Quantity:
    """The time of `peer` over that of `ours`.

    With `phase`, such as "forces_", the times are of that step. The peer's is multiplied by `scale`
    if it does only a sample of the work.
    """

    def gain(rows: pd.DataFrame) -> Interval:
        return over_rounds(rows, lambda t: scale * t[0] / t[1], f"{phase}timings")

    def details(rows: pd.DataFrame) -> Json:
        apart = rows.filter(["energy"]).diff().abs().iloc[1].dropna().rename({"energy": "|ΔE|"})
        return _seconds(["peer", "ours"], phase, rows) | apart.to_dict()

    sides = [peer, ours]
    return Quantity(name, title, sides, gain, rounds=PEER_ROUNDS, details=details, errors=errors)


def alike(
    name: str, title: str, sides: dict[str, Case], rounds: int = PEER_ROUNDS, phase: str = ""
) -> Quantity:
    """The first side's time over the second's."""
    figure = partial(over_rounds, quantity=lambda t: t[0] / t[1], columns=f"{phase}timings")
    details = partial(_seconds, sides, phase)
    return Quantity(name, title, list(sides.values()), figure, rounds=rounds, details=details)


def within(
    tol: float, title: str, cases: list[Case], error: Callable[[pd.DataFrame], float]
) -> Quantity:
    """The promise that an error is at most `tol`."""
    return Quantity("error", title, cases, lambda rows: error(rows) / tol, "tol", bound=1)


def _seconds(names: Iterable[str], phase: str, rows: pd.DataFrame) -> Json:
    return dict(zip(names, with_times(rows, phase)[f"{phase}seconds"], strict=True))


def measured(quantities: Iterable[Quantity], results: Results) -> list[Quantity]:
    """Those whose cases have all succeeded: the timed ones on one machine, the others on any."""
    done = {(r.key, str(r.machine)) for r in results.records if not r.error}
    machines = {machine for _, machine in done}
    return [
        one
        for one in quantities
        if all(case.key in results.sound for case in one.untimed)
        and any(all((case.key, machine) in done for case in one.cases) for machine in machines)
    ]


def row_of(one: Quantity, results: Results) -> Json:
    rows = results.every(one.cases)
    check = Check(one.name, one.figure(rows), at_most=one.bound)
    title = f"{label(one.system)}: {one.title}" if one.system else one.title
    row = {"name": title, "value": float(check.interval.value), "unit": one.unit}
    for key in "low", "high", "rounds":  # one round gives no interval
        row[key] = getattr(check.interval, key) if check.interval.rounds > 1 else None
    row |= {"details": one.details(rows), "at_most": None, "verdict": "", "id": one.name}
    if math.isfinite(one.bound):
        row |= {"at_most": one.bound, "verdict": "met" if check.holds else BREACH}
    if one.errors:
        theirs, ours, negligible = _errors(one.errors, rows, results)
        row |= {"peer_error": theirs, "our_error": ours, "error_unit": one.errors.unit}
        if check.interval.value > 1 and ours > max(CLEARLY * theirs, negligible):
            row |= dict.fromkeys(["value", "low", "high", "rounds"]) | {"verdict": "unlike"}
    return row


def _errors(errors: Errors, sides: pd.DataFrame, results: Results) -> tuple[float, float, float]:
    """The peer's, ours, and the size up to which an error makes no difference."""

    def value_of(case: Case) -> np.ndarray:
        return np.array(results.every([case], timed=False)[errors.quantity][0])

    true = value_of(errors.reference)
    theirs, ours = sides[errors.quantity]
    ours = value_of(errors.stand_in) if errors.stand_in else ours
    negligible = max(TIGHTEST, RESOLUTION * abs(true).max(), errors.threshold)
    return float(abs(theirs - true).max()), float(abs(ours - true).max()), negligible


def error_in_words(error: float) -> str:
    """No reference is surely better than the tightest `tol`."""
    return short(error) if error > TIGHTEST else f"≤ {TIGHTEST:g}"


def in_words(row: Json) -> dict[str, str]:
    def text(value: object) -> str:
        return short(value, 3) if isinstance(value, float) else str(value)

    value = f"{text(row['value'])} {row['unit']}".strip() + bracketed(row["low"], row["high"])
    errors = ""
    if unit := row.get("error_unit"):
        peer, ours = (error_in_words(row[key]) for key in ("peer_error", "our_error"))
        errors = f"peer {peer}, ours {ours} {unit}"
    return {
        "figure": row["name"],
        "value": UNLIKE if row["value"] is None else value,
        "errors": errors,
        "bound": f"≤ {row['at_most']:g}: {row['verdict']}" if row["at_most"] else "",
        "details": ", ".join(f"{key} {text(value)}" for key, value in row["details"].items()),
    }
