"""How an experiment is declared: the cases to measure, and what to make of their records.

The reproduction, the benchmarks and users' own files all declare one. Storing, resuming, taking
turns, staleness and provenance are handled elsewhere, once for all.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

from harness.analysis.claims import Claim, Finding
from harness.analysis.section import Items, Section
from harness.records import Case, Json, Results
from harness.running.rounds import Rounds

LARGEST_SHEET = 8  # the paper's C384H48
T = TypeVar("T")


@dataclass(frozen=True)
class Scope:
    """What a command asks for. The default is `make reproduce`; `full` adds what takes hours."""

    max_m: int = LARGEST_SHEET
    full: bool = False
    named: bool = False  # the experiments were chosen by name
    rounds: int | None = None  # for every group, in place of its own number
    # For benchmarks:
    rehearsal: bool = False  # tiny inputs, and no target but those that bind
    files: Sequence[Json] = ()  # systems

    def sheets(self, sizes: Iterable[int] = range(1, LARGEST_SHEET + 1)) -> list[int]:
        """Those of `sizes` that this run covers. Sheets beyond the paper's go with its largest."""
        return [m for m in sizes if min(m, LARGEST_SHEET) <= self.max_m]

    @property
    def extras(self) -> bool:
        """Is there time for cases that no claim needs?"""
        return self.full or self.named

    def size(self, real: T, rehearsed: T) -> T:
        return rehearsed if self.rehearsal else real


EVERYTHING = Scope(full=True)


@dataclass(frozen=True)
class Experiment:
    """What to measure, and what to make of the records. A file assigns one to `EXPERIMENT`.

    Args:
        name: for `gvfmm reproduce --only NAME`.
        title: of its section in the report.
        cases: from a `scope`, the cases to measure. `scope.sheets()` gives the sizes m that
            `--max-m` allows, and `scope.full` tells whether `--full` was given.
        section: from the `results`, its `Section`. `results.frame(x)` is the table of the records
            of a measurement x, or of a list x of cases.
        claims: those that the method `claim` adds.
        order: its place in the report. The paper's sections come before 100.
        rounds: for how many rounds all its cases take turns, so that their times can be compared.
            A function of the `scope` may name several groups instead, which add to its cases.
        budget: the seconds for more rounds, which are added while an interval is wide.
        revise: `revise(claim, finding, results)` may amend the finding on any experiment's claim.
        source: the heading over what its claims expect.

    Example:
        >>> experiment = harness.Experiment("sizes", "Sizes", lambda scope: [], harness.Section)
        >>> @experiment.claim("Benzene is small", "under 100 functions")
        ... def small(results):
        ...     "It has under 100 functions in 3-21G."
        ...     functions = harness.build_mol(harness.sheet(1)).nao
        ...     return harness.finding(f"{functions} functions", functions < 100)
        >>> experiment.claims[0].rule
        'It has under 100 functions in 3-21G'
    """

    name: str
    title: str
    cases: Callable[[Scope], Iterable[Case]]
    section: Callable[[Results], Section]
    claims: list[Claim] = field(default_factory=list)
    order: int = 100
    rounds: int | Callable[[Scope], Iterable[Rounds]] = 0
    budget: float = 10.0
    revise: Callable[[Claim, Finding, Results], Finding] | None = None
    source: str = field(default="Expected", kw_only=True)

    def claim(self, statement: str, paper: str) -> Callable[[Callable[[Results], Finding]], None]:
        """Add the claim `statement`, for which `paper` is what was expected. The decorated
        function takes the `results` and returns a `finding`. Its docstring is the rule.
        """
        return lambda judge: self.claims.append(
            Claim(statement, paper, _in_one_line(judge.__doc__).rstrip("."), judge)
        )


def declare(name: str, title: str, cases: Any, **more: Any) -> Callable[[Any], Experiment]:
    """Make an `Experiment` of a function that yields the items of its section from the `results`.

    The function's docstring is what the paper says.
    """

    def declared(items: Callable[[Results], Items]) -> Experiment:
        said = _in_one_line(items.__doc__)
        return Experiment(name, title, cases, lambda found: Section([*items(found)], said), **more)

    return declared


def _in_one_line(docstring: str | None) -> str:
    return " ".join((docstring or "").split())


def cases_of(experiment: Experiment, scope: Scope) -> list[Case]:
    in_rounds = (case for group in rounds_of(experiment, scope) for case in group.cases)
    return list({case.key: case for case in (*experiment.cases(scope), *in_rounds)}.values())


def rounds_of(experiment: Experiment, scope: Scope) -> list[Rounds]:
    own = experiment.rounds
    groups = own(scope) if callable(own) else [Rounds(list(experiment.cases(scope)), own)]
    return [Rounds(cases, scope.rounds or number) for cases, number in groups if cases and number]
