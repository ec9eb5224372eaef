"""What a user of PySCF gains: forces, whole calculations, and the fragment method."""

import math
from functools import partial

import numpy as np
import pandas as pd

from harness.analysis.fits import exponent, timed_exponent
from harness.analysis.intervals import Interval, over_rounds
from harness.experiments.cases import adaptive, fitted
from harness.experiments.engine.targets import (
    PEER_ROUNDS,
    Run,
    Target,
    Targets,
    benchmark,
    label,
    seconds_of,
    speed_up,
)
from harness.measurements.calls import j_gradient, whole_scf
from harness.measurements.densities import HUECKEL
from harness.measurements.fragments.scaling import (
    BASIS,
    CARBONS,
    OVERLAP_CUTOFF,
    alkane_pairs,
    alkane_rhf,
)
from harness.measurements.steps import XC
from harness.measurements.systems import sheet
from harness.records.case import Case, Json


def difference(
    name: str, cases: list[Case], key: str, unit: str, limit: float = math.inf
) -> Target:
    name = f"{label(cases[0].inputs['system'])}: {name}"
    return Target(name, cases, lambda r: np.abs(np.subtract(*r[key])).max(), unit, at_most=limit)


@benchmark()
def gradient(run: Run) -> Targets:
    """dE_J/dR of C54H18 at the default tol, plan included, against PySCF's."""
    peer, ours = (j_gradient.case(system=sheet(run.size(3, 1)), ours=x) for x in (False, True))
    yield speed_up("J gradient against PySCF's", peer, ours, 100)
    yield difference("J gradient, largest difference", [peer, ours], "gradient", "a.u.", 1e-7)


def calculation(
    run: Run, system: Json, xc: str, ours: bool, fitted: bool = False, forces: bool = False
) -> Case:
    """From the guess to convergence on PySCF's default grid."""
    sides = {"ours": ours, "fitted": fitted, "forces": forces}
    return whole_scf.case(system=system, xc=xc, level=run.size(3, 0), **sides)


def steps(name: str, peer: Case, ours: Case) -> Targets:
    """Where our time goes, and whether both sides made the same calculation."""

    def share(rows: pd.DataFrame, step: str) -> Interval:
        return over_rounds(rows.iloc[[1, 1]], lambda t: 100 * t[0] / t[1], [step, "scf_timings"])

    for step in XC, "J", "grid", "diagonalisation":
        figure, times = (
            partial(share, step=f"{step}_timings"),
            seconds_of("peer", "ours", phase=f"{step}_"),
        )
        yield Target(f"… our time in {step}", [peer, ours], figure, "%", details=times)
    yield Target(
        f"… {name}, difference in energy",
        [peer, ours],
        lambda rows: abs(rows.energy[0] - rows.energy[1]),
        "hartree",
        details=lambda rows: rows[["cycles", "converged"]].to_dict("list"),
    )


@benchmark("slow", avx2=False)
def lda(run: Run) -> Targets:
    """C54H18 from the guess to convergence, on PySCF's default grid, and where the time goes."""
    system = run.size(sheet(3), sheet(1, "sto-3g"))
    peer, ours = (calculation(run, system, "lda,vwn", ours) for ours in (False, True))
    yield speed_up("whole LDA against PySCF", peer, ours)
    yield from steps("whole LDA", peer, ours)


@benchmark("on request", takes_files=True)
def fitting(run: Run) -> Targets:
    """Each --geometry: one J at the default tol against density fitting, for a Hückel density."""
    for system in run.files:
        peer, ours = fitted(system), adaptive(system, 1e-8, density=HUECKEL)
        peer = peer.measurement.case(**peer.inputs | {"density": HUECKEL})
        yield speed_up("Adaptive against density fitting", peer, ours)


@benchmark("on request", takes_files=True, avx2=False)
def pbe(run: Run) -> Targets:
    """Each --geometry: a whole PBE calculation and its forces, against density fitting."""
    for system in run.files:
        peer = calculation(run, system, "pbe", ours=False, fitted=True, forces=True)
        ours = calculation(run, system, "pbe", ours=True, forces=True)
        yield speed_up("PBE forces against density fitting", peer, ours, phase="forces_")
        yield speed_up("whole PBE against density fitting", peer, ours, phase="scf_")
        yield from steps("whole PBE", peer, ours)


@benchmark("slow", avx2=False)
def fragments(run: Run) -> Targets:
    """The pair wavefunction of C20H42 to C40H82 in STO-3G, against PySCF's RHF."""
    sizes = run.size(CARBONS[-3:], (2, 3))
    ours = [alkane_pairs.case(carbons=n, basis=BASIS, overlap_cutoff=OVERLAP_CUTOFF) for n in sizes]
    peer = [alkane_rhf.case(carbons=n, basis=BASIS) for n in sizes]
    name = f"C{sizes[-1]}H{2 * sizes[-1] + 2}/{BASIS}: pair wavefunction"
    yield speed_up(f"{name} against RHF", peer[-1], ours[-1])
    yield Target(f"{name}, peak memory", ours[-1:], lambda r: r.peak_gb[0], "GB", at_most=2)
    yield Target("Ω of blocks", ours, lambda r: exponent(r.functions, r.blocks), "")
    for method, cases in ("PySCF RHF", peer), ("PairWavefunction", ours):
        yield Target(f"Ω of seconds, {method}", cases, timed_exponent, "", rounds=PEER_ROUNDS)
