"""Cases whose times are compared take turns, so that a drift of the machine hits them alike.

A turn measures one case once. Its sample joins the case's record under the name of the round.
"""

import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from harness.measurements.timing import with_samples
from harness.records.case import Case
from harness.records.record import Record, shared_rounds

RETAKES = 2  # of one sample


class Rounds(NamedTuple):
    """`cases` take turns until they share `number` undisturbed rounds."""

    cases: Sequence[Case]
    number: int


@dataclass(frozen=True)
class Schedule:
    """The rounds of one experiment.

    `budget` is in seconds. It pays for retaking disturbed samples, and then for more rounds of
    each group of cases that `unsettled(records)` names by their keys.
    """

    groups: Sequence[Rounds]
    budget: float = 0.0
    unsettled: Callable[[Iterable[Record]], Sequence[Sequence[str]]] = lambda records: ()

    @property
    def cases(self) -> dict[str, Case]:
        return {case.key: case for group in self.groups for case in group.cases}


class Turn(NamedTuple):
    case: Case
    round: str
    note: str  # why it is taken, if it was not planned


def once(case: Case, again: bool = False) -> Case:
    """The case as a turn runs it: one of its `repeats`, and its `check` only the first time."""
    changes = {"repeats": 1} | ({"check": False} if again else {})
    return Case(case.measurement, {k: changes.get(k, value) for k, value in case.inputs.items()})


def joined(earlier: Record | None, taken: Record, turn: Turn) -> Record:
    """The record of `turn.case`, with the sample just `taken`."""
    taken = replace(taken, inputs=turn.case.inputs)
    if taken.error:
        return taken
    sample = taken.result | {"rounds": [turn.round] * len(taken.result["timings"])}
    if earlier is None or "rounds" not in earlier.result or earlier.machine != taken.machine:
        return replace(taken, result=(earlier.result if earlier else {}) | sample)
    seconds = round(earlier.wall_seconds + taken.wall_seconds, 3)
    return replace(taken, result=with_samples(earlier.result, sample), wall_seconds=seconds)


def plan(schedules: Sequence[Schedule], records: Mapping[str, Record]) -> list[list[list[Case]]]:
    """For each schedule, the cases of each round it lacks. A round serves every group in it."""
    plans: list[list[list[Case]]] = []
    coming: list[set[str]] = []
    for schedule in schedules:
        plans.append([])
        for cases, number in schedule.groups:
            keys = {case.key: case for case in cases}
            done = shared_rounds([records[key].result if key in records else {} for key in keys])
            for _ in range(number - len(done) - sum(set(keys) <= other for other in coming)):
                plans[-1].append(list(keys.values()))
                coming.append(set(keys))
    return plans


def turns(schedules: Sequence[Schedule], records: Mapping[str, Record]) -> Iterator[Turn]:
    """Every turn to take. The caller brings `records` up to date before it asks for the next."""
    for schedule, rounds in zip(schedules, plan(schedules, records), strict=True):
        taking = _Taking(records, schedule.budget)
        for cases in rounds:
            yield from taking.round(cases, "")
        known = schedule.cases
        while groups := [
            cases
            for keys in schedule.unsettled(records.values())
            if set(keys) <= set(known) and taking.affords(cases := [known[key] for key in keys])
        ]:
            yield from taking.round(min(groups, key=taking.spent_after), "extra round")


class _Taking:
    """What is left of one budget, and where it has gone."""

    def __init__(self, records: Mapping[str, Record], budget: float) -> None:
        self.records, self.left = records, budget
        self.spent: dict[str, float] = {}
        self.backwards = False

    def round(self, cases: Sequence[Case], note: str) -> Iterator[Turn]:
        """Every other round runs backwards, which cancels a steady drift."""
        name = uuid.uuid4().hex[:8]
        cases = cases[::-1] if self.backwards else cases
        self.backwards = not self.backwards
        for case in cases:
            if not self._failed(case):
                yield from self._take(Turn(case, name, note))
        for case in [*cases] * RETAKES:
            if self.affords([case]) and self.records[case.key].result["disturbed"][-1]:
                yield from self._take(Turn(case, name, "disturbed, again"))

    def affords(self, cases: Sequence[Case]) -> bool:
        if any(case.key not in self.records or self._failed(case) for case in cases):
            return False
        return sum(map(self._seconds, cases)) <= self.left

    def spent_after(self, cases: Sequence[Case]) -> float:
        """So that open questions share the budget evenly, the cheapest first."""
        return sum(self.spent.get(case.key, 0.0) + self._seconds(case) for case in cases)

    def _take(self, turn: Turn) -> Iterator[Turn]:
        seconds = self._seconds(turn.case) if turn.note else 0.0
        self.left -= seconds
        self.spent[turn.case.key] = self.spent.get(turn.case.key, 0.0) + seconds
        yield turn

    def _seconds(self, case: Case) -> float:
        record = self.records[case.key]
        return max(record.wall_seconds / len(record.result["timings"]), 0.01)

    def _failed(self, case: Case) -> bool:
        return case.key in self.records and self.records[case.key].error is not None
