"""Many threads: two real ones against one, a model of 16 and 64 cores, and their memory."""

import math
from functools import partial

import pandas as pd

from harness.analysis import Scope
from harness.experiments.engine.progress import on_request, scf
from harness.experiments.engine.ratios import alike
from harness.experiments.engine.speed import TOL, call
from harness.experiments.engine.suite import (
    ERLOTINIB,
    TAKES_FILES,
    TAXOL,
    Claims,
    benchmark,
    packaged,
)
from harness.experiments.engine.targets import OWN_ROUNDS, target
from harness.measurements.cores import on_ideal_cores, on_real_threads
from harness.measurements.densities import FIRST_ITERATION, HUECKEL
from harness.measurements.systems import label, sheet
from harness.records import Json

CORES = [1, 16, 64]
MODELLED = {  # the least speed-ups on 16 and 64 cores
    ("J", TAXOL): (12, 25),
    ("J", "C384H48/3-21g"): (12, 25),
    ("quadrature", ERLOTINIB): (14, 40),
}


@benchmark(TAKES_FILES)
def threads(scope: Scope) -> Claims:
    """Two threads against one: a further J of two sheets and each --geometry, and a quadrature."""
    faster = partial(alike, at_least=1.8, rounds=OWN_ROUNDS)
    for m in scope.size([4, 8], [1]):
        one, two = (call(sheet(m), threads=count) for count in (1, 2))
        yield faster("threads", "two threads against one", {"one": one, "two": two})
    drug = scope.size(packaged("erlotinib"), sheet(1))
    steps = [("quadrature", drug, {"level": scope.size(3, 0)})]
    for name, system, step in steps + [("J", file, {"tol": 1e-8}) for file in scope.files]:
        case = partial(on_real_threads.case, system=system, density=HUECKEL, step=step)
        title = f"{name}, two threads against one"
        yield faster(name, title, {"one": case(own_threads=1), "two": case(own_threads=2)})


@on_request
def cores(scope: Scope) -> Claims:
    """Modelled, not timed: J of C384H48 and each --geometry, and erlotinib's quadrature and K."""
    yield from _modelled("J", sheet(scope.size(8, 1)), FIRST_ITERATION, {"tol": TOL})
    for system in scope.files:
        yield from _modelled("J", system, HUECKEL, {"tol": 1e-8})
    drug = scope.size(packaged("erlotinib"), sheet(1))
    yield from _modelled("quadrature", drug, HUECKEL, {"level": scope.size(3, 0)})
    yield from _modelled("K", drug, HUECKEL, {"k_level": scope.size(2, 0)})


def _modelled(name: str, system: Json, density: str, step: Json) -> Claims:
    case = on_ideal_cores.case(system=system, density=density, step=step, cores=CORES)

    def gain(k: int, rows: pd.DataFrame) -> float:
        return rows.modelled[0][0] / rows.modelled[0][k]

    def seconds(k: int, rows: pd.DataFrame) -> Json:
        return {"one core": rows.modelled[0][0], "modelled": rows.modelled[0][k]}

    for k, least in enumerate(MODELLED.get((name, label(system)), (-math.inf,) * 2), 1):
        title = f"{label(system)}: {name}, modelled on {CORES[k]} ideal cores"
        figure, details = partial(gain, k), partial(seconds, k)
        yield target(f"{name}_{CORES[k]}", title, [case], figure, at_least=least, details=details)


@on_request
def memory(scope: Scope) -> Claims:
    """Peak memory of a PBE SCF, 64 threads over two: each --geometry, or else erlotinib."""
    for system in scope.files or [scope.size(packaged("erlotinib"), sheet(1))]:
        yield target(
            "memory",
            f"{label(system)}: peak memory of a PBE SCF, 64 threads over two",
            [scf(scope, system, "pbe", own_threads=count) for count in (64, 2)],
            lambda rows: rows.peak_gb[0] / rows.peak_gb[1],
            at_most=2 if label(system) == TAXOL else math.inf,
            details=lambda rows: {"GB on 64": rows.peak_gb[0], "GB on two": rows.peak_gb[1]},
        )
