"""Our own time and memory: by the size and shape of the molecule, by cores, and at the start."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from harness.analysis import Scope
from harness.analysis.fits import exponent, timed_exponent
from harness.analysis.intervals import over_rounds
from harness.experiments.cases import adaptive
from harness.experiments.engine.quantities import OWN_ROUNDS, PEER_ROUNDS, Quantity, alike, within
from harness.experiments.engine.steps import TOL, call, j_of
from harness.experiments.engine.suite import Quantities, benchmark, for_each, own_molecule
from harness.experiments.fragments.studies import CARBONS, chains
from harness.measurements.builds import first_call, isolated_build
from harness.measurements.cores import on_ideal_cores
from harness.measurements.densities import HUECKEL, OVERLAP_MODEL
from harness.measurements.systems import basis_inputs, generated, geometry, label, sheet
from harness.records import Case, Json

CORES = [1, 16, 64]


def _checked(case: Case) -> Quantities:
    yield Quantity("time", "time", [case], over_rounds, "s", rounds=PEER_ROUNDS)
    yield Quantity("memory", "peak memory", [case], lambda rows: rows.peak_gb[0], "GB")
    title = "error in sampled blocks of J"
    yield within(case.inputs["tol"], title, [case], lambda rows: rows.j_error[0])


@benchmark(slow=True)
def sparse(scope: Scope) -> Quantities:
    """C3750H150 against C384H48, plan and build, with a density on the overlap's pattern."""
    build = partial(isolated_build.case, density=OVERLAP_MODEL, tol=TOL)
    sides = {label(sheet(m)): build(system=sheet(m)) for m in scope.size([25, 8], [2, 1])}
    yield alike("growth", "the larger sheet's time over this", sides)
    for case in sides.values():
        yield from _checked(case)


@for_each("erlotinib")
def protein(scope: Scope, system: Json) -> Quantities:
    """One J of a Hückel density with no peer: time, memory and sampled errors."""
    return _checked(isolated_build.case(system=system, density=HUECKEL, tol=1e-8))


@benchmark()
def scaling(scope: Scope) -> Quantities:
    """Ω of Adaptive over m = 6, 7, 8, plan included."""
    cases = [adaptive(sheet(m), TOL) for m in scope.size([6, 7, 8], [1, 2, 3])]

    def counted(rows: pd.DataFrame) -> float:
        return exponent(rows.functions, rows.near_operations + rows.far_operations)

    yield Quantity("timed", "Ω of Adaptive", cases, timed_exponent, "", rounds=OWN_ROUNDS)
    yield Quantity("counted", "Ω of Adaptive, from counted operations", cases, counted, "")


@benchmark(slow=True)
def fragments(scope: Scope) -> Quantities:
    """The pair wavefunction of C20H42 to C40H82 in STO-3G, and PySCF's RHF."""
    # They are different wavefunctions, and only ours is truncated, so their times give no ratio.
    ours, peer = chains(scope.size(CARBONS[-3:], (2, 3)))
    for method, cases in ("PairWavefunction", ours), ("PySCF RHF", peer):
        longest, timed = f"{method}, longest chain", partial(Quantity, rounds=PEER_ROUNDS)
        yield timed("time", f"{longest}: time", cases[-1:], over_rounds, "s")
        yield Quantity("memory", f"{longest}: memory", cases[-1:], lambda r: r.peak_gb[0], "GB")
        yield timed("omega", f"{method}: Ω of seconds", cases, timed_exponent, "")
    yield Quantity("blocks", "Ω of blocks", ours, lambda r: exponent(r.functions, r.blocks), "")


def _steps(scope: Scope, sheets: list[int]) -> Iterator[tuple[str, Json]]:
    """The name and the inputs of each step whose threads are measured."""
    for m in scope.size(sheets, [1]):
        yield "J", j_of(sheet(m))
    for system in scope.files:
        yield "J", {"system": system, "density": HUECKEL, "step": {"tol": 1e-8}}
    drug = {"system": own_molecule(scope, "erlotinib"), "density": HUECKEL}
    yield "quadrature", drug | {"step": {"level": scope.size(3, 0)}}
    yield "K", drug | {"step": {"k_level": scope.size(2, 0)}}


@benchmark(takes_files=True)
def threads(scope: Scope) -> Quantities:
    """Two threads against one: J of two sheets and each --geometry, a quadrature and a K."""
    for name, step in _steps(scope, [4, 8]):
        sides = {"one": call(step, threads=1), "two": call(step, threads=2)}
        yield alike(name, f"{name}, two threads against one", sides, rounds=OWN_ROUNDS)


@benchmark(on_request=True, takes_files=True)
def cores(scope: Scope) -> Quantities:
    """Modelled, not timed: J of C384H48 and each --geometry, and erlotinib's quadrature and K."""

    def gain(k: int, rows: pd.DataFrame) -> float:
        return rows.modelled[0][0] / rows.modelled[0][k]

    for name, inputs in _steps(scope, [8]):
        case = on_ideal_cores.case(**inputs, cores=CORES)
        for k, count in enumerate(CORES[1:], 1):
            title = f"{name}, modelled on {count} ideal cores"
            yield Quantity(f"{name}_{count}", title, [case], partial(gain, k))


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
def startup(scope: Scope) -> Quantities:
    """A whole process that builds coronene's J in def2-SVP: with an empty cache, then again."""
    system = scope.size(sheet(2, "def2-svp"), sheet(1, "sto-3g"))
    for name, title in ("cold", "first call ever"), ("warm", "a new process after it"):
        case = first_call.case(system=system, tol=TOL, cold=name == "cold")
        yield Quantity(name, title, [case], over_rounds, "s", rounds=3)
