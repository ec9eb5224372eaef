'''A benchmark is an experiment whose claims are targets. Its function's docstring is its title.

@benchmark(SLOW)
def triple_zeta(scope: Scope) -> Claims:
    """Coronene in def2-TZVP."""
    system = sheet(scope.size(2, 1), "def2-tzvp")
    peer, ours, errors = fitted(system), adaptive(system, 1e-8), Errors(exact(system))
    yield speed_up("fitting", "against density fitting", peer, ours, errors, at_least=8)
'''

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path

import pandas as pd

import molecules
from harness.analysis import Claim, Experiment, Scope, Section, Table
from harness.analysis.experiment import claims_of
from harness.experiments.engine.targets import in_words, measured, row_of, untimed
from harness.experiments.sweep import from_file
from harness.records import Json, Results, digest

BUDGET = 60.0  # seconds for each benchmark, for intervals that are too wide
ERLOTINIB, TAXOL, WATERS = "C22H23N3O4/def2-svp", "C47H51NO14/def2-svp", "H278O139/def2-svp"
VITAMIN_C = "C6H8O6/def2-svp"
Claims = Iterator[Claim]
# Tags: when a benchmark runs; whether it takes --geometry; whether --avx2 leaves it out.
SLOW, ON_REQUEST, TAKES_FILES, NO_AVX2 = "slow", "on request", "takes files", "no AVX2"

BENCHMARKS: dict[str, Experiment] = {}
TAGS: dict[str, set[str]] = {}


def benchmark(*tags: str, name: str = "") -> Callable[[Callable[[Scope], Claims]], None]:
    def register(claims: Callable[[Scope], Claims]) -> None:
        key, title = name or claims.__name__.replace("_", "-"), str(claims.__doc__)
        TAGS[key] = set(tags)
        BENCHMARKS[key] = Experiment(
            key,
            title,
            cases=lambda scope: untimed(claims(scope)),
            section=lambda results: _section(key, Scope(), results),
            budget=BUDGET,
            scoped_claims=claims,
        )

    return register


def file_system(path: Path, basis: str) -> Json:
    system = from_file(path.name, molecules.read(path), None, None)
    return system | {"basis": basis.lower(), "cart": False}


@cache
def packaged(name: str) -> Json:
    """A molecule that comes with the package, in def2-SVP."""
    return file_system(Path(molecules.__file__).with_name(f"{name}.xyz"), "def2-svp")


def recorded(name: str, scope: Scope, results: Results) -> list[Claim]:
    """The targets that `results` hold: those of a run without files, then those of each file.

    The records alone decide, so neither the files nor Psi4 need be on this machine.
    """
    systems = (record.inputs.get("system", {}) for record in results.records)
    files = {digest(s): s for s in systems if s.get("family") == "file"}.values()
    has_psi4 = any(record.measurement == "psi4_scf" for record in results.records)
    scope = replace(scope, match="", has_psi4=has_psi4)
    scopes = [replace(scope, files=own) for own in ([], sorted(files, key=_order))]
    claims = (claim for one in scopes for claim in claims_of(BENCHMARKS[name], one))
    every = {(claim.name, *(case.key for case in claim.cases)): claim for claim in claims}
    return measured(every.values(), results)


def _order(system: Json) -> tuple[bool, bool, int, str]:
    """Small, triple-zeta and then diffuse basis sets; in each, the smaller molecule first."""
    diffuse, triple = (re.search(mark, system["basis"]) for mark in (r"aug|\+|pd$", "tz|311"))
    return bool(diffuse), bool(triple and not diffuse), len(system["symbols"]), system["basis"]


def for_report(scope: Scope, results: Results) -> Iterator[Experiment]:
    """Each benchmark that has records, whichever run asked for their molecules."""
    for name in BENCHMARKS:
        if claims := recorded(name, scope, results):
            verdicts = Counter(row_of(one, results, scope.rehearsal)["verdict"] for one in claims)
            tally = ", ".join(f"{count} {word}" for word, count in verdicts.items() if word)
            yield _with_claims(name, f"{name}: {tally or 'no target'}", scope, claims)


def _with_claims(name: str, title: str, scope: Scope, claims: Sequence[Claim]) -> Experiment:
    return replace(
        BENCHMARKS[name],
        title=title,
        cases=lambda scope: untimed(claims),
        section=lambda results: _section(name, scope, results),
        scoped_claims=lambda scope: claims,
    )


def _section(name: str, scope: Scope, results: Results) -> Section:
    rows = [row_of(claim, results, scope.rehearsal) for claim in recorded(name, scope, results)]
    data, shown = pd.DataFrame(rows).drop(columns="details"), pd.DataFrame(map(in_words, rows))
    shown = shown if shown.errors.any() else shown.drop(columns="errors")
    shown = shown.rename(columns=str.capitalize)
    caption = f"{BENCHMARKS[name].title} Times are in seconds."
    return Section([Table(name, caption, data, shown=shown)])
