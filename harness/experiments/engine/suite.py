'''A benchmark is a function that yields targets, and its docstring is its title.

@benchmark("slow")
def triple_zeta(run: Run) -> Targets:
    """Coronene in def2-TZVP."""
    system = sheet(run.size(2, 1), "def2-tzvp")
    yield speed_up("against density fitting", fitted(system), adaptive(system, 1e-8), 8)
'''

import math
import re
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
    has_psi4: bool | None = None  # None: look on the PATH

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

    def recorded(self, run: Run, results: Results) -> list[Target]:
        """The targets that `results` hold: those of a run without files, then those of each file.

        The records alone decide, so neither the files nor Psi4 need be on this machine.
        """
        systems = (record.inputs.get("system", {}) for record in results.records)
        files = {digest(s): s for s in systems if s.get("family") == "file"}.values()
        has_psi4 = any(record.measurement == "psi4_scf" for record in results.records)
        run = replace(run, match="", has_psi4=has_psi4)
        runs = [replace(run, files=own) for own in ([], sorted(files, key=_order))]
        every = {(t.name, *(c.key for c in t.cases)): t for one in runs for t in self.targets(one)}
        return measured(list(every.values()), results)


def _order(system: Json) -> tuple[bool, bool, int, str]:
    """Small, triple-zeta and then diffuse basis sets; in each, the smaller molecule first."""
    diffuse, triple = (re.search(mark, system["basis"]) for mark in (r"aug|\+|pd$", "tz|311"))
    return bool(diffuse), bool(triple and not diffuse), len(system["symbols"]), system["basis"]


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
    for name, case in BENCHMARKS.items():
        if targets := case.recorded(run, results):
            yield _experiment(name, targets)


def _experiment(name: str, targets: Sequence[Target]) -> Experiment:
    def section(results: Results) -> Section:
        rows = [target.row(results) for target in targets]
        data, shown = pd.DataFrame(rows).drop(columns="details"), pd.DataFrame(map(in_words, rows))
        caption = f"{BENCHMARKS[name].declare.__doc__} Times are in seconds."
        return Section([Table(name, caption, data, shown=shown)])

    return Experiment(name, name, lambda scope: [c for t in targets for c in t.cases], section)
