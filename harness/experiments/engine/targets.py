"""A benchmark's claims: one figure each, with the limits that it should keep."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

import pandas as pd

from harness.analysis import Check, Claim, Finding, finding
from harness.analysis.intervals import Interval, ratio, with_times
from harness.analysis.text import short
from harness.measurements.systems import label
from harness.records import Case, Json, Results

PEER_ROUNDS, OWN_ROUNDS = 2, 8  # a peer takes minutes; our own ratios lie close to their targets
Details = Callable[[pd.DataFrame], Json]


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

    def judge(results: Results) -> Finding:
        rows = results.every(cases)
        check = Check(name, figure(rows), at_least, at_most, unit=unit)
        return replace(finding(f"{check.value:.3g}", check), details=details(rows))

    return Claim(title, "", "", judge, name=name, cases=cases, rounds=rounds, binding=binding)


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


def speed_up(
    name: str,
    title: str,
    peer: Case,
    ours: Case,
    at_least: float = -math.inf,
    rounds: int = PEER_ROUNDS,
    *,
    at_most: float = math.inf,
    sides: tuple[str, str] = ("peer", "ours"),
    phase: str = "",
) -> Claim:
    """The time of `peer` over that of `ours`; with `phase`, such as "forces_", of that step."""

    def figure(rows: pd.DataFrame) -> Interval:
        return ratio(rows.iloc[0], rows.iloc[1], f"{phase}timings")

    def details(rows: pd.DataFrame) -> Json:
        apart = rows.filter(["energy"]).diff().abs().iloc[1].dropna().rename({"energy": "|ΔE|"})
        return seconds_of(*sides, phase=phase)(rows) | apart.to_dict()

    title = f"{label(ours.inputs['system'])}: {title}" if "system" in ours.inputs else title
    limits = at_least, at_most
    return target(name, title, [peer, ours], figure, "×", *limits, rounds=rounds, details=details)


def measured(claims: Iterable[Claim], results: Results) -> list[Claim]:
    """Those whose cases have all succeeded, on one machine."""
    found = {(r.key, str(r.machine)) for r in results.records if not r.error}
    machines = {machine for _, machine in found}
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
    return (
        {"name": claim.claim, "value": float(value.value), "unit": check.unit}
        | {key: limits.get(key) for key in ("at_least", "at_most")}
        | {key: number if value.rounds > 1 else None for key, number in interval.items()}
        | {"details": found.details, "met": met if limits else None}
        | {"verdict": verdicts[met] if limits else "", "id": claim.name}
    )


def in_words(row: Json) -> dict[str, str]:
    def text(value: object) -> str:
        return short(value, 3) if isinstance(value, float) else str(value)

    ends = f" ({text(row['low'])} to {text(row['high'])})" if row["rounds"] else ""
    limits = {"≥": row["at_least"], "≤": row["at_most"]}
    return {
        "figure": row["name"],
        "value": f"{text(row['value'])} {row['unit']}".strip() + ends,
        "target": " ".join(f"{sign} {x:g}" for sign, x in limits.items() if x is not None),
        "verdict": row["verdict"],
        "details": ", ".join(f"{key} {text(value)}" for key, value in row["details"].items()),
    }
