"""Regions of a Markdown page that are written from the records. Each lies between two lines:

<!-- records: NAME [WORD ...] -->
<!-- end -->
"""

import re
from collections.abc import Callable
from pathlib import Path

from tools import claims, speed

WRITERS: dict[str, Callable[..., str]] = {
    "answer": claims.answer,
    "paper": claims.paper,
    "table": speed.table,
    "bench": speed.benchmarks,
}
OPENING = r"^<!-- records:"
REGION = re.compile(rf"({OPENING}(.*)-->\n)(?:(?!{OPENING}).*\n)*?(<!-- end -->)", re.MULTILINE)


def pages(root: Path) -> list[Path]:
    return [root / "README.md", *sorted((root / "docs").glob("*.md"))]


def filled(page: str, folder: Path) -> str:
    """The text `page`, with each region as the results `folder` gives it."""

    def fill(found: re.Match[str]) -> str:
        name, *words = found[2].split() or [""]
        if name not in WRITERS:
            raise ValueError(f"no region is called {name!r}: there are {', '.join(WRITERS)}")
        return f"{found[1]}\n{WRITERS[name](folder, *words).strip()}\n\n{found[3]}"

    text, count = REGION.subn(fill, page)
    if count != len(re.findall(OPENING, page, re.MULTILINE)):
        raise ValueError("a region lacks its line <!-- end -->")
    return text
