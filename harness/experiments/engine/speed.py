"""Our time for one J against PySCF's, and against our own under other conditions."""

from dataclasses import replace

import pandas as pd

from harness.analysis.fits import exponent, timed_exponent
from harness.analysis.intervals import Interval, over_rounds
from harness.analysis.published import FIGURE_2_TIERS
from harness.experiments.cases import adaptive, direct, exact, fitted, paper
from harness.experiments.engine.suite import Run, Targets, benchmark
from harness.experiments.engine.targets import OWN_ROUNDS, Target, seconds_of, speed_up, within
from harness.measurements.calls import j_call
from harness.measurements.isolated import first_call
from harness.measurements.peak import multiply_adds
from harness.measurements.systems import generated, label, sheet
from harness.records import Case, Json

TOL = 1e-6  # of Adaptive in every target here


def call(system: Json, planned: bool = True, densities: int = 1, threads: int = 0) -> Case:
    return j_call.case(
        system=system, tol=TOL, planned=planned, densities=densities, own_threads=threads
    )


def keeps_tol(system: Json) -> Target:
    cases = [exact(system), adaptive(system, TOL)]
    return within(TOL, "Adaptive's error in E_J", cases, lambda r: abs(r.energy[0] - r.energy[1]))


@benchmark(name="sheet")
def against_pyscf(run: Run) -> Targets:
    """C96H24: each method against PySCF's direct J and density fitting."""
    system = sheet(run.size(4, 1))
    peer, ours = direct(system), adaptive(system, TOL)
    yield speed_up("Paper against PySCF direct", peer, paper(system, 5), 50)
    yield speed_up("Exact against PySCF direct", peer, exact(system), 30)
    yield speed_up("Adaptive against PySCF direct", peer, ours, 300)
    yield speed_up("a further build against PySCF direct", peer, call(system), 600)
    yield speed_up("Adaptive against density fitting", fitted(system), ours, 80)
    yield keeps_tol(system)


@benchmark()
def large(run: Run) -> Targets:
    """C384H48: what the tree gains over the same kernels on every pair."""
    system = sheet(run.size(8, 2))
    yield speed_up("Adaptive against Exact", exact(system), adaptive(system, TOL), 12)
    yield speed_up("Paper at 8⁶ against Exact", exact(system), paper(system, 6), 8)
    yield keeps_tol(system)


@benchmark()
def scaling(run: Run) -> Targets:
    """Ω over m = 6, 7, 8, plan included; Paper has the boxes of its Figure 2."""
    sizes = run.size([6, 7, 8], [1, 2, 3])
    times = seconds_of(*(f"m={m}" for m in sizes))

    def counted(rows: pd.DataFrame) -> float:
        return exponent(rows.functions, rows.near_operations + rows.far_operations)

    adaptives = [adaptive(sheet(m), TOL) for m in sizes]
    papers = [paper(sheet(m), FIGURE_2_TIERS[m]) for m in sizes]
    for name, cases, limit in ("Ω of Adaptive", adaptives, 1.15), ("Ω of Paper", papers, 1.35):
        omega = Target(name, cases, timed_exponent, "", at_most=limit)
        yield replace(omega, rounds=OWN_ROUNDS, details=times)
        yield replace(omega, name=f"{name}, from counted operations", figure=counted)


@benchmark()
def threads(run: Run) -> Targets:
    """A further build on two threads against one."""
    for m in run.size([4, 8], [1]):
        one, two = (call(sheet(m), threads=count) for count in (1, 2))
        yield speed_up("two threads against one", one, two, 1.8, OWN_ROUNDS, sides=("one", "two"))


@benchmark()
def stack(run: Run) -> Targets:
    """Four different densities in one call against one."""
    for planned, kind in enumerate(["plan and build", "a further build"]):
        four, one = (call(sheet(run.size(4, 1)), bool(planned), count) for count in (4, 1))
        name = f"four densities over one, {kind}"
        yield speed_up(name, four, one, rounds=OWN_ROUNDS, at_most=2.5, sides=("four", "one"))


@benchmark()
def peak(run: Run) -> Targets:
    """Counted near-field operations a second, over the rate of pure multiply-adds."""
    best = multiply_adds.case(steps=run.size(8 * 10**8, 10**6))

    def rate(rows: pd.DataFrame) -> Interval:
        return over_rounds(rows, lambda t: rows.operations[0] / t[0] / 1e9)

    def share(rows: pd.DataFrame) -> Interval:
        percent = 100 * rows.near_operations[1] / rows.operations[0]
        return over_rounds(rows, lambda t: percent * t[0] / t[1], ["timings", "near_field_timings"])

    yield Target("multiply-adds in registers", [best], rate, "GFLOP/s", rounds=3)
    for system in sheet(run.size(4, 1)), generated("water", run.size(20, 2), "def2-svp"):
        for case in exact(system), adaptive(system, TOL):
            name = f"{label(system)}: {case.inputs['method']}'s near field, share of peak"
            yield Target(name, [best, case], share, "%", rounds=3)


@benchmark()
def startup(run: Run) -> Targets:
    """A whole process that builds coronene's J in def2-SVP: with an empty cache, then again."""
    system = run.size(sheet(2, "def2-svp"), sheet(1, "sto-3g"))
    for cold, kind, limit in (True, "first call ever", 45), (False, "a new process after it", 3):
        case = first_call.case(system=system, tol=TOL, cold=cold)
        yield Target(f"{label(system)}: {kind}", [case], over_rounds, "s", at_most=limit, rounds=3)


def _no_loss(system: Json) -> Targets:
    ours, rounds = adaptive(system, TOL), OWN_ROUNDS if system["size"] == 1 else 3
    yield speed_up("Adaptive against PySCF direct", direct(system), ours, 1)
    name, sides = "Adaptive's time over Exact's", ("Adaptive", "Exact")
    yield speed_up(name, ours, exact(system), rounds=rounds, at_most=1.1, sides=sides)
    yield keeps_tol(system)


@benchmark()
def small(run: Run) -> Targets:
    """Benzene and coronene, where a tree gains little; without coronene in def2-TZVP."""
    pairs = [(1, "3-21g"), (1, "def2-svp"), (1, "def2-tzvp"), (2, "3-21g"), (2, "def2-svp")]
    for m, basis in run.size(pairs, pairs[:1]):
        yield from _no_loss(sheet(m, basis))


@benchmark("slow")
def coronene_tz(run: Run) -> Targets:
    """Coronene in def2-TZVP, the one case that `small` leaves out."""
    yield from _no_loss(run.size(sheet(2, "def2-tzvp"), sheet(1)))


@benchmark()
def water(run: Run) -> Targets:
    """47 water molecules in def2-SVP, against PySCF's direct J and density fitting."""
    system = generated("water", run.size(47, 2), "def2-svp")
    yield speed_up("Adaptive against PySCF direct", direct(system), adaptive(system, TOL), 50)
    yield speed_up("Adaptive against density fitting", fitted(system), adaptive(system, TOL), 8)
