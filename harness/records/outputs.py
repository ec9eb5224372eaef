"""The one rule for every file that a command writes for its user.

An output never replaces an input of the command. It replaces another file only if gvfmm wrote that
file, or if the user gives --overwrite.
"""

import hashlib
import os
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from harness.records.errors import HarnessError
from harness.records.files import head, require_writable, write_bytes

PAGE = "report.html"
PAGE_TITLE = re.compile(rb'href="data:,">\s<title>[^<]*gvfmm', re.IGNORECASE)
CHECKSUMS = "written.sha256"  # in the format of sha256sum


@dataclass(frozen=True)
class Outputs:
    """What one run of a command may write over."""

    inputs: Sequence[Path] = ()
    overwrite: bool = False

    def claim(self, path: Path, is_ours: Callable[[Path], bool]) -> None:
        """Refuse `path` unless the rule lets us write there. Call this before the work.

        `is_ours` tells from a file's content whether it is an earlier output of the same kind.
        """
        if path.is_file():
            if any(map(path.samefile, self.inputs)):
                raise HarnessError(f"writing {path} would replace an input: choose another name")
            if path.stat().st_size and not self.overwrite and not is_ours(path):
                raise HarnessError(
                    f"{path} exists, and is not what gvfmm wrote there: "
                    "move it, choose another name, or give --overwrite"
                )
        require_writable(path)


class ReportFiles:
    """The page, tables and figures in a results folder.

    A plot or a table cannot be told from a user's own by its content, so the folder keeps a list
    of the checksums of what we wrote.
    """

    def __init__(self, folder: Path, outputs: Outputs) -> None:
        self.folder, self.outputs = folder, outputs
        self._refusals: list[str] = []
        if (folder / CHECKSUMS).exists():
            self._entries = (folder / CHECKSUMS).read_text("utf-8", "replace").splitlines()
        else:
            self._entries = [_entry(path.name, path.read_bytes()) for path in _unlisted(folder)]

    def claim(self) -> None:
        """Refuse now what is already known to be in the way of any report."""
        self.outputs.claim(self.folder / CHECKSUMS, _is_list)
        self.outputs.claim(self.folder / PAGE, self._is_ours)

    def write(self, name: str, content: str | bytes) -> None:
        """Write one file, or leave a user's file of that name for `finish` to complain of."""
        content = content.encode() if isinstance(content, str) else content
        path, entry = (self.folder / PAGE).with_name(name), _entry(name, content)
        # Listed first, so that the file is known as ours wherever the run is killed.
        self._entries.append(entry)
        self._save_list()
        try:
            self.outputs.claim(path, self._is_ours)
        except HarnessError as error:
            self._entries.pop()
            self._refusals.append(str(error))
            return
        write_bytes(path, content)
        self._entries = [e for e in self._entries if e.partition("  ")[2] != name] + [entry]

    def finish(self) -> None:
        self._save_list()
        if self._refusals:
            heading = "the records are saved, and the report is written but for these:"
            raise HarnessError("\n  ".join([heading, *self._refusals]))

    def _is_ours(self, path: Path) -> bool:
        return _entry(path.name, path.read_bytes()) in self._entries

    def _save_list(self) -> None:
        by_name = sorted(set(self._entries), key=lambda entry: entry.partition("  ")[::-1])
        write_bytes(self.folder / CHECKSUMS, "".join(f"{e}\n" for e in by_name).encode())


def _entry(name: str, content: bytes) -> str:
    return f"{hashlib.sha256(content).hexdigest()}  {name}"


def _is_list(path: Path) -> bool:
    return bool(re.match(rb"[0-9a-f]{64}  ", head(path)))


def _unlisted(folder: Path) -> list[Path]:
    """The files of a report that has no list, as earlier releases left it.

    Each of its tables and figures has a CSV file of the same name.
    """
    page = folder / PAGE
    if not (page.is_file() and (folder / "records").is_dir() and PAGE_TITLE.search(head(page))):
        return []
    suffixes = ".csv", ".md", ".tex", ".png", ".svg", ".pdf"
    named = (table.with_suffix(suffix) for table in folder.glob("*.csv") for suffix in suffixes)
    return [page, *filter(os.path.isfile, named)]
