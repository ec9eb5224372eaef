"""Our time for one J against PySCF's, and against our own under other conditions."""

from functools import partial

import numpy as np
import pandas as pd

from harness.analysis import Claim, Scope
from harness.analysis.fits import exponent, timed_exponent
from harness.analysis.intervals import Interval, over_rounds
from harness.experiments.cases import adaptive, direct, exact, fitted, paper
from harness.experiments.engine.ratios import Errors, alike, speed_up
from harness.experiments.engine.suite import (
    ON_REQUEST,
    SLOW,
    Claims,
    benchmark,
)
from harness.experiments.engine.targets import OWN_ROUNDS, seconds_of, target, within
from harness.measurements.calls import j_call
from harness.measurements.densities import FIRST_ITERATION
from harness.measurements.isolated import first_call
from harness.measurements.matched import EXACT, PYSCF, matched_j
from harness.measurements.peak import multiply_adds
from harness.measurements.systems import basis_inputs, generated, geometry, label, sheet
from harness.measurements.tight import tight_j
from harness.records import Case, Json

TOL = 1e-6  # of Adaptive in every target here
AS_PAPER = {"screening": 1e-12, "pair_cutoff": 1e-10}  # its thresholds at ε = 1e-6


def matched(peer: str, ours: Case) -> Case:
    """`peer` at the threshold that makes it about as accurate as the build `ours`."""
    system, method, given = (ours.inputs[key] for key in ("system", "method", "settings"))
    return matched_j.case(system=system, peer=peer, ours=method, given=given)


def call(system: Json, planned: bool = True, densities: int = 1, threads: int = 0) -> Case:
    return j_call.case(
        system=system, tol=TOL, planned=planned, densities=densities, own_threads=threads
    )


def keeps_tol(system: Json) -> Claim:
    cases = [exact(system), adaptive(system, TOL)]
    return within(
        TOL, "error", "Adaptive's error in E_J", cases, lambda r: abs(r.energy[0] - r.energy[1])
    )


def _further(system: Json) -> Claim:
    title = "a further build against PySCF direct"
    errors = Errors(exact(system), stand_in=adaptive(system, TOL))
    return speed_up("further", title, direct(system), call(system), errors, 800)


@benchmark(ON_REQUEST)
def further(scope: Scope) -> Claims:
    """C96H24: one figure of `sheet` alone, a further build against PySCF's direct J."""
    yield _further(sheet(scope.size(4, 1)))


@benchmark(name="sheet")
def against_pyscf(scope: Scope) -> Claims:
    """C96H24: Adaptive against PySCF's direct J, as accurate at 1e-10, and density fitting."""
    system = sheet(scope.size(4, 1))
    ours, errors = adaptive(system, TOL), Errors(exact(system))
    yield speed_up("direct", "Adaptive against PySCF direct", direct(system), ours, errors, 300)
    yield _further(system)
    yield speed_up("fitting", "Adaptive against density fitting", fitted(system), ours, errors, 80)
    yield keeps_tol(system)


@benchmark()
def fixed(scope: Scope) -> Claims:
    """C54H18: Paper, and Exact at Paper's thresholds, each against PySCF at the same accuracy."""
    system = sheet(scope.size(3, 1))
    errors = Errors(exact(system))
    for ours, least in (paper(system, 5), 50), (exact(system, **AS_PAPER), 30):
        name, peer = ours.inputs["method"], matched(PYSCF, ours)
        yield speed_up(name.lower(), f"{name} against PySCF direct", peer, ours, errors, least)


@benchmark()
def large(scope: Scope) -> Claims:
    """C384H48: what Adaptive gains over the same kernels on every pair, at Paper's thresholds."""
    system = sheet(scope.size(8, 2))
    peer, ours = exact(system, **AS_PAPER), adaptive(system, TOL)
    yield speed_up("adaptive", "Adaptive against Exact", peer, ours, Errors(exact(system)), 12)
    yield keeps_tol(system)


@benchmark()
def scaling(scope: Scope) -> Claims:
    """Ω of Adaptive over m = 6, 7, 8, plan included."""
    sizes = scope.size([6, 7, 8], [1, 2, 3])
    cases, times = [adaptive(sheet(m), TOL) for m in sizes], seconds_of(*(f"m={m}" for m in sizes))

    def counted(rows: pd.DataFrame) -> float:
        return exponent(rows.functions, rows.near_operations + rows.far_operations)

    omega = partial(target, cases=cases, unit="", at_most=1.15)
    yield omega("timed", "Ω of Adaptive", figure=timed_exponent, rounds=OWN_ROUNDS, details=times)
    yield omega("counted", "Ω of Adaptive, from counted operations", figure=counted)


