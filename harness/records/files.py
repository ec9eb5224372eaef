"""Writing files so that a reader sees the old content or the new, never a part."""

import glob
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

import pandas as pd

PARTIAL = ".partial"


@contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    """A binary stream whose content becomes `path` once the block has ended without error."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}{PARTIAL}")
    try:
        with partial.open("wb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        partial.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(path)) from error
    finally:
        partial.unlink(missing_ok=True)


def remove_partial(path: Path) -> None:
    """Remove what a run left beside `path` if it was killed while it wrote."""
    target = Path(os.path.realpath(path))
    for leftover in target.parent.glob(f".{glob.escape(target.name)}.{'[0-9a-f]' * 8}{PARTIAL}"):
        leftover.unlink(missing_ok=True)


def require_writable(path: Path) -> None:
    """Refuse now, and not after the work, a path at which no file can be made."""
    if _is_stream(path):
        return
    target = Path(os.path.realpath(path))
    folder = next((parent for parent in target.parents if parent.exists()), target)
    if target.is_dir() or target.is_symlink() or not folder.is_dir():  # a link here is a loop
        raise PermissionError(f"{path} cannot be written")
    if not os.access(folder, os.W_OK):
        raise PermissionError(f"{path} cannot be written: the folder {folder} is read-only")
    if target.exists() and not os.access(target, os.W_OK):
        raise PermissionError(f"{path} cannot be written: it is read-only")


def write_bytes(path: Path, content: bytes) -> None:
    """Give `path` this content. A link stays a link, and a file keeps its mode and its owner."""
    if _is_stream(path):
        path.write_bytes(content)
        return
    target = Path(os.path.realpath(path))
    before = target.stat() if target.exists() else None
    if before and before.st_nlink > 1:
        return _write_in_place(target, content)
    with replacing(target) as stream:
        if before:
            with suppress(OSError):  # not every user may, and not every file system can
                os.chown(stream.name, before.st_uid if os.geteuid() == 0 else -1, before.st_gid)
            with suppress(OSError):
                shutil.copymode(target, stream.name)
        stream.write(content)


def _is_stream(path: Path) -> bool:
    """Such as /dev/stdout, which must be written to and never replaced."""
    return path.is_char_device() or path.is_fifo()


def _write_in_place(path: Path, content: bytes) -> None:
    """For a file with several names. It grows first, so a full disk leaves the old content."""
    size = path.stat().st_size
    try:
        with path.open("ab") as stream:
            stream.write(content[size:])
    except OSError as error:
        os.truncate(path, size)
        raise OSError(error.errno, error.strerror, str(path)) from error
    with path.open("r+b") as stream:
        stream.write(content)
        stream.truncate()


def write_text(path: Path, text: str) -> None:
    write_bytes(path, text.encode())


def csv_text(table: pd.DataFrame) -> str:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    cells = table.copy()
    for name in table.select_dtypes(exclude=["number", "bool"]):
        cells[name] = table[name].map(_inert)
    return cells.to_csv(index=False, lineterminator="\n")


def head(path: Path) -> bytes:
    """The first bytes of a file, enough to tell its kind."""
    with path.open("rb") as file:
        return file.read(4096)


def _inert(cell: object) -> object:
    if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")):
        return "'" + cell
    return cell
