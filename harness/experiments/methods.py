"""The methods that `--method` names, and their cases over a grid of settings."""

import inspect
import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from gvfmm import Adaptive, Exact, Paper
from gvfmm.fragments import PointCharge
from harness.analysis.series import without_defaults
from harness.experiments import cases
from harness.measurements.densities import FIRST_ITERATION
from harness.measurements.methods import SET, Direct, Fitted, method_build
from harness.measurements.psi4_j import Psi4
from harness.records import Case, HarnessError, Json
from harness.records.user_code import load_named

Grid = dict[str, list[Any]]  # the values to take of each setting
# The ε at whose thresholds Exact is timed, so that one of them is about as accurate as any method.
LADDER = [0.5, 1e-2, 1e-4, 1e-6]


class Method(NamedTuple):
    kind: Callable[..., Any]  # its keywords are the settings, and it refuses wrong values
    case: Callable[..., Case]  # from a system, a density and the settings

    @property
    def defaults(self) -> Json:
        return {name: one.default for name, one in inspect.signature(self.kind).parameters.items()}

    def axes(self, grid: Grid) -> Grid:
        return {name: grid.get(name, [default]) for name, default in self.defaults.items()}

    def series(
        self, grid: Grid, systems: Sequence[Json], density: str = FIRST_ITERATION
    ) -> Iterator[list[Case]]:
        """For each setting, its cases on `systems`. Raises a setting's error at once."""
        for values in itertools.product(*(axes := self.axes(grid)).values()):
            pairs = zip(axes, values, strict=True)
            settings = {name: one for name, one in pairs if isinstance(one, int | float | str)}
            try:
                for name, value in settings.items():
                    if isinstance(value, str) and isinstance(self.defaults[name], int | float):
                        raise TypeError(f"{name} takes values like {self.defaults[name]}")
                self.kind(**settings)
            except Exception as error:
                raise HarnessError(f"the settings {settings} are refused: {error}") from error
            yield [self.case(system, density=density, **settings) for system in systems]


@dataclass(frozen=True)
class _Paper(Paper):
    box_edge: float | None = None  # bohr. It takes the place of `tiers` and `padding`


def _paper(system: Json, box_edge: float | None = None, **settings: Any) -> Case:
    if box_edge:
        cube = cases.cube_for(system, box_edge)
        Paper(**cube)  # refuses an edge that needs too many tiers
        settings |= cube
    said = without_defaults(settings)
    case = cases.paper(system, pair_cutoff=said.pop("pair_cutoff", None), **said)
    return case.measurement.case(**case.inputs, box_edge=box_edge) if box_edge else case


def _exact(epsilon: float = Paper.epsilon, screening: Any = None, pair_cutoff: Any = None) -> Exact:
    return Paper(epsilon=epsilon, screening=screening, pair_cutoff=pair_cutoff).exact()


def _exact_case(system: Json, density: str, **thresholds: float) -> Case:
    return cases.exact(system, density, **asdict(_exact(**thresholds)))


def _of_class(kind: type, name: str, module: str) -> Method:
    def case(system: Json, /, density: str, **settings: Any) -> Case:
        inputs = {"system": system, "density": density, "method": name, "module": module}
        named = {SET + setting: value for setting, value in settings.items()}
        return replace(method_build, uses=(module,)).case(**inputs, settings=named, repeats=1)

    return Method(kind, case)


METHODS = {
    "paper": Method(_Paper, _paper),
    "adaptive": Method(Adaptive, cases.adaptive),
    "exact": Method(_exact, _exact_case),
    "point-charge": Method(partial(PointCharge, None), cases.point_charges),
    "pyscf-direct": Method(Direct, cases.direct),
    "pyscf-fitted": Method(Fitted, cases.fitted),
    "psi4": _of_class(Psi4, "Psi4", Psi4.__module__),
}


def find(name: str) -> Method:
    """One of `METHODS`, or a user's FILE.py:CLASS."""
    if name in METHODS:
        return METHODS[name]
    if ":" not in name:
        raise HarnessError(f"--method {name} is not one of {', '.join(METHODS)} or FILE.py:CLASS")
    module, kind = load_named(name, "class")
    if not hasattr(kind, "get_j"):
        raise HarnessError(f"{name} must have a method get_j(self, mol, dm)")
    return _of_class(kind, Path(name).name, module.__name__)


def baselines(names: Sequence[str], grid: Grid) -> list[tuple[Method, Grid]]:
    """Exact at the thresholds of Paper, and for any other method at those of `LADDER`."""
    grids = [grid] * ("paper" in names) + [{"epsilon": LADDER}] * bool(set(names) - {"paper"})
    return [(METHODS["exact"], one) for one in grids if "exact" not in names]
