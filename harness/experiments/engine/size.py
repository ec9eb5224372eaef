"""Builds in a process of their own: the largest molecules, and ours against an earlier commit's."""

from harness.analysis import Scope
from harness.analysis.intervals import over_rounds
from harness.experiments.engine.ratios import Errors, alike, speed_up
from harness.experiments.engine.suite import (
    NO_AVX2,
    ON_REQUEST,
    SLOW,
    TAKES_FILES,
    WATERS,
    Claims,
    benchmark,
)
from harness.experiments.engine.targets import PEER_ROUNDS, target, within
from harness.measurements.densities import FIRST_ITERATION, HUECKEL, OVERLAP_MODEL
from harness.measurements.isolated import isolated_build
from harness.measurements.systems import generated, label, sheet
from harness.records import Case, Json

EARLIER = "76dbf61"  # the last commit before Adaptive had meshes


def build(system: Json, density: str, tol: float, commit: str | None = None) -> Case:
    return isolated_build.case(system=system, density=density, tol=tol, check=True, commit=commit)


def in_blocks(tol: float) -> Errors:
    """The errors of two builds at one `tol`: the largest in the blocks of J that PySCF checks."""
    return Errors(None, "j_error", threshold=tol)


def _checked(case: Case, gigabytes: float) -> Claims:
    name, tol = label(case.inputs["system"]), case.inputs["tol"]
    yield target("time", f"{name}: time", [case], over_rounds, "s", rounds=PEER_ROUNDS)
    title = f"{name}: peak memory"
    yield target("memory", title, [case], lambda r: r.peak_gb[0], "GB", at_most=gigabytes)
    yield within(tol, "error", "error in sampled blocks of J", [case], lambda rows: rows.j_error[0])


@benchmark(SLOW)
def sparse(scope: Scope) -> Claims:
    """C3750H150 against C384H48, plan and build, with a density on the overlap's pattern."""
    both = [build(sheet(m), OVERLAP_MODEL, 1e-6) for m in scope.size([25, 8], [2, 1])]
    big, small = (label(case.inputs["system"]) for case in both)
    yield alike("growth", f"{big} over this, in time", {big: both[0], small: both[1]}, at_most=13)
    yield target("peak", "… peak memory", both, lambda r: r.peak_gb[0] / r.peak_gb[1], at_most=13)
    yield target(
        "above_idle",
        "… memory above an idle process",
        both,
        lambda r: r.growth_gb[0] / r.growth_gb[1],
    )
    yield target("elements", "… density elements", both, lambda r: r.elements[0] / r.elements[1])
    for case in both:
        yield from _checked(case, 4)


@benchmark(ON_REQUEST, TAKES_FILES, NO_AVX2)
def protein(scope: Scope) -> Claims:
    """Each --geometry: one J of a Hückel density with no peer: time, memory and sampled errors."""
    for system in scope.files:
        yield from _checked(build(system, HUECKEL, 1e-8), 8)


@benchmark(ON_REQUEST, TAKES_FILES, NO_AVX2)
def earlier(scope: Scope) -> Claims:
    """Against commit 76dbf61, from git: each --geometry, or else the quick cases' molecules."""
    own = [sheet(4), sheet(8), sheet(2, "def2-svp"), generated("water", 47, "def2-svp")]
    density, tol = (HUECKEL, 1e-8) if scope.files else (FIRST_ITERATION, 1e-6)
    for system in scope.files or scope.size(own, [sheet(1)]):
        then, now = (build(system, density, tol, commit) for commit in (EARLIER, None))
        limit = 2 if label(system) == WATERS else 1
        yield speed_up("earlier", f"against {EARLIER}", then, now, in_blocks(tol), limit)
