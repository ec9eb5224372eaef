"""The one scheduler: which cases take turns, and for how many rounds.

A round runs each case of a group once, whole and alone, and so gives one sample of each. A visit is
several rounds in a row on one machine. Each sample joins its case's record, with the time at which
its round began.
"""

import math
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from statistics import fmean
from typing import NamedTuple

from harness.records import Case, Record, shared_rounds

LONGEST_VISIT = 600.0  # estimated seconds. A worker that is lost takes its visit with it
EXTRA = 2  # rounds in a visit that is added to narrow an interval


class Rounds(NamedTuple):
    """`cases` take turns for `number` rounds."""

    cases: Sequence[Case]
    number: int

    @property
    def seconds(self) -> float:
        return sum(case.seconds_for(self.number) for case in self.cases)


def in_sequence(passes: Sequence[Sequence[Case]], times: int) -> list[Rounds]:
    """The groups that run each of `passes` so many `times`. A group's number counts every round
    that has all its cases, and so those of the larger passes too.
    """
    keys = [{case.key for case in cases} for cases in passes]
    numbers = [times * sum(own <= other for other in keys) for own in keys]
    return list(map(Rounds, passes, numbers))


@dataclass(frozen=True, eq=False)
class Schedule:
    """The rounds of one experiment.

    `budget` is in seconds. It pays for more rounds of a group while `scatters` says so of its
    records. That looks at the width of their intervals and knows no claim, so no verdict has a say
    in when the measuring stops.
    """

    groups: Sequence[Rounds]
    budget: float = 0.0
    scatters: Callable[[Sequence[Record]], bool] = lambda records: False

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
    """Visits for groups that scatter, while the budgets last. The caller keeps `records` current.

    A group of one round asks for no interval, and gets none.
    """

    def seconds(cases: Iterable[Case]) -> float:
        """Of a visit, going by the records. No budget covers a case that has failed."""
        found = [records.get(case.key) for case in cases]
        return EXTRA * sum(map(_seconds_of_a_round, found))

    for schedule in schedules:
        left, taken = schedule.budget, Counter[tuple[Case, ...]]()
        groups = [tuple(cases) for cases, number in schedule.groups if number > 1]
        while groups := [
            group
            for group in groups
            if seconds(group) <= left and schedule.scatters([records[case.key] for case in group])
        ]:
            # The groups share the time evenly, the cheapest first.
            group = min(groups, key=lambda group: (taken[group] + 1) * seconds(group))
            taken[group] += 1
            left -= seconds(group)
            yield Rounds(group, EXTRA)


def _seconds_of_a_round(record: Record | None) -> float:
    if record is None or not (timings := record.result.get("timings")):
        return math.inf
    return max(fmean(timings), record.wall_seconds / len(timings))


def take_turns(
    visit: Rounds, run: Callable[[list[Case]], Iterable[Record | Case]]
) -> Iterator[Record | Case]:
    """In each round, `run` takes the cases one after the other.

    Every other round runs backwards, which cancels a steady drift. A case that fails or times
    nothing sits out the later rounds.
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
                cases = [case for case in cases if samples or case.inputs is not own]
            yield event