@benchmark(ON_REQUEST)
def stray(scope: Scope) -> Claims:
    """36 waters in aug-cc-pVDZ: J with one H2 far away, over J without it."""
    waters = generated("water", scope.size(36, 2), scope.size("aug-cc-pvdz", "sto-3g"))
    for distance in 51, 115, 1000:
        both = {"with": _with_hydrogen(waters, distance), "without": waters}
        sides = {name: adaptive(system, 1e-8) for name, system in both.items()}
        title = f"J with an H2 at {distance} Å over J without"
        yield alike(f"at_{distance}", title, sides, at_most=1.5, rounds=3)


def _with_hydrogen(system: Json, distance: float) -> Json:
    """`distance` is in Å from the centre, along the diagonal, where a box around all is largest."""
    atoms = geometry(system)
    place = atoms.coordinates.mean(0) + distance / 3**0.5
    coordinates = np.vstack([atoms.coordinates, place, place + [0, 0, 0.74]]).round(6).tolist()
    listed = {"symbols": [*atoms.symbols, "H", "H"], "coordinates": coordinates}
    return {"family": "stray"} | listed | basis_inputs(system["basis"])


@benchmark()
def stack(scope: Scope) -> Claims:
    """Four different densities in one call against one."""
    for planned, kind in enumerate(["plan and build", "a further build"]):
        four, one = (call(sheet(scope.size(4, 1)), bool(planned), count) for count in (4, 1))
        name, title = "further" if planned else "first", f"four densities over one, {kind}"
        yield alike(name, title, {"four": four, "one": one}, at_most=2.5, rounds=OWN_ROUNDS)


@benchmark()
def peak(scope: Scope) -> Claims:
    """Counted near-field operations a second, over the rate of pure multiply-adds."""
    best = multiply_adds.case(steps=scope.size(8 * 10**8, 10**6))

    def rate(rows: pd.DataFrame) -> Interval:
        return over_rounds(rows, lambda t: rows.operations[0] / t[0] / 1e9)

    def share(rows: pd.DataFrame) -> Interval:
        percent = 100 * rows.near_operations[1] / rows.operations[0]
        return over_rounds(rows, lambda t: percent * t[0] / t[1], ["timings", "near_field_timings"])

    yield target("rate", "multiply-adds in registers", [best], rate, "GFLOP/s", rounds=3)
    for system in sheet(scope.size(4, 1)), generated("water", scope.size(20, 2), "def2-svp"):
        for case in exact(system), adaptive(system, TOL):
            title = f"{label(system)}: {case.inputs['method']}'s near field, share of peak"
            yield target("share", title, [best, case], share, "%", rounds=3)


@benchmark()
def startup(scope: Scope) -> Claims:
    """A whole process that builds coronene's J in def2-SVP: with an empty cache, then again."""
    system = scope.size(sheet(2, "def2-svp"), sheet(1, "sto-3g"))
    for cold, kind, limit in (True, "first call ever", 45), (False, "a new process after it", 3):
        case = first_call.case(system=system, tol=TOL, cold=cold)
        name, title = "cold" if cold else "warm", f"{label(system)}: {kind}"
        yield target(name, title, [case], over_rounds, "s", at_most=limit, rounds=3)


def _no_loss(system: Json) -> Claims:
    ours, rounds = adaptive(system, TOL), OWN_ROUNDS if system["size"] == 1 else 3
    peer, errors = matched(PYSCF, ours), Errors(exact(system))
    yield speed_up("direct", "Adaptive against PySCF direct", peer, ours, errors, 1)
    title, peer = "Adaptive's time over Exact's", matched(EXACT, ours)
    yield speed_up("exact", title, peer, ours, errors, at_most=1.1, rounds=rounds, inverted=True)
    yield keeps_tol(system)


@benchmark()
def small(scope: Scope) -> Claims:
    """Benzene and coronene, where a tree gains little; without coronene in def2-TZVP."""
    pairs = [(1, "3-21g"), (1, "def2-svp"), (1, "def2-tzvp"), (2, "3-21g"), (2, "def2-svp")]
    for m, basis in scope.size(pairs, pairs[:1]):
        yield from _no_loss(sheet(m, basis))


@benchmark(SLOW)
def coronene_tz(scope: Scope) -> Claims:
    """Coronene in def2-TZVP, the one case that `small` leaves out."""
    yield from _no_loss(scope.size(sheet(2, "def2-tzvp"), sheet(1)))


@benchmark()
def water(scope: Scope) -> Claims:
    """47 water molecules in def2-SVP, against PySCF's direct J and density fitting."""
    system = generated("water", scope.size(47, 2), "def2-svp")
    errors = Errors(tight_j.case(system=system, density=FIRST_ITERATION))
    ours = adaptive(system, TOL)
    peer = matched(PYSCF, ours)
    yield speed_up("direct", "Adaptive against PySCF direct", peer, ours, errors, 50)
    yield speed_up("fitting", "Adaptive against density fitting", fitted(system), ours, errors, 8)
