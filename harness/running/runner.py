"""Measure the cases that have no usable record yet, and save each record as it arrives."""

import sys
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

from tqdm import tqdm

from harness.records.case import Case, Json
from harness.records.record import Record
from harness.records.store import Store


class Executor(Protocol):
    def machines(self) -> list[Json]: ...

    def run(self, cases: Sequence[Case], cache: Path) -> Iterator[Record | Case]: ...


@dataclass(frozen=True)
class Agenda:
    """What a run has to do, given the records it starts from."""

    reused: list[Record]
    pending: list[Case]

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
        return "\n".join(lines)


def duration(seconds: float) -> str:
    if seconds < 90:
        return f"{seconds:.2g} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"


def make_agenda(cases: Iterable[Case], records: Iterable[Record], machines: list[Json]) -> Agenda:
    """A record is reused if it succeeded, with the same code, on one of `machines`."""
    usable = {
        (record.key, record.fingerprint): record
        for record in records
        if record.error is None and record.machine in machines
    }
    agenda = Agenda([], [])
    for key, case in {case.key: case for case in cases}.items():
        if record := usable.get((key, case.fingerprint())):
            agenda.reused.append(record)
        else:
            agenda.pending.append(case)
    return agenda


def run_cases(cases: Iterable[Case], store: Store, executor: Executor) -> list[Record]:
    """Bring the records of `cases` up to date, in the order given. Returns one for each case."""
    cases = list(cases)
    agenda = make_agenda(cases, store.records(), executor.machines())
    print(agenda, flush=True)
    records = {record.key: record for record in agenda.reused}
    cost = {case.key: case.seconds for case in agenda.pending}
    layout = "{percentage:3.0f}%|{bar:20}| {elapsed} gone, {remaining} left  {desc}"
    with tqdm(total=sum(cost.values()), bar_format=layout, smoothing=0, disable=not cost) as bar:
        shown = None
        for event in executor.run(agenda.pending, store.cache.resolve()):
            if isinstance(event, Record):
                store.save(event)
                records[event.key] = event
                bar.n = min(bar.total, bar.n + cost[event.key])
                if event.error:
                    bar.write(f"Failed: {event.label}\n{event.error}")
            elif event is not shown or sys.stderr.isatty():  # a log gets one line for each case
                shown = event
                done = len(records) - len(agenda.reused)
                bar.set_description_str(f"{done + 1}/{len(cost)} {_brief(event)}")
        bar.set_description_str("done")
    return [records[key] for key in dict.fromkeys(case.key for case in cases)]


def _brief(case: Case) -> str:
    system = case.inputs.get("system", {})
    words = [case.inputs.get("method", case.measurement.name)]
    words += [system[key] for key in ("family", "size", "basis") if key in system]
    return " ".join(map(str, words))
