'''A benchmark is a function that yields targets, and its docstring is its title.

@benchmark("slow")
def triple_zeta(run: Run) -> Targets:
    """Coronene in def2-TZVP."""
    system = sheet(run.size(2, 1), "def2-tzvp")
    yield speed_up("against density fitting", fitted(system), adaptive(system, 1e-8), 8)
'''

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple, TypeVar

import pandas as pd

from harness.analysis.experiment import Experiment
from harness.analysis.intervals import Interval, ratio, with_times
from harness.analysis.section import Section, Table
from harness.analysis.text import short
from harness.measurements.systems import geometry
from harness.records.case import Case, Json
from harness.records.fingerprint import digest
from harness.records.record import Record
from harness.records.results import Results
from harness.running.rounds import Rounds, Schedule

PEER_ROUNDS, OWN_ROUNDS = 2, 15  # a peer takes minutes; our own ratios lie close to their targets
BUDGET = 60.0  # seconds for each benchmark, for disturbed samples and open verdicts
TAXOL, WATERS = "C47H51NO14/def2-svp", "H278O139/def2-svp"
T = TypeVar("T")


@dataclass(frozen=True)
class Run:
    """What the command line asks for."""

    rehearsal: bool = False  # tiny inputs, and no target but those that bind
    files: Sequence[Json] = ()  # systems
    match: str = ""
    rounds: int | None = None

    def size(self, real: T, rehearsed: T) -> T:
        return rehearsed if self.rehearsal else real

    def adapted(self, target: "Target") -> "Target":
        if self.rehearsal and not target.binding:
            target = replace(target, at_least=-math.inf, at_most=math.inf)
        rounds = self.rounds or self.size(target.rounds, 1)
        return replace(target, rounds=rounds) if target.rounds else target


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


Targets = Iterator[Target]
Speed = Literal["quick", "slow", "on request"]


def label(system: Json) -> str:
    charge = f" ({system['charge']:+})" if system.get("charge") else ""
    return f"{geometry(system).formula}{charge}/{system['basis']}"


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


class Benchmark(NamedTuple):
    declare: Callable[[Run], Targets]
    speed: Speed
    takes_files: bool
    avx2: bool  # whether --avx2 repeats it

    def targets(self, run: Run) -> list[Target]:
        return [run.adapted(target) for target in self.declare(run)]


BENCHMARKS: dict[str, Benchmark] = {}


def benchmark(
    speed: Speed = "quick", takes_files: bool = False, avx2: bool = True, name: str = ""
) -> Callable[[Callable[[Run], Targets]], None]:
    def register(declare: Callable[[Run], Targets]) -> None:
        key = name or declare.__name__.replace("_", "-")
        BENCHMARKS[key] = Benchmark(declare, speed, takes_files, avx2)

    return register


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


def experiments(run: Run, results: Results) -> Iterator[Experiment]:
    """One for each benchmark that has records, whichever run asked for their molecules."""
    systems = [record.inputs.get("system", {}) for record in results.records]
    files = list({digest(s): s for s in systems if s.get("family") == "file"}.values())
    for name, case in BENCHMARKS.items():
        every = [t for own in ([], files) for t in case.targets(replace(run, files=own, match=""))]
        distinct = {(t.name, *(c.key for c in t.cases)): t for t in every}
        if targets := measured(distinct.values(), results):
            yield _experiment(name, targets)


def _experiment(name: str, targets: Sequence[Target]) -> Experiment:
    def section(results: Results) -> Section:
        rows = [target.row(results) for target in targets]
        data, shown = pd.DataFrame(rows).drop(columns="details"), pd.DataFrame(map(in_words, rows))
        caption = f"{BENCHMARKS[name].declare.__doc__} Times are in seconds."
        return Section([Table(name, caption, data, shown=shown)])

    return Experiment(name, name, lambda scope: [c for t in targets for c in t.cases], section)
