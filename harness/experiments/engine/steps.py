"""Single steps against PySCF's: J and its gradient, potentials, K, the quadrature and VV10."""

from functools import partial

import numpy as np

from harness.analysis import Scope
from harness.experiments.cases import adaptive, direct, exact, fitted
from harness.experiments.engine.quantities import Errors, Quantity, speed_up, within
from harness.experiments.engine.suite import Quantities, benchmark, for_each
from harness.measurements.calculations import GVFMM, PYSCF, one_k, one_quadrature, vv10_sum
from harness.measurements.calls import j_gradient, point_potential
from harness.measurements.cores import on_real_threads
from harness.measurements.densities import FIRST_ITERATION, HUECKEL
from harness.measurements.programs import EXACT, FITTED, SEMINUMERICAL
from harness.measurements.systems import generated, sheet
from harness.measurements.tight import TIGHTEST, on_finer_grid, tight_j
from harness.records import Case, Json

DEFAULT_TOL = 1e-8
TOL = 1e-6  # of Adaptive in a small basis
AS_PAPER: Json = {"screening": 1e-12, "pair_cutoff": 1e-10}  # its thresholds at ε = 1e-6


@for_each("glycine")
def fitting(scope: Scope, system: Json) -> Quantities:
    """One J at the default tol against density fitting, for a Hückel density."""
    peer, ours = fitted(system, density=HUECKEL), adaptive(system, DEFAULT_TOL, density=HUECKEL)
    errors = Errors(tight_j.case(system=system, density=HUECKEL))
    yield speed_up("fitting", "Adaptive against density fitting", peer, ours, errors)


@benchmark()
def gradient(scope: Scope) -> Quantities:
    """dE_J/dR of coronene at the default tol, plan included."""
    case = partial(j_gradient.case, system=sheet(scope.size(2, 1)))
    peer = case(method="PySCF", settings={"direct_scf_tol": 1e-11})  # as accurate as we are
    ours = case(method="Adaptive", settings={"tol": DEFAULT_TOL})
    errors = Errors(case(method="Exact", settings={}), "gradient", "hartree/bohr")
    yield speed_up("speed", "J gradient against PySCF's", peer, ours, errors)


@for_each("glycine")
def potential(scope: Scope, system: Json) -> Quantities:
    """The potential at 100,000 points, against PySCF's time scaled from 1,000."""
    count, sample = scope.size((100_000, 1000), (200, 20))
    case = partial(point_potential.case, system=system, count=sample, sample=sample, settings={})
    peer, errors = case(method="PySCF"), Errors(case(method="Exact"), "values", "a.u.")
    # PySCF skips no integral and has no threshold to loosen, so we take our tightest.
    ours = case(count=count, method="Adaptive", settings={"tol": TIGHTEST})
    title = "potential against PySCF's, extrapolated"
    yield speed_up("speed", title, peer, ours, errors, scale=count / sample)
    title = "potential, largest difference"
    yield within(TIGHTEST, title, [peer, ours], lambda r: abs(np.subtract(*r["values"])).max())


@for_each("erlotinib")
def exchange(scope: Scope, system: Json) -> Quantities:
    """One K against `sgx_fit`'s, and each K's error."""
    case = partial(one_k.case, system=system, program=PYSCF)
    peer, exact = case(exchange=SEMINUMERICAL), case(exchange=EXACT)
    ours = case(exchange=SEMINUMERICAL, program=GVFMM)
    yield speed_up("k", "one K against sgx_fit", peer, ours, Errors(exact))
    for kind, one in {SEMINUMERICAL: ours, FITTED: case(exchange=FITTED)}.items():
        yield Quantity(
            kind,
            f"{kind} K, error in its energy",
            [one, exact],
            lambda rows: abs(rows.energy[0] - rows.energy[1]),
            "hartree",
            details=lambda rows: {"this K": rows.seconds[0], "exact K": rows.seconds[1]},
        )


@for_each("glycine")
def quadrature(scope: Scope, system: Json) -> Quantities:
    """Building the grid, and PBE's quadrature in one cycle."""
    grid = {"system": system, "level": scope.size(3, 0)}
    peer, ours = (one_quadrature.case(**grid, program=name) for name in (PYSCF, GVFMM))
    errors = Errors(on_finer_grid.case(**grid, vv10=False))
    for name, title in ("cycle", "quadrature of one cycle"), ("grid", "building the grid"):
        yield speed_up(name, f"{title} against PySCF", peer, ours, errors, phase=f"{name}_")


@for_each("glycine")
def vv10(scope: Scope, system: Json) -> Quantities:
    """One evaluation of VV10."""
    grid = {"system": system, "level": scope.size(3, 0)}
    peer, ours = (vv10_sum.case(**grid, program=name) for name in (PYSCF, GVFMM))
    errors = Errors(on_finer_grid.case(**grid, vv10=True))
    yield speed_up("vv10", "one VV10 evaluation against PySCF", peer, ours, errors, phase="sum_")


def j_of(system: Json) -> Json:
    """The inputs of a step that is the J of these benchmarks."""
    return {"system": system, "density": FIRST_ITERATION, "step": {"tol": TOL}}


def call(step: Json, threads: int = 0) -> Case:
    return on_real_threads.case(**step, own_threads=threads, stack=1, plan=False)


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
