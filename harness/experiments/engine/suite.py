'''A benchmark is a function that yields its quantities. Its docstring is its title.

@for_each("glycine")
def tight(scope: Scope, system: Json) -> Quantities:
    """One J at the tightest tol."""
    peer, ours, errors = fitted(system), adaptive(system, 1e-10), Errors(exact(system))
    yield speed_up("fitting", "against density fitting", peer, ours, errors)
'''

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

import molecules
from harness.analysis import EVERYTHING, Experiment, Scope, Section, Table
from harness.experiments.engine.quantities import Quantity, in_words, measured, row_of
from harness.experiments.sweep import from_file
from harness.measurements.systems import build_mol, generated
from harness.records import Json, Results, digest
from harness.running.rounds import Rounds

BUDGET = 60.0  # seconds for each benchmark, for intervals that are too wide
Quantities = Iterator[Quantity]


class Benchmark(NamedTuple):
    title: str
    quantities: Callable[[Scope], Quantities]
    slow: bool = False
    on_request: bool = False  # it runs only when it is named
    takes_files: bool = False  # those of --geometry


BENCHMARKS: dict[str, Benchmark] = {}


def benchmark(name: str = "", **kind: bool) -> Callable[[Callable[[Scope], Quantities]], None]:
    def register(function: Callable[[Scope], Quantities]) -> None:
        key = (name or function.__name__).replace("_", "-")
        BENCHMARKS[key] = Benchmark(str(function.__doc__), function, **kind)

    return register


def for_each(default: str, name: str = "", title: str = "") -> Callable[[Any], None]:
    """A benchmark that runs on request, for each --geometry or else the molecule `default`."""

    def register(function: Callable[[Scope, Json], Quantities]) -> None:
        def quantities(scope: Scope) -> Quantities:
            for system in scope.files or [own_molecule(scope, default)]:
                yield from function(scope, system)

        quantities.__doc__ = f"{title or function.__doc__} Each --geometry, or else {default}."
        benchmark(name or function.__name__, on_request=True, takes_files=True)(quantities)

    return register


def file_system(path: Path, basis: str) -> Json:
    system = from_file(path.name, molecules.read(path), None, None)
    system |= {"basis": basis.lower(), "cart": False}
    if build_mol(system).spin:
        raise ValueError(f"--geometry takes closed shells, and {path} has unpaired electrons")
    return system


@cache
def packaged(name: str) -> Json:
    """A molecule that comes with the package, in def2-SVP."""
    return file_system(Path(molecules.__file__).with_name(f"{name}.xyz"), "def2-svp")


def own_molecule(scope: Scope, name: str) -> Json:
    return scope.size(packaged(name), generated("water", 1))


def recorded(name: str, results: Results, rehearsal: bool = False) -> list[Quantity]:
    """The quantities that `results` hold: those of a run without files, then those of each file.

    The records alone decide, so neither the files nor the peers need be on this machine.
    """
    systems = (record.inputs.get("system", {}) for record in results.records)
    files = {digest(s): s for s in systems if s.get("family") == "file"}.values()
    every = {}
    for own in [], sorted(files, key=lambda system: len(system["symbols"])):
        for one in BENCHMARKS[name].quantities(replace(EVERYTHING, rehearsal=rehearsal, files=own)):
            every[one.name, one.title, *(case.key for case in one.cases)] = one
    return measured(every.values(), results)


def for_report(results: Results, rehearsal: bool = False) -> Iterator[Experiment]:
    """Each benchmark that has records, whichever run asked for their molecules."""
    for name in BENCHMARKS:
        if quantities := recorded(name, results, rehearsal):
            yield as_experiment(name, quantities)


def as_experiment(name: str, quantities: Sequence[Quantity]) -> Experiment:
    def section(results: Results) -> Section:
        rows = [row_of(one, results) for one in quantities]
        data, shown = pd.DataFrame(rows).drop(columns="details"), pd.DataFrame(map(in_words, rows))
        shown = shown.loc[:, shown.any()].rename(columns=str.capitalize)
        caption = f"{BENCHMARKS[name].title} Times are in seconds."
        return Section([Table(name, caption, data, shown=shown)])

    cases = [case for one in quantities for case in one.untimed]
    cases += [case for one in quantities for case in one.cases]
    rounds = partial(_groups, quantities)
    return Experiment(name, name, lambda scope: cases, section, rounds=rounds, budget=BUDGET)


def _groups(quantities: Sequence[Quantity], scope: Scope) -> list[Rounds]:
    """Quantities with a case in common share their rounds, so that one peer serves them all."""
    groups: list[Rounds] = []
    for one in quantities:
        cases = {case.key: case for case in one.cases}
        for group in list(groups):
            if group.number == one.rounds and any(case.key in cases for case in group.cases):
                cases = {case.key: case for case in group.cases} | cases
                groups.remove(group)
        groups.append(Rounds(list(cases.values()), one.rounds))
    return groups
