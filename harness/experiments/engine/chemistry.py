"""What a user of PySCF gains: forces, potentials and the fragment method."""

import math

import numpy as np
import pandas as pd

from harness.analysis.fits import exponent, timed_exponent
from harness.analysis.intervals import Interval, over_rounds
from harness.experiments.cases import adaptive, fitted
from harness.experiments.engine.suite import TAXOL, Run, Targets, benchmark
from harness.experiments.engine.targets import PEER_ROUNDS, Target, seconds_of, speed_up, within
from harness.experiments.fragments.studies import CARBONS, chains
from harness.measurements.calls import j_gradient, point_potential
from harness.measurements.densities import CONVERGED_LDA, HUECKEL
from harness.measurements.systems import label, sheet

TOL = 1e-8  # the default
J_TARGETS = {TAXOL: 20, "C47H51NO14/def2-tzvp": 8, "H94O47/aug-cc-pvdz": 10}
J_TARGETS |= {"cc-pvtz": 4, "def2-tzvpd": 4}  # for any molecule, from vitamin C upwards


def _apart(arrays: pd.Series) -> float:
    return np.abs(np.subtract(*arrays)).max()


@benchmark()
def gradient(run: Run) -> Targets:
    """dE_J/dR of C54H18 at the default tol, plan included, against PySCF's."""
    peer, ours = (j_gradient.case(system=sheet(run.size(3, 1)), ours=x) for x in (False, True))
    yield speed_up("J gradient against PySCF's", peer, ours, 100)
    name = f"{label(ours.inputs['system'])}: J gradient, largest difference"
    yield Target(name, [peer, ours], lambda r: _apart(r.gradient), "a.u.", at_most=1e-7)


def _against_fitting(run: Run, density: str) -> Targets:
    for system in run.files:
        peer, ours = fitted(system, density=density), adaptive(system, TOL, density=density)
        limit = J_TARGETS.get(label(system), J_TARGETS.get(system["basis"], -math.inf))
        yield speed_up("Adaptive against density fitting", peer, ours, limit)


@benchmark("on request", takes_files=True)
def fitting(run: Run) -> Targets:
    """Each --geometry: one J at the default tol against density fitting, for a Hückel density."""
    yield from _against_fitting(run, HUECKEL)


@benchmark("on request", takes_files=True)
def fitting_lda(run: Run) -> Targets:
    """The same for a converged LDA density."""
    yield from _against_fitting(run, CONVERGED_LDA)


@benchmark("on request", takes_files=True)
def potential(run: Run) -> Targets:
    """Each --geometry: the potential at 100,000 points, against PySCF's time scaled from 1,000."""
    count, sample = run.size((100_000, 1000), (200, 20))

    def scaled(rows: pd.DataFrame) -> Interval:
        return over_rounds(rows, lambda t: t[0] / t[1] * count / sample)

    for system in run.files:
        peer, ours = (
            point_potential.case(system=system, count=n, sample=sample, ours=n == count)
            for n in (sample, count)
        )
        name = f"{label(system)}: potential against PySCF's, extrapolated"
        times = seconds_of(f"peer at {sample} points", "ours")
        limit = 100 if label(system) == TAXOL else -math.inf
        yield Target(name, [peer, ours], scaled, "×", limit, rounds=PEER_ROUNDS, details=times)
        name = "potential, largest difference"
        yield within(TOL, name, [peer, ours], lambda rows: _apart(rows["values"]))


@benchmark("slow", avx2=False)
def fragments(run: Run) -> Targets:
    """The pair wavefunction of C20H42 to C40H82 in STO-3G, against PySCF's RHF."""
    sizes = run.size(CARBONS[-3:], (2, 3))
    ours, peer = chains(sizes)
    name = f"C{sizes[-1]}H{2 * sizes[-1] + 2}/sto-3g: pair wavefunction"
    yield speed_up(f"{name} against RHF", peer[-1], ours[-1])
    yield Target(f"{name}, peak memory", ours[-1:], lambda r: r.peak_gb[0], "GB", at_most=2)
    yield Target("Ω of blocks", ours, lambda r: exponent(r.functions, r.blocks), "")
    for method, cases in ("PySCF RHF", peer), ("PairWavefunction", ours):
        yield Target(f"Ω of seconds, {method}", cases, timed_exponent, "", rounds=PEER_ROUNDS)
