"""One J in a small basis against PySCF's direct J, and against our own under other conditions."""

import numpy as np
import pandas as pd

from harness.analysis import Scope
from harness.analysis.intervals import Interval, over_rounds
from harness.experiments.cases import adaptive, direct, exact, fitted, paper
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
from harness.measurements.matched import EXACT, PYSCF, matched_j
from harness.measurements.peak import multiply_adds
from harness.measurements.systems import basis_inputs, generated, geometry, sheet
from harness.measurements.tight import tight_j
from harness.records import Case, Json

TOL = 1e-6  # of Adaptive
AS_PAPER: Json = {"screening": 1e-12, "pair_cutoff": 1e-10}  # its thresholds at ε = 1e-6


def _matched(name: str, peer: str, ours: Case, errors: Errors) -> Quantity:
    """Against `peer` at the threshold that makes it about as accurate as the build `ours`."""
    system, method, given = (ours.inputs[key] for key in ("system", "method", "settings"))
    theirs = matched_j.case(system=system, peer=peer, ours=method, given=given)
    return speed_up(name, f"{method} against {peer}", theirs, ours, errors)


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
    """47 water molecules in def2-SVP, against PySCF's direct J and density fitting."""
    system = generated("water", scope.size(47, 2), "def2-svp")
    ours = adaptive(system, TOL)
    errors = Errors(tight_j.case(system=system, density=FIRST_ITERATION))
    yield _matched("direct", PYSCF, ours, errors)
    yield speed_up("fitting", "Adaptive against density fitting", fitted(system), ours, errors)


@benchmark()
def small(scope: Scope) -> Quantities:
    """Benzene and coronene, where a tree gains little."""
    pairs = [(1, "3-21g"), (1, "def2-svp"), (1, "def2-tzvp"), (2, "3-21g"), (2, "def2-svp")]
    for m, basis in scope.size(pairs, pairs[:1]):
        system = sheet(m, basis)
        for name, peer in ("direct", PYSCF), ("exact", EXACT):
            yield _matched(name, peer, adaptive(system, TOL), Errors(exact(system)))
        yield _keeps_tol(system)


@benchmark()
def fixed(scope: Scope) -> Quantities:
    """C54H18: Paper, and Exact at Paper's thresholds, each against PySCF at the same accuracy."""
    system = sheet(scope.size(3, 1))
    for name, ours in ("paper", paper(system, 5)), ("exact", exact(system, **AS_PAPER)):
        yield _matched(name, PYSCF, ours, Errors(exact(system)))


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
def peak(scope: Scope) -> Quantities:
    """Counted near-field operations a second, over the rate of pure multiply-adds."""
    best = multiply_adds.case(steps=scope.size(8 * 10**8, 10**6))

    def rate(rows: pd.DataFrame) -> Interval:
        return over_rounds(rows, lambda t: rows.operations[0] / t[0] / 1e9)

    def share(rows: pd.DataFrame) -> Interval:
        percent = 100 * rows.near_operations[1] / rows.operations[0]
        return over_rounds(rows, lambda t: percent * t[0] / t[1], ["timings", "near_field_timings"])

    yield Quantity("rate", "multiply-adds in registers", [best], rate, "GFLOP/s", rounds=3)
    for system in sheet(scope.size(4, 1)), generated("water", scope.size(20, 2), "def2-svp"):
        for case in exact(system), adaptive(system, TOL):
            title = f"{case.inputs['method']}'s near field, share of peak"
            yield Quantity("share", title, [best, case], share, "%", rounds=3)


@benchmark()
def startup(scope: Scope) -> Quantities:
    """A whole process that builds coronene's J in def2-SVP: with an empty cache, then again."""
    system = scope.size(sheet(2, "def2-svp"), sheet(1, "sto-3g"))
    for name, title in ("cold", "first call ever"), ("warm", "a new process after it"):
        case = first_call.case(system=system, tol=TOL, cold=name == "cold")
        yield Quantity(name, title, [case], over_rounds, "s", rounds=3)
