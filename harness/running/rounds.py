"""Cases whose times are compared take turns, so that a drift of the machine hits them alike.

A turn measures one case once. Its sample joins the case's record, with the time at which the round
began. A machine keeps one state for many seconds, so a group's rounds are spread over the run.
"""

import math
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from harness.measurements.timing import with_samples
from harness.records import Case, Record, shared_rounds

RETAKES = 2  # of one sample
MOST_SPARE = 300.0  # seconds


class Rounds(NamedTuple):
    """`cases` take turns until they share `number` undisturbed rounds."""

    cases: Sequence[Case]
    number: int


@dataclass(frozen=True, eq=False)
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
    round: float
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


def plan(
    schedules: Sequence[Schedule], records: Mapping[str, Record]
) -> list[tuple[Schedule, list[Case]]]:
    """The rounds that are lacking, in order. A round serves every group in it.

    Every other round of a group runs backwards, which cancels a steady drift.
    """
    groups = [(schedule, *group) for schedule in schedules for group in schedule.groups]
    coming: list[tuple[float, Schedule, dict[str, Case]]] = []
    for index, (schedule, cases, number) in enumerate(groups):
        own = {case.key: case for case in cases}
        done = len(shared_rounds([records[key].result if key in records else {} for key in own]))
        for k in range(done + sum(own.keys() <= other.keys() for *_, other in coming), number):
            place = (k + (index + 0.5) / len(groups)) / number  # in the run, from 0 to 1
            coming.append((place, schedule, dict(reversed(own.items())) if k % 2 else own))
    coming.sort(key=lambda entry: entry[0])
    return [(schedule, list(own.values())) for _, schedule, own in coming]


def turns(
    schedules: Sequence[Schedule], records: Mapping[str, Record], due: float = 0.0
) -> Iterator[Turn]:
    """Every turn to take. The caller brings `records` up to date before it asks for the next.

    If the plan ends before the time `due`, the spare time goes to the open verdicts of all.
    """
    left, spare_until = {schedule: schedule.budget for schedule in schedules}, 0.0

    def seconds(cases: Iterable[Case]) -> float:
        """Of another round. No budget covers that of a case that has failed."""
        found = [records.get(case.key) for case in cases]
        return sum(
            max(r.wall_seconds / len(r.result["timings"]), 0.01) if r and not r.error else math.inf
            for r in found
        )

    def affords(schedule: Schedule, cases: Iterable[Case]) -> bool:
        return seconds(cases) <= max(left[schedule], spare_until - time.time())

    def one_round(schedule: Schedule, cases: list[Case], note: str) -> Iterator[Turn]:
        began = time.time()
        for case in cases:
            if not (case.key in records and records[case.key].error):
                yield Turn(case, began, note)
        for case in cases * RETAKES:
            if affords(schedule, [case]) and records[case.key].result["disturbed"][-1]:
                left[schedule] -= seconds([case])
                yield Turn(case, began, "disturbed, again")

    for schedule, cases in plan(schedules, records):
        yield from one_round(schedule, cases, "")
    spare_until, taken = min(due, time.time() + MOST_SPARE), Counter[tuple[Case, ...]]()
    while payers := {
        group: schedule
        for schedule in schedules
        for keys in schedule.unsettled(records.values())
        if set(keys) <= set(schedule.cases)
        and affords(schedule, group := tuple(schedule.cases[key] for key in keys))
    }:
        # Open questions share the time evenly, the cheapest first.
        group = min(payers, key=lambda group: (taken[group] + 1) * seconds(group))
        taken[group] += 1
        left[payers[group]] -= seconds(group)
        yield from one_round(payers[group], list(group)[:: (-1) ** taken[group]], "extra round")
