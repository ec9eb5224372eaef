"""One measurement as a JSON file. docs/reproduction.md describes the fields."""

import json
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from pathlib import Path

from harness.records.case import Json, case_key, case_label
from harness.records.errors import HarnessError
from harness.records.fingerprint import digest
from harness.records.samples import united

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
        """It differs between two runs, so copying their records together overwrites none."""
        return f"{self.key}-{digest(self.fingerprint, self.machine, self.finished)}.json"

    def joined(self, later: "Record") -> "Record":
        """One record with the rounds of both, which are of one case, code and machine."""
        if self.error or later.error or "rounds" not in self.result | later.result:
            return later
        seconds = round(self.wall_seconds + later.wall_seconds, 3)
        return replace(later, result=united(self.result, later.result), wall_seconds=seconds)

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
