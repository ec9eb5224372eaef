"""Measure the cases that have no usable record yet, and save each record as it arrives."""

import math
import sys
import time
from collections import Counter
from collections.abc import Generator, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from itertools import repeat
from pathlib import Path
from typing import Protocol

from tqdm import tqdm

from harness.records import Case, Json, Record, Results, Store
from harness.running.rounds import Rounds, Schedule, extra_visits, plan

TRUST = 120.0  # seconds of measuring that weigh as much as the estimate, in the time left
LOG_EVERY = 30.0  # seconds between two lines of progress, where they go to a file


class Executor(Protocol):
    """Both ways to run yield each record as it is finished, and now and then a case under way."""

    def machines(self) -> list[Json]: ...

    def run(self, cases: Sequence[Case], cache: Path) -> Iterator[Record | Case]: ...

    def in_turns(self, visits: Iterable[Rounds], cache: Path) -> Iterator[Record | Case]:
        """Each visit on one machine. Those of a sequence may run at once. Any other iterable is
        not asked for a visit until the records of the last have been yielded.
        """


@dataclass(frozen=True)
class Agenda:
    """What a run has to do, given the records it starts from."""

    reused: list[Record]
    single: list[Case]
    visits: list[Rounds]
    budget: float

    @property
    def pending(self) -> list[tuple[Case, float]]:
        """Each case with its estimated seconds, once for each visit that has it."""
        in_turns = [(c, c.seconds_for(number)) for cases, number in self.visits for c in cases]
        return [(case, case.seconds) for case in self.single] + in_turns

    @property
    def seconds(self) -> float:
        return sum(seconds for _, seconds in self.pending)

    def __str__(self) -> str:
        lines = []
        if self.reused:
            counts = Counter(record.measurement for record in self.reused)
            kinds = ", ".join(f"{count} {name}" for name, count in counts.items())
            lines.append(f"Reusing {len(self.reused)} records of this code and machine: {kinds}.")
        if pending := self.pending:
            largest = math.ceil(max(case.measurement.gigabytes(case.inputs) for case, _ in pending))
            cost = f"about {duration(self.seconds)} on two cores and {largest} GB"
            lines.append(f"Cases to measure: {len(pending)}, {cost}.")
        else:
            lines.append("Nothing to measure.")
        if self.budget:
            extra = duration(self.budget)
            lines.append(f"Rounds that narrow wide intervals may add up to {extra}.")
        return "\n".join(lines)


def duration(seconds: float) -> str:
    if seconds < 90:
        return f"{seconds:.2g} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"


def make_agenda(
    cases: Iterable[Case],
    records: Iterable[Record],
    machines: list[Json],
    schedules: Sequence[Schedule] = (),
) -> Agenda:
    """A record is reused if it succeeded, with the same code, on one of `machines`."""
    sound = [record for record in records if record.error is None and record.machine in machines]
    in_rounds = {key: case for schedule in schedules for key, case in schedule.cases.items()}
    wanted = {case.key: case for case in cases} | in_rounds
    current = [r for r in sound if r.key in wanted and r.fingerprint == wanted[r.key].fingerprint()]
    reused = {record.key: record for record in Results(current).records}
    return Agenda(
        list(reused.values()),
        [case for key, case in wanted.items() if key not in reused and key not in in_rounds],
        plan(schedules, reused),
        sum(schedule.budget for schedule in schedules),
    )


def run_cases(
    cases: Iterable[Case], store: Store, executor: Executor, schedules: Sequence[Schedule] = ()
) -> list[Record]:
    """Bring the records of `cases` up to date, and return one for each, in the order given.

    Those in `schedules` come last, and take turns.
    """
    cases, cache = list(cases), store.cache.resolve()
    agenda = make_agenda(cases, store.records(), executor.machines(), schedules)
    print(agenda, flush=True)
    records = {record.key: record for record in agenda.reused}
    estimates: dict[str, list[float]] = {}
    for case, seconds in reversed(agenda.pending):
        estimates.setdefault(case.key, []).append(seconds)

    def events() -> Generator[tuple[Record | Case, str], None, None]:
        yield from zip(executor.run(agenda.single, cache), repeat(""))
        yield from zip(executor.in_turns(agenda.visits, cache), repeat("in turns"))
        extra = extra_visits(schedules, records)
        yield from zip(executor.in_turns(extra, cache), repeat("extra rounds"))

    with _Progress(agenda.seconds) as bar, closing(events()) as stream:
        for event, note in stream:
            if isinstance(event, Case):
                bar.show(event, note)
                continue
            record = records[event.key] = store.add(event)
            bar.advance((estimates.get(record.key) or [0.0]).pop())
            if record.error:
                bar.write(f"Failed: {record.label}\n{record.error}")
        bar.set_description_str("done", refresh=not bar.disable)
    return [records[key] for key in dict.fromkeys(case.key for case in cases)]


class _Progress(tqdm):
    """A bar on a terminal, and now and then a line in a log.

    The time left moves from the estimate to this run's pace, so a slow start cannot skew it.
    """

    n: float

    def __init__(self, seconds: float) -> None:
        layout = "{percentage:3.0f}%|{bar:20}| {elapsed} gone, {desc}"
        hidden = not (seconds and sys.stderr.isatty())
        super().__init__(total=seconds, bar_format=layout, disable=hidden)
        self.began = self.advanced = self.logged = time.monotonic()

    def advance(self, seconds: float) -> None:
        self.n = min(self.total, self.n + seconds)
        self.advanced = time.monotonic()

    def show(self, case: Case, note: str) -> None:
        now = time.monotonic()
        pace = (self.advanced - self.began + TRUST) / (self.n + TRUST)
        left = max(pace * (self.total - self.n) - (now - self.advanced), 1)
        system = case.inputs.get("system", {})
        words = [case.inputs.get("method", case.measurement.name)]
        words += [system[key] for key in ("family", "size", "basis") if key in system]
        text = f"{duration(left)} left  {' '.join(map(str, words))}" + (note and f" ({note})")
        if not self.disable:
            self.set_description_str(text)
        elif now - self.logged >= LOG_EVERY:
            self.logged = now
            print(f"{duration(now - self.began)} gone, {text}", file=sys.stderr, flush=True)
