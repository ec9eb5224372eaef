"""Whole DFT calculations, and the quadrature within them."""

import math
import shutil
from functools import partial

import pandas as pd

from harness.analysis import Claim, Scope
from harness.analysis.intervals import Interval, over_rounds
from harness.experiments.engine.ratios import Errors, alike, job_errors, speed_up
from harness.experiments.engine.suite import (
    NO_AVX2,
    ON_REQUEST,
    SLOW,
    TAKES_FILES,
    TAXOL,
    VITAMIN_C,
    WATERS,
    Claims,
    benchmark,
)
from harness.experiments.engine.targets import seconds_of, target
from harness.measurements.calculations import FORCES, Job
from harness.measurements.dft import (
    one_quadrature,
    peer_scf,
    psi4_scf,
    scf_in_new_process,
    whole_scf,
)
from harness.measurements.steps import XC
from harness.measurements.systems import geometry, label, sheet
from harness.measurements.tight import on_finer_grid
from harness.records import Case, Json

DRUG_ATOMS = range(45, 61)  # "a molecule of about 50 atoms"
on_files = benchmark(ON_REQUEST, TAKES_FILES, NO_AVX2)


def least(system: Json, target: float, molecule: str = "") -> float:
    """`target` holds for `molecule`, or without one for any drug in def2-SVP."""
    drug = len(geometry(system).symbols) in DRUG_ATOMS and system["basis"] == "def2-svp"
    return target if (label(system) == molecule if molecule else drug) else -math.inf


def faster(
    name: str, title: str, peer: Case, ours: Case, limit: float, phase: str = "scf"
) -> Claim:
    """Our `calculation` against a peer's."""
    given = ours.inputs
    job = Job(given["xc"], given["level"], then=FORCES if given["forces"] else "")
    errors = job_errors(given["system"], job, phase)
    return speed_up(name, title, peer, ours, errors, limit, phase=f"{phase}_")


def calculation(
    scope: Scope, system: Json, xc: str, ours: bool, fitted: bool = False, forces: bool = False
) -> Case:
    """From the guess to convergence on PySCF's default grid."""
    sides = {"ours": ours, "fitted": fitted, "forces": forces}
    return (whole_scf if ours else peer_scf).case(
        system=system, xc=xc, level=scope.size(3, 0), **sides
    )


def steps(name: str, peer: Case, ours: Case) -> Claims:
    """Where our time goes, and whether both sides made the same calculation."""

    def share(rows: pd.DataFrame, step: str) -> Interval:
        return over_rounds(rows.iloc[[1, 1]], lambda t: 100 * t[0] / t[1], [step, "scf_timings"])

    for step in XC, "J", "grid", "diagonalisation":
        figure = partial(share, step=f"{step}_timings")
        times = seconds_of("peer", "ours", phase=f"{step}_")
        yield target(step, f"… our time in {step}", [peer, ours], figure, "%", details=times)
    yield agreement(name, peer, ours)


def agreement(name: str, peer: Case, ours: Case) -> Claim:
    return target(
        "agreement",
        f"… {name}, difference in energy",
        [peer, ours],
        lambda rows: abs(rows.energy[0] - rows.energy[1]),
        "hartree",
        details=lambda rows: rows[["cycles", "converged", "points"]].to_dict("list"),
    )


@benchmark(SLOW, NO_AVX2)
def lda(scope: Scope) -> Claims:
    """C54H18 from the guess to convergence, on PySCF's default grid, and where the time goes."""
    system = scope.size(sheet(3), sheet(1, "sto-3g"))
    peer, ours = (calculation(scope, system, "lda,vwn", ours) for ours in (False, True))
    yield faster("scf", "whole LDA against PySCF", peer, ours, -math.inf)
    yield from steps("whole LDA", peer, ours)


