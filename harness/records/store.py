"""A results folder, held by one run at a time.

DIR/records/   one JSON file for each case, code and machine
DIR/replaced/  records of other code, whose case has been measured again on the same machine
DIR/damaged/   files that were found among the records and could not be trusted
DIR/cache/     densities and checkpoints, which git ignores
DIR/written.sha256  the checksums of the report's files, by which we know them from a user's
"""

import itertools
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from harness.records.errors import HarnessError
from harness.records.files import PARTIAL, write_text
from harness.records.outputs import Outputs, ReportFiles
from harness.records.record import DamagedRecord, Record

RECORD_NAME = re.compile(r".+-[0-9a-f]{12}\.json")


def read_records(folder: Path, on_damage: Callable[[Path, str], None]) -> list[Record]:
    """All sound records in a results folder, oldest first. Nothing is changed on disk."""
    return [record for record, _ in _with_paths(folder, on_damage)]


def _with_paths(folder: Path, on_damage: Callable[[Path, str], None]) -> list[tuple[Record, Path]]:
    records = []
    for path in sorted((folder / "records").glob("[!.]*.json")):
        try:
            records.append((Record.read(path), path))
        except DamagedRecord as error:
            on_damage(path, str(error))
    return sorted(records, key=lambda entry: entry[0].finished)


class Store:
    """Write access to a results folder. Get one from `open_store`."""

    def __init__(self, folder: Path, outputs: Outputs) -> None:
        self.folder, self.cache = folder, folder / "cache"
        self.outputs = outputs
        self._by_case: dict[str, list[tuple[Record, Path]]] | None = None

    def records(self) -> list[Record]:
        """All sound records, oldest first. Damaged ones are named and set aside."""
        return read_records(self.folder, self._set_aside)

    def save(self, record: Record) -> Path:
        write_text(path := self.folder / "records" / record.file_name, record.to_json())
        return path

    def add(self, record: Record) -> Record:
        """Save a new measurement, joined with the rounds that its case has here. Returns that.

        A failure leaves the earlier samples on disk. A success moves records of other code aside.
        """
        if self._by_case is None:
            self._by_case = {}
            for entry in _with_paths(self.folder, self._set_aside):
                self._by_case.setdefault(entry[0].key, []).append(entry)
        stored = self._by_case.setdefault(record.key, [])
        here = [entry for entry in stored if entry[0].machine == record.machine]
        outdated = [entry for entry in here if entry[0].error or not record.error]
        for earlier, _ in reversed(outdated):
            if earlier.fingerprint == record.fingerprint:
                record = earlier.joined(record)
        saved = self.save(record)
        for earlier, path in outdated:
            stored.remove((earlier, path))
            if earlier.fingerprint != record.fingerprint and not earlier.error:
                (self.folder / "replaced").mkdir(exist_ok=True)
                path.replace(self.folder / "replaced" / path.name)
            elif path != saved:
                path.unlink()
        stored.append((record, saved))
        return record

    def _set_aside(self, path: Path, reason: str) -> None:
        aside = self.folder / "damaged"
        aside.mkdir(exist_ok=True)
        names = (aside / f"{path.stem}.{number}.json" for number in itertools.count(1))
        target = path.rename(next(name for name in names if not name.exists()))
        print(f"Damaged record {path.name}: {reason}. Moved to {target}.")


@contextmanager
def open_store(folder: Path, outputs: Outputs | None = None) -> Iterator[Store]:
    """Hold `folder` for the block. The system drops the lock if the process is killed."""
    store = Store(folder, outputs or Outputs())
    _refuse_namesakes(store)
    ReportFiles(folder, store.outputs).claim()
    store.cache.mkdir(parents=True, exist_ok=True)
    try:
        lock = FileLock(store.cache / "lock").acquire(timeout=0)
    except Timeout:
        message = f"another run is using {folder}. Wait for it, or use another folder."
        raise HarnessError(message) from None
    with lock:
        for place in (folder, folder / "records", store.cache):
            for leftover in place.glob(f".*{PARTIAL}"):
                leftover.unlink()
        if not (store.cache / ".gitignore").exists():
            write_text(store.cache / ".gitignore", "*\n")
        yield store


def _refuse_namesakes(store: Store) -> None:
    """A user's own records/ would be moved aside as damaged, and their cache/lock emptied."""
    lock, records = store.cache / "lock", store.folder / "records"
    store.outputs.claim(lock, lambda _: False)
    names = [path.name for path in records.glob("[!.]*.json")]
    used_before = (store.cache / ".gitignore").exists() or any(map(RECORD_NAME.fullmatch, names))
    if names and not used_before and not store.outputs.overwrite:
        raise HarnessError(f"{records} holds files that gvfmm did not write: use another folder")
