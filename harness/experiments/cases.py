"""The cases that experiments and sweeps share, spelled one way so that they share records too."""

import math
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pyscf.data.nist import BOHR

from gvfmm import Paper
from harness.analysis import LARGEST_SHEET, Scope
from harness.analysis.intervals import Interval, ratio
from harness.analysis.published import FIGURE_2_TIERS, PAIR_CUTOFF, SMALL, TABLE_1
from harness.measurements.builds import build, point_charge_build
from harness.measurements.densities import FIRST_ITERATION
from harness.measurements.layout import layout
from harness.measurements.methods import Direct, Fitted, pyscf_direct, pyscf_fitted
from harness.measurements.systems import geometry, sheet
from harness.records import Case, Json, NotMeasured, Results
from harness.running.rounds import Rounds

# Keywords of `Paper`. A case always names its `distance`: stored records without one have "axis".
OUR_READING: Json = {"distance": Paper.distance, "pair_cutoff": PAIR_CUTOFF}
LARGE_REFERENCE = {"screening": 1e-15}  # a thousandth of what is timed, and 30% quicker than 1e-18


def _build(system: Json, method: str, settings: Json, **options: Any) -> Case:
    inputs = {"system": system, "density": FIRST_ITERATION, "method": method, "settings": settings}
    return build.case(**inputs | {"repeats": 1, "check": False} | options)


def paper(
    system: Json,
    tiers: int,
    l_max: int = 12,
    epsilon: float = 1e-6,
    very_fast: bool = True,
    *,
    density: str = FIRST_ITERATION,
    **reading: Any,
) -> Case:
    """`reading` changes `OUR_READING`. A value of None leaves the choice to `Paper`."""
    settings = {"tiers": tiers, "l_max": l_max, "epsilon": epsilon, "very_fast": very_fast}
    chosen = {name: value for name, value in (OUR_READING | reading).items() if value is not None}
    return _build(system, "Paper", settings | chosen, density=density)


def adaptive(system: Json, tol: float, **options: Any) -> Case:
    return _build(system, "Adaptive", {"tol": tol}, **options)


def exact(system: Json, density: str = FIRST_ITERATION, /, **thresholds: float) -> Case:
    return _build(system, "Exact", thresholds, density=density)


def baseline(fast: Case) -> Case:
    """What a build of Paper is timed against: Exact on the same system, at the same thresholds."""
    return exact(fast.inputs["system"], **asdict(Paper(**fast.inputs["settings"]).exact()))


def reference(m: int, basis: str = "3-21g") -> Case:
    """Tight Exact on a sheet, checked against PySCF. It gives errors, and is no side of a ratio."""
    large = m > SMALL  # their E_J is rounded more coarsely than this threshold moves it
    return _build(sheet(m, basis), "Exact", LARGE_REFERENCE if large else {}, check=True)


def on_sheet(m: int, tiers: int, l_max: int = 12) -> Case:
    """Paper in 3-21G at ε = 1e-6."""
    return paper(sheet(m), tiers, l_max)


def cube_for(system: Json, box_edge: float) -> Json:
    """The `tiers` and the `padding` that give boxes of this edge, in bohr."""
    side = max(np.ptp(geometry(system).coordinates, axis=0).max() / BOHR, 1.0)
    tiers = max(math.ceil(math.log2(side / box_edge)), 1)
    return {"tiers": tiers, "padding": round((box_edge * 2**tiers - side) / 2, 3)}


def figure_2(m: int) -> Case:
    """With the box count that the paper prints."""
    return on_sheet(m, FIGURE_2_TIERS[m])


def layout_of(system: Json, tiers: int) -> Case:
    return layout.case(system=system, tiers=tiers, epsilon=1e-6, reading=OUR_READING)


def table_1_row(m: int) -> Case:
    basis, tiers, l_max, epsilon, _ = TABLE_1[m]
    return paper(sheet(m, basis), tiers, l_max, epsilon)


def direct(system: Json, repeats: int = 1, **given: Any) -> Case:
    inputs = {"density": FIRST_ITERATION} | asdict(Direct()) | given
    return pyscf_direct.case(system=system, **inputs, repeats=repeats)


def fitted(system: Json, repeats: int = 1, **given: Any) -> Case:
    inputs = {"density": FIRST_ITERATION} | asdict(Fitted()) | given
    return pyscf_fitted.case(system=system, **inputs, repeats=repeats)


def point_charges(system: Json, overlap_cutoff: float, density: str = FIRST_ITERATION) -> Case:
    inputs = {"system": system, "density": density, "overlap_cutoff": overlap_cutoff}
    return point_charge_build.case(**inputs, repeats=1)


def in_turns(
    cases: Callable[[Scope], list[Case]], full: int = 5, default: int = 2
) -> Callable[..., list[Rounds]]:
    """An experiment's `rounds`, for all `cases` together."""
    return lambda scope: [Rounds(cases(scope), full if scope.full else default)]


def require(rows: pd.DataFrame, *sizes: int) -> pd.DataFrame:
    """The rows of these sheets, by default the paper's three largest. All must be there."""
    sizes = sizes or tuple(range(LARGEST_SHEET - 2, LARGEST_SHEET + 1))
    if not set(sizes) <= set(rows["size"]):
        raise NotMeasured(f"m = {', '.join(map(str, sizes))}")
    return rows[rows["size"].isin(sizes)]


def errors_of(results: Results, builds: Iterable[Case], timed: bool = False) -> pd.DataFrame:
    """The rows of those `builds` on sheets that have their reference, with `error_hartree`."""
    rows = with_errors(results, results.frame(builds, timed=timed))
    if rows.exact_energy.isna().all():
        raise NotMeasured("the reference energy")
    return rows[rows.exact_energy.notna()].reset_index(drop=True)


def with_errors(results: Results, rows: pd.DataFrame) -> pd.DataFrame:
    """`rows` of builds on sheets, with `error_hartree`: |E_J − E_J of the reference|, or NaN."""
    systems, known = list(zip(rows["size"].tolist(), rows.basis, strict=True)), {}
    with suppress(NotMeasured):
        found = results.frame((reference(*system) for system in set(systems)), timed=False)
        known = found.set_index(["size", "basis"]).energy.to_dict()
    exact_energy = [known.get(system, math.nan) for system in systems]
    return rows.assign(exact_energy=exact_energy, error_hartree=(rows.energy - exact_energy).abs())


def pair_of(results: Results, pair: list[Case]) -> tuple[pd.DataFrame, Interval]:
    """The rows of two builds on a sheet, with their errors, and the ratio of their times."""
    rows = with_errors(results, results.every(pair))
    return rows, ratio(rows.iloc[0], rows.iloc[1])


class Scan(NamedTuple):
    """Builds that differ in their settings, `on` one sheet: `m`, or the largest of a short run."""

    on: Callable[[int], list[Case]]
    m: int
    own: int | None = None  # the first so many, which no other experiment shares, tell the sheet

    def builds(self, scope: Scope) -> list[Case]:
        return self.on(min(self.m, scope.max_m))

    def cases(self, scope: Scope) -> list[Case]:
        return [*self.builds(scope), reference(min(self.m, scope.max_m))]

    def errors(self, results: Results, timed: bool = False) -> pd.DataFrame:
        """The sheet is settled first, so that others have no say in the choice of machine."""
        own = (case for m in range(1, self.m + 1) for case in self.on(m)[: self.own])
        largest = int(results.frame(own, timed=False)["size"].max())
        return errors_of(results, self.on(largest), timed)
