"""How an experiment is declared: the cases to measure, and what to make of their records.

Storing, resuming, staleness and provenance are handled elsewhere, once for all experiments.
docs/reproduction.md has a whole example.
"""

from __future__ import annotations

import importlib
import json
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from harness.records.fingerprint import code_digest, digest, files_digest
from harness.records.provenance import package_versions

if TYPE_CHECKING:
    from harness.records.results import Results
    from harness.report.section import Claim, Section

Json = dict[str, Any]

ENGINE = ("gvfmm/*.py", "gvfmm/engine/**/*.py", "gvfmm/machine/*.py")
LARGEST_SHEET = 8  # the paper's C384H48
_BULKY = ("symbols", "coordinates")  # inputs that labels leave out


@dataclass(frozen=True)
class Measurement:
    """A function `(cache: Path, **inputs) -> dict`, with JSON values in and out.

    `cache` is a folder for what is too large for a record, such as densities and checkpoints.
    """

    function: Callable[..., Json]
    sources: tuple[str, ...]
    seconds: Callable[[Json], float]

    @property
    def name(self) -> str:
        return self.function.__name__

    def case(self, **inputs: Any) -> Case:
        return Case(self, json.loads(json.dumps(inputs, allow_nan=False)))

    def __reduce__(self) -> tuple[Callable[[str, str], Measurement], tuple[str, str]]:
        return _look_up, (self.function.__module__, self.name)


def _look_up(module: str, name: str) -> Measurement:
    return getattr(importlib.import_module(module), name)


def measurement(
    *, sources: Sequence[str] = (), seconds: Callable[[Json], float] = lambda inputs: 1.0
) -> Callable[[Callable[..., Json]], Measurement]:
    """Declare a measurement. Its name, which records carry, is the function's.

    Its records go stale with the function, with whatever that uses of `harness` (found by itself,
    definition by definition), and with the files matching `sources`, such as `ENGINE`.
    `seconds` guesses the cost of a case on two cores, for the estimate and the progress bar.
    """
    return lambda function: Measurement(function, tuple(sources), seconds)


@dataclass(frozen=True, eq=False)
class Case:
    """A measurement with its inputs. Experiments that ask for the same case share one record."""

    measurement: Measurement
    inputs: Json

    @property
    def key(self) -> str:
        return case_key(self.measurement.name, self.inputs)

    @property
    def seconds(self) -> float:
        return self.measurement.seconds(self.inputs)

    @property
    def label(self) -> str:
        return case_label(self.measurement.name, self.inputs)

    def fingerprint(self) -> str:
        """Changes with the code, the packages and the geometry that this case depends on."""
        from harness.measurements.systems import geometry_digest

        function, sources = self.measurement.function, self.measurement.sources
        packages = package_versions()
        return digest(
            code_digest(function.__module__, function.__name__),
            files_digest(sources),
            [packages[name] for name in (packages if sources else ("numpy", "pyscf"))],
            geometry_digest(self.inputs["system"]) if "system" in self.inputs else None,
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


@dataclass(frozen=True)
class Scope:
    """How much to measure. The default is `make reproduce`; `full` adds what takes hours."""

    max_m: int = LARGEST_SHEET
    full: bool = False

    def sheets(self, sizes: Iterable[int] = range(1, LARGEST_SHEET + 1)) -> list[int]:
        """Those of `sizes` that this run covers. Sheets beyond the paper's go with its largest."""
        return [m for m in sizes if min(m, LARGEST_SHEET) <= self.max_m]


EVERYTHING = Scope(full=True)


@dataclass(frozen=True)
class Experiment:
    """Assign one to `EXPERIMENT` in a module of `harness.experiments`, and it is found.

    `section` and `claims` see records alone. Both may raise `NotMeasured`.
    """

    name: str  # for `gvfmm reproduce --only NAME`
    title: str
    cases: Callable[[Scope], Iterable[Case]]
    section: Callable[[Results], Section]
    claims: Sequence[Claim] = ()
    order: int = 100  # place in the report; the GvFMM paper's sections come before 100
