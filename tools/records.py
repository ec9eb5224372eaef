"""The records that a page quotes."""

from pathlib import Path

from harness.records.results import Results
from harness.records.store import read_records


def results_in(folder: Path) -> Results:
    """Unlike a report, a page is never written from what is left of damaged records."""

    def refuse(path: Path, reason: str) -> None:
        raise ValueError(f"the record {path} is damaged: {reason}")

    if not (records := read_records(folder, refuse)):
        raise ValueError(f"{folder} holds no records")
    return Results(records)


def machines(results: Results) -> str:
    """A sentence on where the times that were read from `results` were taken."""
    return f"Timed on {' and on '.join(sorted(results.timed_on))}." if results.timed_on else ""
