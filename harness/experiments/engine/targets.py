"""A benchmark's claims: one figure each, with the limits that it should keep."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

import pandas as pd

from harness.analysis import Check, Claim, Finding, finding
from harness.analysis.intervals import Interval, with_times
from harness.analysis.text import short
from harness.measurements.systems import label
from harness.measurements.tight import TIGHTEST
from harness.records import Case, Json, Results

PEER_ROUNDS, OWN_ROUNDS = 2, 8  # a peer takes minutes; our own ratios lie close to their targets
Details = Callable[[pd.DataFrame], Json]
UNLIKE = "none: ours is less accurate"


@dataclass(frozen=True, kw_only=True)
class Target(Claim):
    untimed: Sequence[Case] = ()  # what gives its errors. These cases take no turns


def target(
    name: str,
    title: str,
    cases: Sequence[Case],
    figure: Callable[[pd.DataFrame], float | Interval],
    unit: str = "×",
    at_least: float = -math.inf,
    at_most: float = math.inf,
    *,
    rounds: int = 0,
    binding: bool = False,
    details: Details = lambda rows: {},
) -> Claim:
    """`figure` and `details` get a row for each of `cases`, in order. `name` is its identifier."""
    if unit == "×" and rounds:
        raise ValueError(f"{title!r} is a ratio of times: declare it with `speed_up` or `alike`")

    def judge(results: Results) -> Finding:
        rows = results.every(cases)
        check = Check(name, figure(rows), at_least, at_most, unit=unit)
        return replace(finding(f"{check.value:.3g}", check), details=details(rows))

    return Target(title, "", "", judge, name=name, cases=cases, rounds=rounds, binding=binding)


def within(
    tol: float,
    name: str,
    title: str,
    cases: list[Case],
    error: Callable[..., float],
    details: Details = lambda rows: {},
) -> Claim:
    """The promise that an error is at most `tol`."""
    title = f"{label(cases[0].inputs['system'])}: {title}"
    return target(
        name,
        title,
        cases,
        lambda r: error(r) / tol,
        "tol",
        at_most=1,
        binding=True,
        details=details,
    )


def seconds_of(*names: str, phase: str = "") -> Details:
    return lambda rows: dict(zip(names, with_times(rows, phase)[f"{phase}seconds"], strict=True))


def untimed(claims: Iterable[Claim]) -> list[Case]:
    return [case for claim in claims if isinstance(claim, Target) for case in claim.untimed]


def measured(claims: Iterable[Claim], results: Results) -> list[Claim]:
    """Those whose cases have all succeeded: the timed ones on one machine, the others on any."""
    found = {(r.key, str(r.machine)) for r in results.records if not r.error}
    keys, machines = {key for key, _ in found}, {machine for _, machine in found}
    claims = [claim for claim in claims if all(case.key in keys for case in untimed([claim]))]
    return [t for t in claims if any(all((c.key, m) in found for c in t.cases) for m in machines)]


def row_of(claim: Claim, results: Results, rehearsal: bool = False) -> Json:
    """A target's figure and verdict. A rehearsal keeps only the limits that bind."""
    found = claim.judge(results)
    [check] = found.checks
    limits = {"at_least": check.at_least, "at_most": check.at_most}
    limits = {
        k: x for k, x in limits.items() if math.isfinite(x) and (claim.binding or not rehearsal)
    }
    value, met = check.interval, {"reproduced": True, "differs": False}.get(found.verdict)
    verdicts = {True: "met", False: "BREACH" if claim.binding else "MISSED", None: "inconclusive"}
    if math.isnan(value.low):  # one round has no interval, so it can only say where it fell
        is_within = check.at_least <= value.value <= check.at_most
        verdicts[None] = f"{'met' if is_within else 'missed'} in one round"
    interval = {"low": value.low, "high": value.high, "rounds": value.rounds}
    details = dict(found.details)
    errors = details.pop("errors", {})
    row = (
        {"name": claim.claim, "value": float(value.value), "unit": check.unit}
        | {key: limits.get(key) for key in ("at_least", "at_most")}
        | {key: number if value.rounds > 1 else None for key, number in interval.items()}
        | {"details": details, "met": met if limits else None}
        | {"verdict": verdicts[met] if limits else "", "id": claim.name}
        | errors
    )
    is_unlike = errors and math.isnan(value.value)
    return row | {"value": None, "met": None, "verdict": "unlike"} if is_unlike else row


def error_in_words(error: float) -> str:
    """No reference is surely better than the tightest `tol`."""
    return short(error) if error > TIGHTEST else f"≤ {TIGHTEST:g}"


def in_words(row: Json) -> dict[str, str]:
    def text(value: object) -> str:
        return short(value, 3) if isinstance(value, float) else str(value)

    ends = f" ({text(row['low'])} to {text(row['high'])})" if row["rounds"] else ""
    limits = {"≥": row["at_least"], "≤": row["at_most"]}
    value = f"{text(row['value'])} {row['unit']}".strip() + ends
    errors = ""
    if unit := row.get("error_unit"):
        peer, ours = (error_in_words(row[key]) for key in ("peer_error", "our_error"))
        errors = f"peer {peer}, ours {ours} {unit}"
    return {
        "figure": row["name"],
        "value": UNLIKE if row["value"] is None else value,
        "errors": errors,
        "target": " ".join(f"{sign} {x:g}" for sign, x in limits.items() if x is not None),
        "verdict": row["verdict"],
        "details": ", ".join(f"{key} {text(value)}" for key, value in row["details"].items()),
    }
