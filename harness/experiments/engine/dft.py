"""Whole DFT calculations, and the quadrature within them."""

import math
from functools import partial

import pandas as pd

from harness.analysis.intervals import Interval, over_rounds
from harness.experiments.engine.targets import (
    Run,
    Target,
    Targets,
    benchmark,
    label,
    seconds_of,
    speed_up,
)
from harness.measurements.dft import whole_scf
from harness.measurements.steps import XC
from harness.measurements.systems import sheet
from harness.records.case import Case, Json

TAXOL = "C47H51NO14/def2-svp"


def least(targets: dict[str, int], system: Json) -> float:
    """A molecule from a file has a target if its formula and basis are listed."""
    return targets.get(label(system), -math.inf)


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


@benchmark("on request", takes_files=True, avx2=False)
def pbe(run: Run) -> Targets:
    """Each --geometry: a whole PBE calculation and its forces, against density fitting."""
    for system in run.files:
        peer = calculation(run, system, "pbe", ours=False, fitted=True, forces=True)
        ours = calculation(run, system, "pbe", ours=True, forces=True)
        for name, phase, taxol in ("PBE forces", "forces_", 15), ("whole PBE", "scf_", 10):
            limit = least({TAXOL: taxol}, system)
            yield speed_up(f"{name} against density fitting", peer, ours, limit, phase=phase)
        yield from steps("whole PBE", peer, ours)
