"""A file's bytes as text, whatever its compression, encoding and line ends."""

import bz2
import gzip
import io
import lzma
import re
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from charset_normalizer import from_bytes

# Together these bound the time and the memory that any file can take.
MAX_BYTES = 200_000_000
MAX_LINES = 5_000_000
MAX_LINE_LENGTH = 1_000_000

# Any other code page reads as Latin-1, which affects only comments.
ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "latin_1"]
STRAY_NULS = 8  # in the first page; a file with more is binary

COMPRESSIONS: dict[bytes, Callable[..., Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9](1AY&SY|\x17rE8P)": bz2.open,
    rb"\xfd7zXZ\0": lzma.open,
}
COMPRESSED_SUFFIXES = (".gz", ".bz2", ".xz")


@dataclass
class Source:
    """A file's content. Readers count its lines from 0, and messages from 1."""

    path: Path
    text: str  # with \n for line ends; empty for a binary file

    @property
    def name(self) -> Path:
        """The file's name without a suffix for compression."""
        packed = self.path.suffix.lower() in COMPRESSED_SUFFIXES
        return Path(self.path.stem if packed else self.path.name)

    @cached_property
    def lines(self) -> list[str]:
        if self.text.count("\n") > MAX_LINES:
            raise ValueError(f"it is longer than the limit of {MAX_LINES:,} lines")
        lines = self.text.split("\n")
        if max(map(len, lines)) > MAX_LINE_LENGTH:
            raise ValueError(f"a line is longer than the limit of {MAX_LINE_LENGTH:,} characters")
        return lines

    def find(self, pattern: str, start: int = 0, stop: int | None = None) -> Iterator[int]:
        """The lines that begin with `pattern` after any indent, in any letter case."""
        lines, match = self.lines, re.compile(rf"\s*+(?:{pattern})", re.IGNORECASE).match
        return (i for i in range(start, len(lines) if stop is None else stop) if match(lines[i]))

    def refuse(self, pattern: str, cause: str, start: int = 0, stop: int | None = None) -> None:
        for i in self.find(pattern, start, stop):
            raise ValueError(f"line {i + 1}: {cause}")

    def filled(self, start: int = 0, stop: int | None = None) -> Iterator[int]:
        """The lines that are not blank."""
        lines = self.lines
        return (i for i in range(start, len(lines) if stop is None else stop) if lines[i].strip())

    def sections(self, separator: str) -> Iterator[tuple[int, int]]:
        """The start and stop of each stretch between lines that begin with `separator`."""
        start = 0
        for stop in self.find(separator):
            yield start, stop
            start = stop + 1
        yield start, len(self.lines)


def load(path: Path) -> Source:
    with path.open("rb") as file:
        data = file.read(MAX_BYTES + 1)
    if data.startswith(b"PK\3\4"):
        raise ValueError("it is a zip archive or an office document: save the geometry by itself")
    for magic, opener in COMPRESSIONS.items():
        if len(data) <= MAX_BYTES and re.match(magic, data):
            try:
                data = opener(io.BytesIO(data)).read(MAX_BYTES + 1)
            except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
                raise ValueError(f"the compressed data are damaged or cut off ({error})") from None
    if len(data) > MAX_BYTES:
        raise ValueError(f"larger than the limit of {MAX_BYTES // 10**6} MB")
    decoded = from_bytes(data, cp_isolation=ENCODINGS, threshold=1.0).best()
    if decoded is None or (text := _tidied(str(decoded))).count("\0", 0, 4096) > STRAY_NULS:
        return Source(path, "")
    if not text.strip():
        raise ValueError("there are no atoms in it: it is empty")
    return Source(path, text)


def _tidied(text: str) -> str:
    """With line ends as \\n, and without what editors and terminals add."""
    for old, new in [("\ufeff", ""), ("\r\r\n", "\n"), ("\r\n", "\n"), ("\r", "\n")]:
        text = text.replace(old, new)
    if "\0\n" in text or "\x1b" in text:  # padding, and a terminal's colours
        text = re.sub(r"(?<!\0)\0++(?=\n)|\x1b\[[\d;]*+m", "", text)
    return text.replace("\N{MINUS SIGN}", "-").replace("\xa0", " ").rstrip("\x1a\0")
