"""Whole DFT calculations and their parts, timed."""

from pathlib import Path

from pyscf import dft

import gvfmm
from harness.measurements.costs import direct_seconds
from harness.measurements.declare import measurement
from harness.measurements.steps import Steps
from harness.measurements.systems import build_mol
from harness.measurements.timing import timed
from harness.records.case import Json


def _seconds(inputs: Json, builds: int) -> float:
    return direct_seconds(inputs | {"repeats": 1}) * builds / (20 if inputs["ours"] else 1)


@measurement(sources=("gvfmm/**/*.py",), seconds=lambda inputs: _seconds(inputs, 20))
def whole_scf(
    cache: Path, system: Json, xc: str, level: int, ours: bool, fitted: bool, forces: bool
) -> Json:
    """The phases are `scf`, each step within it, and `forces`."""
    mol = build_mol(system)

    def calculate() -> tuple[Json, dict[str, float]]:
        steps, mf = (
            Steps(),
            dft.KS(mol, xc=xc).set(direct_scf_tol=1e-10, max_cycle=30, chkfile=None),
        )
        mf.grids.level = level
        mf = mf.density_fit() if fitted else mf
        mf = gvfmm.attach(mf) if ours else mf
        with steps.watching(mf):
            mf.kernel()
        seconds = steps.seconds()
        seconds["scf"] = seconds.pop("total")
        result = {"energy": mf.e_tot, "cycles": mf.cycles, "converged": bool(mf.converged)}
        if forces:
            result["gradient"] = mf.nuc_grad_method().kernel()
            seconds["forces"] = steps.elapsed - seconds["scf"]
        return result, seconds

    times, (result, _) = timed(calculate, phases=lambda value: value[1])
    return result | times
