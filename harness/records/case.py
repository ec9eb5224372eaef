"""What a measurement and a case are."""

from __future__ import annotations

import json
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from harness.records import user_code
from harness.records.fingerprint import code_digest, digest, files_digest
from harness.records.provenance import package_versions

Json = dict[str, Any]

_BULKY = ("symbols", "coordinates")  # inputs that labels leave out


@dataclass(frozen=True)
class Measurement:
    """A function `(cache: Path, **inputs) -> dict`, with JSON values in and out.

    `cache` is a folder for what is too large for a record, such as densities and checkpoints.
    """

    function: Callable[..., Json]
    sources: tuple[str, ...]
    seconds: Callable[[Json], float]
    system_digest: Callable[[Json], str]  # of the input `system`, where a case has one
    gigabytes: Callable[[Json], float]
    warm_up: Callable[[Json], None]
    side_by_side: bool
    keeps_memory: bool
    uses: tuple[str, ...] = ()  # modules that it finds by name, such as that of a user's method

    @property
    def name(self) -> str:
        return self.function.__name__

    def case(self, **inputs: Any) -> Case:
        return Case(self, json.loads(json.dumps(inputs, allow_nan=False)))

    def __reduce__(self) -> tuple[Callable[..., Measurement], tuple[Any, ...]]:
        modules = self.function.__module__, *self.uses
        return _look_up, (self.name, modules, list(map(user_code.SOURCES.get, modules)))


def _look_up(name: str, modules: tuple[str, ...], sources: list[Any]) -> Measurement:
    home, *_ = map(user_code.load, modules, sources)
    return replace(getattr(home, name), uses=modules[1:])


@dataclass(frozen=True, eq=False)
class Case:
    """A measurement with its inputs. Experiments that ask for the same case share one record."""

    measurement: Measurement
    inputs: Json

    @cached_property
    def key(self) -> str:
        return case_key(self.measurement.name, self.inputs)

    @property
    def seconds(self) -> float:
        return self.measurement.seconds(self.inputs)

    def repeated(self, samples: int) -> Case:
        """The same case with that many samples, if its input `repeats` sets their number."""
        changes = {"repeats": samples} if "repeats" in self.inputs else {}
        return Case(self.measurement, self.inputs | changes)

    def seconds_for(self, rounds: int) -> float:
        return self.repeated(rounds).seconds if "repeats" in self.inputs else rounds * self.seconds

    @property
    def label(self) -> str:
        return case_label(self.measurement.name, self.inputs)

    def fingerprint(self) -> str:
        """Changes with the code, the packages and the molecule that this case depends on."""
        function, sources = self.measurement.function, self.measurement.sources
        packages, system = package_versions(), self.inputs.get("system")
        return digest(
            code_digest(function.__module__, function.__name__),
            files_digest(sources),
            [packages[name] for name in (packages if sources else ("numpy", "pyscf"))],
            system and self.measurement.system_digest(system),
            *(code_digest(module, "*") for module in self.measurement.uses),
        )


def case_key(name: str, inputs: Json) -> str:
    return f"{name}-{digest(inputs)}"


def case_label(name: str, inputs: Json) -> str:
    """One line that tells a case from the others."""
    shown = {key: value for key, value in flatten(inputs).items() if key not in _BULKY}
    return " ".join([name, *(f"{key}={value}" for key, value in shown.items())])


def flatten(values: Json) -> Json:
    """`values` with the entries of nested dictionaries lifted to the top."""
    flat: Json = {}
    for key, value in values.items():
        flat.update(flatten(value) if isinstance(value, dict) else {key: value})
    return flat
