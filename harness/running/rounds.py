"""The one scheduler: which cases take turns, and for how many rounds.

A round gives one sample of each case in a group. A visit is several rounds in a row, for which the
cases are set up once. Each sample joins its case's record, with the time at which its round began.
"""

import math
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from statistics import fmean
from typing import NamedTuple

from harness.measurements.timing import SHORT
from harness.records import Case, Record, shared_rounds

LONGEST_VISIT = 600.0  # estimated seconds. A run that is killed loses the visit under way
EXTRA = 3  # rounds in a visit that is added for an open question


class Rounds(NamedTuple):
    """`cases` take turns for `number` rounds."""

    cases: Sequence[Case]
    number: int

    @property
    def seconds(self) -> float:
        return sum(case.seconds_for(self.number) for case in self.cases)


@dataclass(frozen=True, eq=False)
class Schedule:
    """The rounds of one experiment.

    `budget` is in seconds. It pays for more rounds of each group of cases that
    `unsettled(records)` names by their keys.
    """

    groups: Sequence[Rounds]
    budget: float = 0.0
    unsettled: Callable[[Iterable[Record]], Sequence[Sequence[str]]] = lambda records: ()

    @property
    def cases(self) -> dict[str, Case]:
        return {case.key: case for group in self.groups for case in group.cases}


def plan(schedules: Sequence[Schedule], records: Mapping[str, Record]) -> list[Rounds]:
    """The visits that are lacking. A round also serves every smaller group within its own."""
    visits: list[Rounds] = []
    groups = [group for schedule in schedules for group in schedule.groups]
    for cases, number in sorted(groups, key=lambda group: -len(group.cases)):
        own = {case.key: case for case in cases}
        done = len(shared_rounds([records[key].result if key in records else {} for key in own]))
        done += sum(v.number for v in visits if own.keys() <= {case.key for case in v.cases})
        while done < number:
            visit = Rounds(list(own.values()), number - done)
            while visit.number > 1 and visit.seconds > LONGEST_VISIT:
                visit = visit._replace(number=math.ceil(visit.number / 2))
            visits.append(visit)
            done += visit.number
    return visits


def extra_visits(schedules: Sequence[Schedule], records: Mapping[str, Record]) -> Iterator[Rounds]:
    """Visits for open questions, while the budgets last. The caller keeps `records` up to date."""
    left = {schedule: schedule.budget for schedule in schedules}
    taken = Counter[tuple[Case, ...]]()

    def seconds(group: Iterable[Case]) -> float:
        """Going by the records. No budget covers a case that has failed."""
        found = [records[case.key].result if case.key in records else {} for case in group]
        return sum(
            max(fmean(r["timings"]), SHORT) * (1 if r.get("parts") else EXTRA) if r else math.inf
            for r in found
        )

    while payers := {
        group: schedule
        for schedule in schedules
        if left[schedule] > 0
        for keys in schedule.unsettled(records.values())
        if set(keys) <= set(schedule.cases)
        and seconds(group := tuple(schedule.cases[key] for key in keys)) <= left[schedule]
    }:
        # Open questions share the time evenly, the cheapest first.
        group = min(payers, key=lambda group: (taken[group] + 1) * seconds(group))
        taken[group] += 1
        left[payers[group]] -= seconds(group)
        yield Rounds(group, EXTRA)


def whole_builds(
    visit: Rounds, run: Callable[[list[Case]], Iterable[Record | Case]]
) -> Iterator[Record | Case]:
    """A visit whose cases cannot be sliced: in each round, `run` takes one after the other.

    Every other round runs backwards, which cancels a steady drift.
    """
    cases = list(visit.cases)
    for number in range(visit.number):
        began = time.time()
        inputs = {case.repeated(1).key: case.inputs for case in cases}
        for event in run([case.repeated(1) for case in cases[:: (-1) ** number]]):
            if isinstance(event, Record):
                own, samples = inputs[event.key], len(event.result.get("timings", []))
                stamp = {"rounds": [began] * samples} if samples else {}
                event = replace(event, inputs=own, result=event.result | stamp)
                cases = [case for case in cases if not (event.error and case.inputs is own)]
            yield event
