"""Our time for one J against PySCF's, and against our own under other conditions."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np

import gvfmm
import molecules
from harness.analysis.fits import exponent
from harness.bench.rows import Row
from harness.bench.run import TOL, Run, System, Timing, in_turns, median_seconds, quartiles
from harness.records.case import Json

ADAPTIVE, EXACT = gvfmm.Adaptive(TOL), gvfmm.Exact()
ROUNDS = 15


def speed_up(name: str, peer: Timing, ours: Timing, target: float) -> Row:
    details = {"peer": peer.seconds, "ours": ours.seconds, "|ΔE_J|": abs(peer.energy - ours.energy)}
    return Row(name, peer.seconds / ours.seconds, at_least=target, details=details)


def sheet(run: Run) -> Iterator[Row]:
    """C96H24: each method against PySCF's direct J and density fitting."""
    system = run.sheet(run.size(4, 1))
    adaptive, planned = run.ours(system, ADAPTIVE), gvfmm.Coulomb(system.mol, ADAPTIVE)
    further = median_seconds(lambda: planned.get_j(system.dm), repeats=7)[0]
    paper, exact = run.ours(system, gvfmm.Paper(5, 12, 1e-6)), run.ours(system, EXACT, 3)
    direct = run.direct(system)
    yield speed_up(f"{system}: Paper against PySCF direct", direct, paper, 50)
    yield speed_up(f"{system}: Exact against PySCF direct", direct, exact, 30)
    yield speed_up(f"{system}: Adaptive against PySCF direct", direct, adaptive, 300)
    again = Timing(further, adaptive.energy)
    yield speed_up(f"{system}: a further build against PySCF direct", direct, again, 600)
    yield speed_up(f"{system}: Adaptive against density fitting", run.fitted(system), adaptive, 80)


def large(run: Run) -> Iterator[Row]:
    """C384H48: what the tree gains over the same kernels on every pair."""
    system = run.sheet(run.size(8, 2))
    run.ours(run.sheet(1), EXACT)  # so that the long build need not be a warm-up
    exact = run.ours(system, EXACT, 1)
    yield speed_up(f"{system}: Adaptive against Exact", exact, run.ours(system, ADAPTIVE), 12)
    paper = run.ours(system, gvfmm.Paper(6, 12, 1e-6), 3)
    yield speed_up(f"{system}: Paper at 8⁶ against Exact", exact, paper, 8)


def scaling(run: Run) -> Iterator[Row]:
    """Ω over m = 6, 7, 8, plan included; Paper has the boxes of its Figure 2."""
    sizes = [1, 2, 3] if run.rehearsal else [6, 7, 8]
    systems = [run.sheet(m) for m in sizes]
    functions = [system.mol.nao for system in systems]
    papers: list[Any] = [gvfmm.Paper(tiers, 12, 1e-6) for tiers in (5, 5, 6)]
    adaptive: list[Any] = [ADAPTIVE] * 3
    for name, methods, target, rounds in [
        ("Adaptive", adaptive, 1.15, ROUNDS),
        ("Paper", papers, 1.35, ROUNDS // 3),
    ]:
        builds = [partial(_counted_build, *pair) for pair in zip(systems, methods, strict=True)]
        seconds, operations = in_turns(builds, run.size(rounds, 1))
        omega, details = quartiles([exponent(functions, row) for row in seconds])
        details |= {f"m={m}": t for m, t in zip(sizes, np.median(seconds, 0), strict=True)}
        yield Row(f"Ω of {name}", omega, "", at_most=target, details=details)
        yield Row(f"Ω of {name}, from counted operations", exponent(functions, operations), "")


def _counted_build(system: System, method: Any) -> int:
    coulomb = gvfmm.Coulomb(system.mol, method)
    coulomb.get_j(system.dm)
    return coulomb.stats.near_operations + coulomb.stats.far_operations


def _ratio(run: Run, works: Mapping[str, Callable[[], Any]]) -> tuple[float, Json]:
    """The first one's time over the second's."""
    seconds, _ = in_turns(list(works.values()), run.size(ROUNDS, 1))
    ratio, details = quartiles(seconds[:, 0] / seconds[:, 1])
    return ratio, details | dict(zip(works, np.median(seconds, 0), strict=True))


def water(run: Run) -> Iterator[Row]:
    """47 water molecules in def2-SVP, against PySCF's direct J and density fitting."""
    system = System(molecules.water_cluster(run.size(47, 2)), "def2-svp")
    ours = run.ours(system, ADAPTIVE)
    yield speed_up(f"{system}: Adaptive against PySCF direct", run.direct(system), ours, 50)
    yield speed_up(f"{system}: Adaptive against density fitting", run.fitted(system), ours, 8)


def small(run: Run) -> Iterator[Row]:
    """Benzene and coronene, where a tree gains little; without coronene in def2-TZVP."""
    pairs = [(1, "3-21g"), (1, "def2-svp"), (1, "def2-tzvp"), (2, "3-21g"), (2, "def2-svp")]
    for m, basis in pairs[: run.size(5, 1)]:
        yield from _no_loss(run, run.sheet(m, basis))


def coronene_tz(run: Run) -> Iterator[Row]:
    """Coronene in def2-TZVP, the one case that `small` leaves out."""
    yield from _no_loss(run, run.sheet(1) if run.rehearsal else run.sheet(2, "def2-tzvp"))


def _no_loss(run: Run, system: System) -> Iterator[Row]:
    ours, exact = run.ours(system, ADAPTIVE), run.ours(system, EXACT, 3)
    yield speed_up(f"{system}: Adaptive against PySCF direct", run.direct(system), ours, 1)
    details = {"Adaptive": ours.seconds, "Exact": exact.seconds}
    ratio = ours.seconds / exact.seconds
    if exact.seconds < 0.1:  # too short to time apart
        methods = {"Adaptive": ADAPTIVE, "Exact": EXACT}
        works = {name: partial(_counted_build, system, method) for name, method in methods.items()}
        ratio, details = _ratio(run, works)
    yield Row(f"{system}: Adaptive's time over Exact's", ratio, at_most=1.1, details=details)


def threads(run: Run) -> Iterator[Row]:
    """A further build on two threads against one."""
    for m in [1] if run.rehearsal else [4, 8]:
        system = run.sheet(m)
        one, two = (gvfmm.Coulomb(system.mol, ADAPTIVE, threads=count) for count in (1, 2))
        works = {"one": partial(one.get_j, system.dm), "two": partial(two.get_j, system.dm)}
        ratio, details = _ratio(run, works)
        yield Row(f"{system}: two threads against one", ratio, at_least=1.8, details=details)


def stack(run: Run) -> Iterator[Row]:
    """Four different densities in one call against one."""
    system = run.sheet(run.size(4, 1))
    noise = np.random.default_rng(0).uniform(0.4, 0.6, (4, *system.dm.shape))
    dms = system.dm * (noise + noise.transpose(0, 2, 1))
    calls: dict[str, Callable[[Any], Any]] = {
        "plan and build": partial(gvfmm.get_j, system.mol, tol=TOL),
        "a further build": gvfmm.Coulomb(system.mol, ADAPTIVE).get_j,
    }
    for name, get_j in calls.items():
        ratio, details = _ratio(run, {"four": partial(get_j, dms), "one": partial(get_j, dms[0])})
        yield Row(f"{system}: four densities over one, {name}", ratio, at_most=2.5, details=details)
