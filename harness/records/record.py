"""One measurement as a JSON file, with its samples. docs/reproduction.md describes the fields."""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from pathlib import Path

from harness.records.case import Json, case_key, case_label
from harness.records.errors import HarnessError
from harness.records.fingerprint import digest

# Raise this when a field changes its meaning, teach `Record.read` the old format, and add a
# sample of the new one to tests/harness/samples.
FORMAT = 1
MARKS = ("disturbed", "rounds", "sliced")  # like the timings, lists with an entry for each sample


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


def with_samples(result: Json, later: Json) -> Json:
    """`result` brought up to date by a `later` one, with the samples of both."""
    merged = result | later
    if "sliced" in merged:
        result, later = (
            {"sliced": [False] * len(r.get("timings", []))} | r for r in (result, later)
        )
    for name in filter(_is_sampled, later):
        merged[name] = result.get(name, []) + later[name]
    times = [name for name in merged if name.endswith("timings")]
    return merged | {name.removesuffix("timings") + "seconds": min(merged[name]) for name in times}


def united(result: Json, later: Json) -> Json:
    """Two results of one case as one. A round that both have is taken once."""
    if "rounds" not in result:
        return result | later
    if "rounds" not in later:
        return result
    new = [i for i, began in enumerate(later["rounds"]) if began not in result["rounds"]]
    fresh = {name: [later[name][i] for i in new] for name in filter(_is_sampled, later)}
    return with_samples(result, later | fresh)


def _is_sampled(name: str) -> bool:
    return name in MARKS or name.endswith("timings")


def shared_rounds(results: Sequence[Json]) -> dict[float, list[int]]:
    """For each round in which all `results` have a usable sample, where each has it.

    Other work on the machine spoils a sample. The exception is one that an earlier release took
    in slices, in turn with its rivals: those were slowed alike.
    """
    places = []
    for result in results:
        rounds, sliced = (result.get(name) for name in ("rounds", "sliced"))
        places.append(
            {
                began: i
                for i, began in enumerate(rounds if isinstance(rounds, list) else [])
                if (isinstance(sliced, list) and sliced[i]) or not result["disturbed"][i]
            }
        )
    shared = set.intersection(*map(set, places)) if places else set()
    return {began: [own[began] for own in places] for began in sorted(shared)}
