"""Measure the cases that have no usable record yet, and save each record as it arrives."""

import sys
import time
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

from tqdm import tqdm

from harness.records import Case, Json, Record, Store
from harness.running.rounds import Schedule, Turn, joined, once, plan, turns

TRUST = 120.0  # seconds of measuring that weigh as much as the estimate, in the time left


class Executor(Protocol):
    """Both ways to run yield each record as it is finished, and now and then a case under way."""

    def machines(self) -> list[Json]: ...

    def run(self, cases: Sequence[Case], cache: Path) -> Iterator[Record | Case]: ...

    def in_turns(self, cases: Iterable[Case], cache: Path) -> Iterator[Record | Case]:
        """On one machine, and a case is not asked for until the last one's record is yielded."""


@dataclass(frozen=True)
class Agenda:
    """What a run has to do, given the records it starts from. A case is pending for each turn."""

    reused: list[Record]
    single: list[Case]
    turns: list[Case]
    budget: float

    @property
    def pending(self) -> list[Case]:
        return self.single + self.turns

    def __str__(self) -> str:
        lines = []
        if self.reused:
            counts = Counter(record.measurement for record in self.reused)
            kinds = ", ".join(f"{count} {name}" for name, count in counts.items())
            lines.append(f"Reusing {len(self.reused)} records of this code and machine: {kinds}.")
        estimate = duration(sum(case.seconds for case in self.pending))
        lines.append(
            f"Cases to measure: {len(self.pending)}, about {estimate} on two cores."
            if self.pending
            else "Nothing to measure."
        )
        if self.budget:
            lines.append(f"Disturbed samples and open verdicts may add {duration(self.budget)}.")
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
    reused = {
        record.key: record
        for record in sound
        if record.key in wanted and wanted[record.key].accepts(record.fingerprint)
    }
    return Agenda(
        list(reused.values()),
        [case for key, case in wanted.items() if key not in reused and key not in in_rounds],
        [once(case) for _, one in plan(schedules, reused) for case in one],
        sum(schedule.budget for schedule in schedules),
    )


def run_cases(
    cases: Iterable[Case],
    store: Store,
    executor: Executor,
    schedules: Sequence[Schedule] = (),
    use_spare: bool = False,
) -> list[Record]:
    """Bring the records of `cases` up to date, and return one for each, in the order given.

    Those in `schedules` come last, and take turns. With `use_spare`, a run that is ahead of its
    estimate spends the difference on open verdicts.
    """
    cases, cache = list(cases), store.cache.resolve()
    agenda = make_agenda(cases, store.records(), executor.machines(), schedules)
    print(agenda, flush=True)
    records = {record.key: record for record in agenda.reused}
    taken: list[Turn] = []
    estimate = sum(case.seconds for case in agenda.pending)
    due = time.time() + estimate if use_spare else 0.0

    def next_turns() -> Iterator[Case]:
        for turn in turns(schedules, records, due):
            taken.append(turn)
            yield once(turn.case, again=turn.case.key in records)

    def events() -> Iterator[Record | Case]:
        yield from executor.run(agenda.single, cache)
        if schedules:
            yield from executor.in_turns(next_turns(), cache)

    seconds = {case.key: case.seconds for case in agenda.single}
    with _Progress(estimate) as bar:
        for event in events():
            turn = taken[-1] if taken else None
            if isinstance(event, Case):
                bar.show(event, turn.note if turn else "")
                continue
            record = joined(records.get(turn.case.key), event, turn) if turn else event
            store.save(record)
            records[record.key] = record
            if not (turn and turn.note):
                bar.advance(once(turn.case).seconds if turn else seconds[record.key])
            if record.error:
                bar.write(f"Failed: {record.label}\n{record.error}")
        bar.set_description_str("done")
    if notes := Counter(turn.note for turn in taken if turn.note):
        print("Turns beyond the plan:", "; ".join(f"{n} ({note})" for note, n in notes.items()))
    return [records[key] for key in dict.fromkeys(case.key for case in cases)]


class _Progress(tqdm):
    """The time left moves from the estimate to this run's pace, so a slow start cannot skew it."""

    n: float

    def __init__(self, seconds: float) -> None:
        layout = "{percentage:3.0f}%|{bar:20}| {elapsed} gone, {desc}"
        super().__init__(total=seconds, bar_format=layout, disable=not seconds)
        self.began, self.shown = time.monotonic(), ""

    def advance(self, seconds: float) -> None:
        self.n = min(self.total, self.n + seconds)

    def show(self, case: Case, note: str) -> None:
        if case.key != self.shown or sys.stderr.isatty():  # a log gets one line for each case
            self.shown = case.key
            pace = (time.monotonic() - self.began + TRUST) / (self.n + TRUST)
            system = case.inputs.get("system", {})
            words = [case.inputs.get("method", case.measurement.name)]
            words += [system[key] for key in ("family", "size", "basis") if key in system]
            what = " ".join(map(str, words)) + (note and f" ({note})")
            self.set_description_str(f"{duration(pace * (self.total - self.n))} left  {what}")
