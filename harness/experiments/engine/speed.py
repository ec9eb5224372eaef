"""One J in a small basis against PySCF's direct J, and against our own under other conditions."""

import numpy as np

from harness.analysis import Scope
from harness.analysis.intervals import over_rounds
from harness.experiments.cases import adaptive, direct, exact, fitted
from harness.experiments.engine.quantities import (
    OWN_ROUNDS,
    Errors,
    Quantity,
    alike,
    speed_up,
    within,
)
from harness.experiments.engine.suite import Quantities, benchmark
from harness.measurements.cores import on_real_threads
from harness.measurements.densities import FIRST_ITERATION
from harness.measurements.isolated import first_call
from harness.measurements.systems import basis_inputs, generated, geometry, sheet
from harness.measurements.tight import tight_j
from harness.records import Case, Json

TOL = 1e-6  # of Adaptive
AS_PAPER: Json = {"screening": 1e-12, "pair_cutoff": 1e-10}  # its thresholds at ε = 1e-6


def j_of(system: Json) -> Json:
    """The inputs of a step that is the J of these benchmarks."""
    return {"system": system, "density": FIRST_ITERATION, "step": {"tol": TOL}}


def call(step: Json, threads: int = 0, stack: int = 1, plan: bool = False) -> Case:
    return on_real_threads.case(**step, own_threads=threads, stack=stack, plan=plan)


def _keeps_tol(system: Json) -> Quantity:
    cases = [exact(system), adaptive(system, TOL)]
    return within(TOL, "Adaptive's error in E_J", cases, lambda r: abs(r.energy[0] - r.energy[1]))


@benchmark(name="sheet")
def against_pyscf(scope: Scope) -> Quantities:
    """C96H24: Adaptive against PySCF's direct J, as accurate at 1e-10, and density fitting."""
    system = sheet(scope.size(4, 1))
    peer, ours, errors = direct(system), adaptive(system, TOL), Errors(exact(system))
    yield speed_up("direct", "Adaptive against PySCF direct", peer, ours, errors)
    title = "a further build against PySCF direct"
    yield speed_up("further", title, peer, call(j_of(system)), errors._replace(stand_in=ours))
    yield speed_up("fitting", "Adaptive against density fitting", fitted(system), ours, errors)
    yield _keeps_tol(system)


@benchmark()
def water(scope: Scope) -> Quantities:
    """47 water molecules in def2-SVP, against density fitting."""
    system = generated("water", scope.size(47, 2), "def2-svp")
    ours = adaptive(system, TOL)
    errors = Errors(tight_j.case(system=system, density=FIRST_ITERATION))
    yield speed_up("fitting", "Adaptive against density fitting", fitted(system), ours, errors)


@benchmark()
def large(scope: Scope) -> Quantities:
    """C384H48: what Adaptive gains over the same kernels on every pair, at Paper's thresholds."""
    system = sheet(scope.size(8, 2))
    peer, ours = exact(system, **AS_PAPER), adaptive(system, TOL)
    yield speed_up("adaptive", "Adaptive against Exact", peer, ours, Errors(exact(system)))
    yield _keeps_tol(system)


@benchmark(on_request=True)
def stray(scope: Scope) -> Quantities:
    """36 waters in aug-cc-pVDZ: J with one H2 far away, over J without it."""
    waters = generated("water", scope.size(36, 2), scope.size("aug-cc-pvdz", "sto-3g"))
    for distance in 51, 115, 1000:
        both = {"with": _with_hydrogen(waters, distance), "without": waters}
        sides = {name: adaptive(system, 1e-8) for name, system in both.items()}
        title = f"J with an H2 at {distance} Å over J without"
        yield alike(f"at_{distance}", title, sides, rounds=3)


def _with_hydrogen(system: Json, distance: float) -> Json:
    """`distance` is in Å from the centre, along the diagonal, where a box around all is largest."""
    atoms = geometry(system)
    place = atoms.coordinates.mean(0) + distance / 3**0.5
    coordinates = np.vstack([atoms.coordinates, place, place + [0, 0, 0.74]]).round(6).tolist()
    listed = {"symbols": [*atoms.symbols, "H", "H"], "coordinates": coordinates}
    return {"family": "stray"} | listed | basis_inputs(system["basis"])


@benchmark()
def stack(scope: Scope) -> Quantities:
    """Four different densities in one call against one."""
    step = j_of(sheet(scope.size(4, 1)))
    for name, kind in ("first", "plan and build"), ("further", "a further build"):
        four, one = (call(step, stack=count, plan=name == "first") for count in (4, 1))
        title = f"four densities over one, {kind}"
        yield alike(name, title, {"four": four, "one": one}, rounds=OWN_ROUNDS)


@benchmark()
def startup(scope: Scope) -> Quantities:
    """A whole process that builds coronene's J in def2-SVP: with an empty cache, then again."""
    system = scope.size(sheet(2, "def2-svp"), sheet(1, "sto-3g"))
    for name, title in ("cold", "first call ever"), ("warm", "a new process after it"):
        case = first_call.case(system=system, tol=TOL, cold=name == "cold")
        yield Quantity(name, title, [case], over_rounds, "s", rounds=3)
