"""Records as tables."""

import os
import warnings
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd

from harness.records.case import Case, Measurement, flatten
from harness.records.errors import NotMeasured
from harness.records.fingerprint import digest
from harness.records.record import Record
from harness.records.store import read_records

T = TypeVar("T")
PROVENANCE = ["failure", "cpu", "threads", "machine", "fingerprint", "finished", "case"]


def load_results(directory: str | os.PathLike[str]) -> pd.DataFrame:
    """The records in `directory`, one row each: inputs, results, then provenance.

    A case has one row for each machine. Its rounds from several runs of one code are joined; of
    different codes, the one with most rounds is given, or else the newest. A failed case has its
    message in the column `failure`. A damaged record is skipped with a warning. The column
    `results_folder` tells the runs apart in a table that joins several.

    Example:
        >>> "pyscf_direct" in set(harness.load_results("results/reference").measurement)
        True
    """
    table = tabulate(open_results(directory).records)
    return table.assign(results_folder=os.path.abspath(directory))


def open_results(directory: str | os.PathLike[str]) -> "Results":
    folder = Path(directory)
    if not (folder / "records").is_dir():
        raise FileNotFoundError(f"{folder} is not a results folder: it has no records/")

    def warn(path: Path, reason: str) -> None:
        warnings.warn(f"skipped the damaged record {path}: {reason}", stacklevel=6)

    return Results(read_records(folder, warn))


def tabulate(records: Iterable[Record]) -> pd.DataFrame:
    values, provenance = [], []
    for r in records:
        row = {"measurement": r.measurement} | flatten(r.inputs) | flatten(r.result)
        if "epsilon" in row and "tiers" in row:
            row.setdefault("distance", "axis")  # as `Paper` measured it before it had a choice
        values.append(row)
        where = [r.machine["cpu"], r.machine["threads"], digest(r.machine), r.fingerprint]
        provenance.append([r.error and r.error.splitlines()[0], *where, r.finished, r.key])
    return pd.DataFrame(values).join(pd.DataFrame(provenance, columns=PROVENANCE))


def _rounds(record: Record) -> int:
    return len(record.result.get("rounds") or ())


def _by_inputs(record: Record) -> list[tuple[str, float]]:
    values = flatten(record.inputs).values()
    return [("", value) if isinstance(value, int | float) else (str(value), 0) for value in values]


class Results:
    """The best record of each case on each machine, from `records` given oldest first.

    `sound` has the newest success of each case. `timed_on` collects the machines that `frame` has
    chosen, for a report to name them.
    """

    def __init__(self, records: Iterable[Record]) -> None:
        runs: dict[tuple[str, str], dict[str, Record]] = {}
        for record in records:
            by_code = runs.setdefault((record.key, digest(record.machine)), {})
            earlier = by_code.pop(record.fingerprint, None)
            if earlier and _rounds(earlier):  # a later failure does not take its rounds away
                record = earlier if record.error else earlier.joined(record)
            by_code[record.fingerprint] = record
        best = (max(reversed(by_code.values()), key=_rounds) for by_code in runs.values())
        self.records = sorted(best, key=lambda record: record.finished)
        self.sound = {record.key: record for record in self.records if record.error is None}
        self.timed_on: set[str] = set()

    def frame(self, wanted: Measurement | Iterable[Case], *, timed: bool = True) -> pd.DataFrame:
        """A row for each of the `wanted` cases that has succeeded: in their order, or for a
        measurement, in the order of their inputs.

        Columns are the inputs and the results, nested dictionaries lifted to the top. All rows
        come from one machine, the one with most of them and then most rounds, so that no fit spans
        two CPUs; `timed=False` lifts that for quantities that are the same everywhere.
        Raises `NotMeasured` if there is no row.
        """
        if isinstance(wanted, Measurement):
            own = (record for record in self.sound.values() if record.measurement == wanted.name)
            keys = dict.fromkeys(r.key for r in sorted(own, key=_by_inputs))
        else:
            keys = dict.fromkeys(case.key for case in wanted)
        found = [record for record in self.records if record.key in keys and record.error is None]
        if not found:
            raise NotMeasured
        if timed:
            by_machine: dict[str, list[Record]] = {}
            for record in reversed(found):
                by_machine.setdefault(digest(record.machine), []).append(record)
            found = max(by_machine.values(), key=lambda own: (len(own), sum(map(_rounds, own))))
            self.timed_on.add("{cpu}, threads: {threads}".format_map(found[0].machine))
        newest = {record.key: record for record in found}
        return tabulate(newest[key] for key in keys if key in newest)

    def every(self, cases: Sequence[Case], *, timed: bool = True) -> pd.DataFrame:
        """`frame`, if none of `cases` is missing from it."""
        if len(rows := self.frame(cases, timed=timed)) < len(cases):
            raise NotMeasured
        return rows

    def exhibits(self, *makers: Callable[["Results"], Any], least: int = 0) -> list[Any]:
        """What each of `makers` makes of these records, for those that find theirs."""
        return available(lambda make: make(self), makers, least)


def available(make: Callable[[Any], T], items: Iterable[Any], least: int = 1) -> list[T]:
    """`make(item)` for each item that has its records. Fewer than `least` raise `NotMeasured`."""
    made = []
    for item in items:
        with suppress(NotMeasured):
            made.append(make(item))
    if len(made) < least:
        raise NotMeasured
    return made
