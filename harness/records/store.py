"""A results folder, held by one run at a time.

DIR/records/   one JSON file for each case, code and machine
DIR/damaged/   files that were found among the records and could not be trusted
DIR/cache/     densities and checkpoints, which git ignores
"""

import itertools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from harness.records.errors import HarnessError
from harness.records.files import PARTIAL, write_text
from harness.records.record import DamagedRecord, Record


def read_records(folder: Path, on_damage: Callable[[Path, str], None]) -> list[Record]:
    """All sound records in a results folder, oldest first. Nothing is changed on disk."""
    records = []
    for path in sorted((folder / "records").glob("[!.]*.json")):
        try:
            records.append(Record.read(path))
        except DamagedRecord as error:
            on_damage(path, str(error))
    return sorted(records, key=lambda record: record.finished)


class Store:
    """Write access to a results folder. Get one from `open_store`."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.cache = folder, folder / "cache"

    def records(self) -> list[Record]:
        """All sound records, oldest first. Damaged ones are named and set aside."""
        return read_records(self.folder, self._set_aside)

    def save(self, record: Record) -> None:
        write_text(self.folder / "records" / record.file_name, record.to_json())

    def _set_aside(self, path: Path, reason: str) -> None:
        aside = self.folder / "damaged"
        aside.mkdir(exist_ok=True)
        names = (aside / f"{path.stem}.{number}.json" for number in itertools.count(1))
        target = path.rename(next(name for name in names if not name.exists()))
        print(f"Damaged record {path.name}: {reason}. Moved to {target}.")


@contextmanager
def open_store(folder: Path) -> Iterator[Store]:
    """Hold `folder` for the block. The system drops the lock if the process is killed."""
    store = Store(folder)
    store.cache.mkdir(parents=True, exist_ok=True)
    lock = FileLock(store.cache / "lock")
    try:
        lock.acquire(timeout=0)
    except Timeout:
        message = f"another run is using {folder}. Wait for it, or use another folder."
        raise HarnessError(message) from None
    try:
        for place in (folder, folder / "records", store.cache):
            for leftover in place.glob(f".*{PARTIAL}"):
                leftover.unlink()
        if not (store.cache / ".gitignore").exists():
            write_text(store.cache / ".gitignore", "*\n")
        yield store
    finally:
        lock.release()
