"""What a user of PySCF gains: forces, potentials and the fragment method."""

import math
from functools import partial

import numpy as np
import pandas as pd

from harness.analysis import Scope
from harness.analysis.fits import exponent, timed_exponent
from harness.analysis.intervals import over_rounds
from harness.experiments.cases import adaptive, fitted
from harness.experiments.engine.ratios import Errors, speed_up
from harness.experiments.engine.suite import (
    NO_AVX2,
    ON_REQUEST,
    SLOW,
    TAKES_FILES,
    TAXOL,
    Claims,
    benchmark,
)
from harness.experiments.engine.targets import PEER_ROUNDS, target, within
from harness.experiments.fragments.studies import CARBONS, chains
from harness.measurements.calls import j_gradient, point_potential
from harness.measurements.densities import CONVERGED_LDA, HUECKEL
from harness.measurements.systems import label, sheet
from harness.measurements.tight import TIGHTEST, tight_j

TOL = 1e-8  # the default
J_TARGETS = {TAXOL: 20, "C47H51NO14/def2-tzvp": 8, "H94O47/aug-cc-pvdz": 10}
J_TARGETS |= {"cc-pvtz": 4, "def2-tzvpd": 4}  # for any molecule, from vitamin C upwards


def _apart(arrays: pd.Series) -> float:
    return np.abs(np.subtract(*arrays)).max()


@benchmark()
def gradient(scope: Scope) -> Claims:
    """dE_J/dR of coronene at the default tol, plan included, against PySCF's."""
    case = partial(j_gradient.case, system=sheet(scope.size(2, 1)))
    peer = case(method="PySCF", settings={"direct_scf_tol": 1e-11})  # as accurate as we are
    ours, tight = case(method="Adaptive", settings={"tol": TOL}), case(method="Exact", settings={})
    errors = Errors(tight, "gradient", "hartree/bohr")
    yield speed_up("speed", "J gradient against PySCF's", peer, ours, errors, 100)
    title = f"{label(ours.inputs['system'])}: J gradient, largest difference"
    yield target("error", title, [peer, ours], lambda r: _apart(r.gradient), "a.u.", at_most=1e-7)


def _against_fitting(scope: Scope, density: str) -> Claims:
    for system in scope.files:
        peer, ours = fitted(system, density=density), adaptive(system, TOL, density=density)
        limit = J_TARGETS.get(label(system), J_TARGETS.get(system["basis"], -math.inf))
        errors = Errors(tight_j.case(system=system, density=density))
        yield speed_up("fitting", "Adaptive against density fitting", peer, ours, errors, limit)


@benchmark(ON_REQUEST, TAKES_FILES)
def fitting(scope: Scope) -> Claims:
    """Each --geometry: one J at the default tol against density fitting, for a Hückel density."""
    yield from _against_fitting(scope, HUECKEL)


@benchmark(ON_REQUEST, TAKES_FILES)
def fitting_lda(scope: Scope) -> Claims:
    """The same for a converged LDA density."""
    yield from _against_fitting(scope, CONVERGED_LDA)


@benchmark(ON_REQUEST, TAKES_FILES)
def potential(scope: Scope) -> Claims:
    """Each --geometry: the potential at 100,000 points, against PySCF's time scaled from 1,000."""
    count, sample = scope.size((100_000, 1000), (200, 20))
    for system in scope.files:
        case = partial(
            point_potential.case, system=system, count=sample, sample=sample, settings={}
        )
        peer, errors = case(method="PySCF"), Errors(case(method="Exact"), "values", "a.u.")
        # PySCF skips no integral and has no threshold to loosen, so we take our tightest.
        ours = case(count=count, method="Adaptive", settings={"tol": TIGHTEST})
        title = "potential against PySCF's, extrapolated"
        limit = 100 if label(system) == TAXOL else -math.inf
        yield speed_up("speed", title, peer, ours, errors, limit, scale=count / sample)
        title = "potential, largest difference"
        yield within(TIGHTEST, "error", title, [peer, ours], lambda rows: _apart(rows["values"]))


@benchmark(SLOW, NO_AVX2)
def fragments(scope: Scope) -> Claims:
    """The pair wavefunction of C20H42 to C40H82 in STO-3G, and PySCF's RHF."""
    # They are different wavefunctions, and only ours is truncated, so their times give no ratio.
    sizes = scope.size(CARBONS[-3:], (2, 3))
    ours, peer = chains(sizes)
    title = f"C{sizes[-1]}H{2 * sizes[-1] + 2}/sto-3g: pair wavefunction"
    for name, case in {title: ours[-1], "… PySCF's RHF": peer[-1]}.items():
        yield target("time", f"{name}, time", [case], over_rounds, "s", rounds=PEER_ROUNDS)
    yield target(
        "memory", f"{title}, peak memory", ours[-1:], lambda r: r.peak_gb[0], "GB", at_most=2
    )
    yield target("blocks", "Ω of blocks", ours, lambda r: exponent(r.functions, r.blocks), "")
    for method, cases in ("PySCF RHF", peer), ("PairWavefunction", ours):
        yield target(
            "omega", f"Ω of seconds, {method}", cases, timed_exponent, "", rounds=PEER_ROUNDS
        )
