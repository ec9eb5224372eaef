"""Logs that we do not read. Many print a geometry in another program's format.

That part is not the molecule: its charge and spin stand elsewhere, and it may be a first guess.
"""

import re
from itertools import islice

from molecules.formats.listing import CONVERT

TITLE_LINES = 3  # that a user may have put above a file's own first line
BANNERS = {
    "xtb": r"xtb version|\| +x T B +\|",
    "CREST": r"\| +C R E S T +\|",
    "Psi4": r"Psi4: An Open-Source",
    "Q-Chem": r"Welcome to Q-Chem",
    "Turbomole": r"TURBOMOLE (?:V|rev)",
    "Molpro": r"PROGRAM SYSTEM MOLPRO",
    "MOPAC": r"\*\* +MOPAC ?v?\d",
    "CP2K": r"CP2K\| version",
}


def begins_with(pattern: str, head: str, header_lines: int = 0) -> bool:
    """Whether the text begins as a format does, after the format's own free `header_lines`."""
    lines = (line for line in head.split("\n") if line.strip() and line.lstrip()[0] != "#")
    first = islice(lines, header_lines + TITLE_LINES + 1)
    return any(re.match(pattern, line.strip(), re.IGNORECASE) for line in first)


def refuse_known_log(head: str) -> None:
    for program, banner in BANNERS.items():
        if re.search(banner, head):
            raise ValueError(
                f"it is a log of {program}, which is not read: give the geometry file of that run, "
                "with its charge and spin (--charge, --spin)"
            )


def refuse_embedded(name: str) -> None:
    raise ValueError(
        f"a part of it looks like {name}, but it does not begin so, and may be a program's log: "
        f"save that part alone and give its charge and spin, or {CONVERT}"
    )
