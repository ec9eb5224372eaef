"""A figure with its limits, the rounds that settle it, and its row in a table."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import pandas as pd

from harness.analysis.intervals import Interval, ratio, with_times
from harness.analysis.text import short
from harness.measurements.systems import label
from harness.records import Case, Json, Record, Results
from harness.running.rounds import Rounds, Schedule

PEER_ROUNDS, OWN_ROUNDS = 2, 15  # a peer takes minutes; our own ratios lie close to their targets


@dataclass(frozen=True)
class Target:
    """A figure and its limits. `figure` and `details` get a row for each of `cases`, in order."""

    name: str
    cases: Sequence[Case]
    figure: Callable[[pd.DataFrame], float | Interval]
    unit: str = "×"
    at_least: float = -math.inf
    at_most: float = math.inf
    rounds: int = 0  # in which the cases take turns
    binding: bool = False  # a promise to users, such as tol: a miss fails the command
    details: Callable[[pd.DataFrame], Json] = lambda rows: {}

    def met(self, value: Interval) -> bool | Interval | None:
        """None without a limit, and the interval while it straddles one. NaN meets none."""
        if math.isinf(self.at_least) and math.isinf(self.at_most):
            return None
        return not math.isnan(value.value) and value.within(self.at_least, self.at_most)

    def value(self, results: Results) -> Interval:
        value = self.figure(results.frame(self.cases))
        return value if isinstance(value, Interval) else Interval(value, value, value)

    def row(self, results: Results) -> Json:
        value = self.value(results)
        met, limits = self.met(value), {"at_least": self.at_least, "at_most": self.at_most}
        verdicts = {None: "", True: "met", False: "BREACH" if self.binding else "MISSED"}
        interval = {"low": value.low, "high": value.high, "rounds": value.rounds}
        return (
            {"name": self.name, "value": float(value.value), "unit": self.unit}
            | {key: limit if math.isfinite(limit) else None for key, limit in limits.items()}
            | {key: number if value.rounds > 1 else None for key, number in interval.items()}
            | {"details": self.details(results.frame(self.cases))}
            | {"met": None if met is value else met}
            | {"verdict": "inconclusive" if isinstance(met, Interval) else verdicts[met]}
        )


def within(tol: float, name: str, cases: list[Case], error: Callable[..., float]) -> Target:
    """The promise that an error is at most `tol`."""
    name = f"{label(cases[0].inputs['system'])}: {name}"
    return Target(name, cases, lambda r: error(r) / tol, "tol", at_most=1, binding=True)


def seconds_of(*names: str, phase: str = "") -> Callable[[pd.DataFrame], Json]:
    return lambda rows: dict(zip(names, with_times(rows, phase)[f"{phase}seconds"], strict=True))


def speed_up(
    name: str,
    peer: Case,
    ours: Case,
    at_least: float = -math.inf,
    rounds: int = PEER_ROUNDS,
    *,
    at_most: float = math.inf,
    sides: tuple[str, str] = ("peer", "ours"),
    phase: str = "",
) -> Target:
    """The time of `peer` over that of `ours`; with `phase`, such as "forces_", of that step."""

    def figure(rows: pd.DataFrame) -> Interval:
        return ratio(rows.iloc[0], rows.iloc[1], f"{phase}timings")

    def details(rows: pd.DataFrame) -> Json:
        apart = rows.filter(["energy"]).diff().abs().iloc[1].dropna().rename({"energy": "|ΔE|"})
        return seconds_of(*sides, phase=phase)(rows) | apart.to_dict()

    name = f"{label(ours.inputs['system'])}: {name}" if "system" in ours.inputs else name
    return Target(name, [peer, ours], figure, "×", at_least, at_most, rounds, details=details)


def schedule(targets: Sequence[Target], budget: float) -> Schedule:
    """Targets with a case in common share their rounds, so that one peer serves them all."""
    groups: list[Rounds] = []
    for target in (target for target in targets if target.rounds):
        cases = {case.key: case for case in target.cases}
        for group in list(groups):
            if group.number == target.rounds and any(case.key in cases for case in group.cases):
                cases = {case.key: case for case in group.cases} | cases
                groups.remove(group)
        groups.append(Rounds(list(cases.values()), target.rounds))

    def unsettled(records: Iterable[Record]) -> list[tuple[str, ...]]:
        results = Results(records)
        verdicts = [target.met(target.value(results)) for target in measured(targets, results)]
        return [met.cases for met in verdicts if isinstance(met, Interval)]

    return Schedule(groups, budget, unsettled)


def measured(targets: Iterable[Target], results: Results) -> list[Target]:
    """Those whose cases have all succeeded, on one machine."""
    found = {(r.key, str(r.machine)) for r in results.records if not r.error}
    machines = {machine for _, machine in found}
    return [t for t in targets if any(all((c.key, m) in found for c in t.cases) for m in machines)]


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
