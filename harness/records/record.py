"""One measurement as a JSON file. docs/reproduction.md describes the fields."""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path

from harness.records.case import Json, case_key, case_label
from harness.records.errors import HarnessError
from harness.records.fingerprint import digest

# Raise this when a field changes its meaning, teach `Record.read` the old format, and add a
# sample of the new one to tests/harness/samples.
FORMAT = 1


class DamagedRecord(Exception):
    """A file among the records is not what was written."""


@dataclass(frozen=True)
class Record:
    measurement: str
    inputs: Json
    result: Json  # empty if the case failed
    error: str | None
    fingerprint: str
    machine: Json
    packages: dict[str, str]
    finished: str  # ISO 8601, UTC
    wall_seconds: float  # the whole case, with its set-up and all repeats

    @cached_property
    def key(self) -> str:
        return case_key(self.measurement, self.inputs)

    @property
    def label(self) -> str:
        return case_label(self.measurement, self.inputs)

    @property
    def file_name(self) -> str:
        return f"{self.key}-{digest(self.fingerprint, self.machine)}.json"

    def to_json(self) -> str:
        fields = {"format": FORMAT} | asdict(self)
        fields["checksum"] = digest(fields)
        lines = [f' "{key}": {json.dumps(value, allow_nan=False)}' for key, value in fields.items()]
        return "{\n" + ",\n".join(lines) + "\n}\n"

    @classmethod
    def read(cls, path: Path) -> "Record":
        try:
            fields = json.loads(path.read_bytes())
        except ValueError as error:
            raise DamagedRecord(f"it is not JSON ({error})") from error
        if not isinstance(fields, dict) or not isinstance(fields.get("format"), int):
            raise DamagedRecord("it has no format version")
        if fields["format"] > FORMAT:
            raise HarnessError(
                f"{path} has record format {fields['format']}, and this gvfmm reads formats up to "
                f"{FORMAT}. Upgrade gvfmm, or use another folder."
            )
        if fields.pop("checksum", None) != digest(fields):
            raise DamagedRecord("its content does not match its checksum")
        del fields["format"]
        return cls(**fields)


def shared_rounds(results: Sequence[Json]) -> dict[float, list[int]]:
    """For each round in which all `results` have an undisturbed sample, where each has it."""
    places = [
        {began: i for i, began in enumerate(result["rounds"]) if not result["disturbed"][i]}
        if isinstance(result.get("rounds"), list)
        else {}
        for result in results
    ]
    shared = set.intersection(*map(set, places)) if places else set()
    return {began: [own[began] for own in places] for began in sorted(shared)}
