"""How an experiment is declared: the cases to measure, and what to make of their records.

Storing, resuming, staleness and provenance are handled elsewhere, once for all experiments.
docs/reproduction.md has a whole example.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

from harness.analysis.section import Claim, Finding, Section
from harness.records import Case, Results
from harness.running.rounds import Rounds

LARGEST_SHEET = 8  # the paper's C384H48


@dataclass(frozen=True)
class Scope:
    """How much to measure. The default is `make reproduce`; `full` adds what takes hours."""

    max_m: int = LARGEST_SHEET
    full: bool = False

    def sheets(self, sizes: Iterable[int] = range(1, LARGEST_SHEET + 1)) -> list[int]:
        """Those of `sizes` that this run covers. Sheets beyond the paper's go with its largest."""
        return [m for m in sizes if min(m, LARGEST_SHEET) <= self.max_m]


EVERYTHING = Scope(full=True)


@dataclass(frozen=True)
class Experiment:
    """Assign one to `EXPERIMENT` in a module under `harness.experiments`, and it is found.

    `section` and `claims` see records alone. Both may raise `NotMeasured`.
    `rounds` names the groups of cases whose times are compared, and `budget` the seconds that
    disturbed samples and inconclusive claims may add to them.
    `revise` has a say in the finding of every experiment's claims.
    """

    name: str  # for `gvfmm reproduce --only NAME`
    title: str
    cases: Callable[[Scope], Iterable[Case]]
    section: Callable[[Results], Section]
    claims: list[Claim] = field(default_factory=list)
    order: int = 100  # place in the report; the GvFMM paper's sections come before 100
    rounds: Callable[[Scope], Iterable[Rounds]] = lambda scope: ()
    budget: float = 10.0
    revise: Callable[[Claim, Finding, Results], Finding] = lambda claim, found, results: found

    def claim(self, statement: str, paper: str) -> Callable[[Callable[[Results], Finding]], None]:
        """Add the claim that the decorated function judges. Its docstring is the rule."""
        return lambda judge: self.claims.append(
            Claim(statement, paper, " ".join(str(judge.__doc__).split()).rstrip("."), judge)
        )
