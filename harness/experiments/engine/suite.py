'''A benchmark is a function that yields targets, and its docstring is its title.

@benchmark("slow")
def triple_zeta(run: Run) -> Targets:
    """Coronene in def2-TZVP."""
    system = sheet(run.size(2, 1), "def2-tzvp")
    yield speed_up("against density fitting", fitted(system), adaptive(system, 1e-8), 8)
'''

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple, TypeVar

import pandas as pd

from harness.analysis import Experiment, Section, Table
from harness.experiments.engine.targets import Target, in_words, measured
from harness.records import Json, Results, digest

BUDGET = 60.0  # seconds for each benchmark, for disturbed samples and open verdicts
TAXOL, WATERS = "C47H51NO14/def2-svp", "H278O139/def2-svp"
T = TypeVar("T")
Targets = Iterator[Target]
Speed = Literal["quick", "slow", "on request"]


@dataclass(frozen=True)
class Run:
    """What the command line asks for."""

    rehearsal: bool = False  # tiny inputs, and no target but those that bind
    files: Sequence[Json] = ()  # systems
    match: str = ""
    rounds: int | None = None
    assume_psi4: bool = False  # for reading records, which needs no peer installed

    def size(self, real: T, rehearsed: T) -> T:
        return rehearsed if self.rehearsal else real

    def adapted(self, target: Target) -> Target:
        if self.rehearsal and not target.binding:
            target = replace(target, at_least=-math.inf, at_most=math.inf)
        rounds = self.rounds or self.size(target.rounds, 1)
        return replace(target, rounds=rounds) if target.rounds else target


class Benchmark(NamedTuple):
    declare: Callable[[Run], Targets]
    speed: Speed
    takes_files: bool
    avx2: bool  # whether --avx2 repeats it

    def targets(self, run: Run) -> list[Target]:
        return [run.adapted(target) for target in self.declare(run)]

    def every_target(self, run: Run, files: Sequence[Json]) -> list[Target]:
        """Those of a run without files, and then those of a run with `files`."""
        every = [t for own in ([], files) for t in self.targets(replace(run, files=own, match=""))]
        return list({(t.name, *(c.key for c in t.cases)): t for t in every}.values())


BENCHMARKS: dict[str, Benchmark] = {}


def benchmark(
    speed: Speed = "quick", takes_files: bool = False, avx2: bool = True, name: str = ""
) -> Callable[[Callable[[Run], Targets]], None]:
    def register(declare: Callable[[Run], Targets]) -> None:
        key = name or declare.__name__.replace("_", "-")
        BENCHMARKS[key] = Benchmark(declare, speed, takes_files, avx2)

    return register


def experiments(run: Run, results: Results) -> Iterator[Experiment]:
    """One for each benchmark that has records, whichever run asked for their molecules."""
    systems = [record.inputs.get("system", {}) for record in results.records]
    files = list({digest(s): s for s in systems if s.get("family") == "file"}.values())
    run = replace(run, assume_psi4=any(r.measurement == "psi4_scf" for r in results.records))
    for name, case in BENCHMARKS.items():
        if targets := measured(case.every_target(run, files), results):
            yield _experiment(name, targets)


def _experiment(name: str, targets: Sequence[Target]) -> Experiment:
    def section(results: Results) -> Section:
        rows = [target.row(results) for target in targets]
        data, shown = pd.DataFrame(rows).drop(columns="details"), pd.DataFrame(map(in_words, rows))
        caption = f"{BENCHMARKS[name].declare.__doc__} Times are in seconds."
        return Section([Table(name, caption, data, shown=shown)])

    return Experiment(name, name, lambda scope: [c for t in targets for c in t.cases], section)
