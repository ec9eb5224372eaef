"""What a benchmark reports: one figure each. Only an error has a bound, which it must keep."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import pandas as pd

from harness.analysis import Check, Claim, Finding, finding
from harness.analysis.intervals import Interval, with_times
from harness.analysis.text import short
from harness.measurements.systems import label
from harness.measurements.tight import TIGHTEST
from harness.records import Case, Json, Results

PEER_ROUNDS, OWN_ROUNDS = 2, 8  # a peer takes minutes
UNLIKE, BREACH = "none: ours is less accurate", "BREACH"


@dataclass(frozen=True, kw_only=True)
class Quantity(Claim):
    system: Json | None  # None if it is about several
    untimed: Sequence[Case] = ()  # what gives its errors. These cases take no turns


Quantities = Iterator[Quantity]


def found(value: float | Interval, unit: str, details: Json, bound: float = math.inf) -> Finding:
    return replace(finding("", Check("", value, at_most=bound, unit=unit)), details=details)


def quantity(
    name: str,
    title: str,
    cases: Sequence[Case],
    figure: Callable[[pd.DataFrame], float | Interval],
    unit: str = "×",
    *,
    rounds: int = 0,
    bound: float = math.inf,
    details: Callable[[pd.DataFrame], Json] = lambda rows: {},
) -> Quantity:
    """`figure` and `details` get a row for each of `cases`, in order. `name` is its identifier."""
    if unit == "×" and rounds:
        raise ValueError(f"{title!r} is a ratio of times: declare it with `speed_up` or `alike`")

    def judge(results: Results) -> Finding:
        rows = results.every(cases)
        return found(figure(rows), unit, details(rows), bound)

    system = cases[-1].inputs.get("system")
    if cases[0].inputs.get("system", system) != system:
        system = None
    return Quantity(title, "", "", judge, name=name, cases=cases, rounds=rounds, system=system)


def within(
    tol: float, title: str, cases: list[Case], error: Callable[[pd.DataFrame], float]
) -> Quantity:
    """The promise that an error is at most `tol`."""
    return quantity("error", title, cases, lambda rows: error(rows) / tol, "tol", bound=1)


def seconds_of(rows: pd.DataFrame, names: Iterable[str], phase: str = "") -> Json:
    return dict(zip(names, with_times(rows, phase)[f"{phase}seconds"], strict=True))


def measured(quantities: Iterable[Quantity], results: Results) -> list[Quantity]:
    """Those whose cases have all succeeded: the timed ones on one machine, the others on any."""
    done = {(r.key, str(r.machine)) for r in results.records if not r.error}
    keys, machines = {key for key, _ in done}, {machine for _, machine in done}
    return [
        one
        for one in quantities
        if all(case.key in keys for case in one.untimed)
        and any(all((case.key, machine) in done for case in one.cases) for machine in machines)
    ]


def row_of(one: Quantity, results: Results) -> Json:
    judged = one.judge(results)
    [check], details = judged.checks, dict(judged.details)
    value, errors = check.interval, details.pop("errors", {})
    title = f"{label(one.system)}: {one.claim}" if one.system else one.claim
    row = {"name": title, "value": float(value.value), "unit": check.unit}
    for key in "low", "high", "rounds":  # one round gives no interval
        row[key] = getattr(value, key) if value.rounds > 1 else None
    row |= {"details": details, "at_most": None, "verdict": "", "id": one.name} | errors
    if math.isfinite(check.at_most):
        row |= {"at_most": check.at_most, "verdict": "met" if check.holds else BREACH}
    elif errors and math.isnan(value.value):
        row |= {"value": None, "verdict": "unlike"}
    return row


def error_in_words(error: float) -> str:
    """No reference is surely better than the tightest `tol`."""
    return short(error) if error > TIGHTEST else f"≤ {TIGHTEST:g}"


def in_words(row: Json) -> dict[str, str]:
    def text(value: object) -> str:
        return short(value, 3) if isinstance(value, float) else str(value)

    ends = f" ({text(row['low'])} to {text(row['high'])})" if row["rounds"] else ""
    value = f"{text(row['value'])} {row['unit']}".strip() + ends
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