@benchmark(SLOW, NO_AVX2)
def grid_points(scope: Scope) -> Claims:
    """The quadrature's time for each grid point, and the grid's: C384H48 over C96H24."""
    sizes, level = scope.size((8, 4), (2, 1)), scope.size(3, 0)
    large, small = (one_quadrature.case(system=sheet(m), level=level, ours=True) for m in sizes)
    for name, phase, limit in ("quadrature", "cycle_", 1.4), ("grid", "grid_", math.inf):
        yield alike(
            name,
            f"{name}, time for a point of the large sheet over this",
            {"large": large, "small": small},
            at_most=limit,
            phase=phase,
            work=lambda rows: rows.points[0] / rows.points[1],
        )


@on_files
def quadrature(scope: Scope) -> Claims:
    """Each --geometry: building the grid, and PBE's quadrature in one cycle, against PySCF's."""
    for system in scope.files:
        case = partial(one_quadrature.case, system=system, level=scope.size(3, 0))
        peer, ours, limit = case(ours=False), case(ours=True), least(system, 10, TAXOL)
        errors = Errors(on_finer_grid.case(system=system, level=ours.inputs["level"], vv10=False))
        for name, title in ("cycle", "quadrature of one cycle"), ("grid", "building the grid"):
            title = f"{title} against PySCF"
            yield speed_up(name, title, peer, ours, errors, limit, phase=f"{name}_")


@on_files
def pbe(scope: Scope) -> Claims:
    """Each --geometry: a whole PBE calculation and its forces, against density fitting."""
    for system in scope.files:
        peer = calculation(scope, system, "pbe", ours=False, fitted=True, forces=True)
        ours = calculation(scope, system, "pbe", ours=True, forces=True)
        small = least(system, 2, VITAMIN_C)
        whole, forces = max(small, least(system, 10, TAXOL)), least(system, 15, TAXOL)
        for name, title, limit in ("forces", "PBE forces", forces), ("scf", "whole PBE", whole):
            title = f"{title} against density fitting"
            yield faster(name, title, peer, ours, limit, phase=name)
        yield from steps("whole PBE", peer, ours)
        if len(geometry(system).symbols) <= 20:  # here PySCF can be faster without fitting
            plain = calculation(scope, system, "pbe", ours=False)
            yield faster("plain", "whole PBE against plain PySCF", plain, ours, small)


@on_files
def b3lyp(scope: Scope) -> Claims:
    """Each --geometry: a whole B3LYP calculation with fitted K, against density fitting alone."""
    for system in scope.files:
        peer, ours = (calculation(scope, system, "b3lyp", x, fitted=True) for x in (False, True))
        limit = least(system, 1.7)
        yield faster("scf", "whole B3LYP against density fitting", peer, ours, limit)
        yield agreement("whole B3LYP", peer, ours)


@on_files
def psi4(scope: Scope) -> Claims:
    """Each --geometry: a whole PBE calculation against Psi4's, if `psi4` is on the PATH."""
    for system in scope.files:
        ours = calculation(scope, system, "pbe", ours=True, forces=True)
        if scope.has_psi4 or (scope.has_psi4 is None and shutil.which("psi4")):
            peer = psi4_scf.case(system=system, xc="pbe")
            yield faster("scf", "whole PBE against Psi4", peer, ours, least(system, 3))
            yield agreement("whole PBE", peer, ours)
        else:
            title = f"{label(system)}: whole PBE, alone since no psi4 is on the PATH"
            yield target("alone", title, [ours], lambda rows: rows.scf_seconds[0], "s")


@on_files
def scf_steps(scope: Scope) -> Claims:
    """Each --geometry: our PBE calculation alone, with its peak memory and each step's time."""

    def peak(rows: pd.DataFrame) -> float:
        return rows.peak_gb[0] if rows.converged[0] else math.nan

    def details(rows: pd.DataFrame) -> Json:
        spent = rows.filter(like="_seconds").drop(columns="wall_seconds", errors="ignore")
        times = {name.removesuffix("_seconds"): spent[name][0] for name in spent}
        return times | rows[["cycles", "converged", "points"]].to_dict("records")[0]

    for system in scope.files:
        case = scf_in_new_process.case(**calculation(scope, system, "pbe", ours=True).inputs)
        title = f"{label(system)}: peak memory of a converged PBE"
        limit = 6 if label(system) == WATERS else math.inf
        yield target("memory", title, [case], peak, "GB", at_most=limit, details=details)
