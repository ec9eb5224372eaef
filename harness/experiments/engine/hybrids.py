"""Our seminumerical K: alone, as a hybrid's own, and as the coarse operator of another."""

import math
import shutil

from harness.analysis import Scope
from harness.analysis.intervals import over_rounds
from harness.experiments.engine.progress import BASELINE, on_request
from harness.experiments.engine.ratios import Errors, alike, job_errors, speed_up
from harness.experiments.engine.suite import ERLOTINIB, TAXOL, Claims, packaged
from harness.experiments.engine.targets import PEER_ROUNDS, target
from harness.measurements.calculations import FORCES, Job, our_job
from harness.measurements.dft import psi4_scf
from harness.measurements.exchange_kinds import EXACT, FITTED, KINDS, SEMINUMERICAL
from harness.measurements.hybrids import one_k
from harness.measurements.systems import generated, label
from harness.records import Case, Json


def _systems(scope: Scope) -> list[Json]:
    return list(scope.files) or [scope.size(packaged("erlotinib"), generated("water", 1))]


def _least(system: Json, limits: dict[str, float]) -> float:
    return limits.get(label(system), -math.inf)


def _scf(scope: Scope, system: Json, exchange: str, commit: str | None, xc: str = "b3lyp") -> Case:
    """Forces are timed where they are compared, and for no large molecule."""
    forces = label(system) != TAXOL and xc == "b3lyp"
    forces &= exchange == (FITTED if commit else SEMINUMERICAL)
    job = Job(xc, scope.size(3, 0), exchange, then=FORCES if forces else "")
    return our_job.case(system=system, commit=commit, **job._asdict())


@on_request
def exchange(scope: Scope) -> Claims:
    """One K against `sgx_fit`'s, and each K's error: each --geometry, or else erlotinib."""
    for system in _systems(scope):
        ours = one_k.case(system=system, exchange=SEMINUMERICAL, ours=True)
        peer, fitted, exact = (
            one_k.case(system=system, exchange=kind, ours=False)
            for kind in (SEMINUMERICAL, FITTED, EXACT)
        )
        least = _least(system, {ERLOTINIB: 15})
        yield speed_up("k", "one K against sgx_fit", peer, ours, Errors(exact), least)
        for name, case in {SEMINUMERICAL: ours, FITTED: fitted}.items():
            yield target(
                f"{name}_error",
                f"{label(system)}: {name} K, error in its energy",
                [case, exact],
                lambda rows: abs(rows.energy[0] - rows.energy[1]),
                "hartree",
                details=lambda rows: {"this K": rows.seconds[0], "exact K": rows.seconds[1]},
            )


@on_request
def seminumerical(scope: Scope) -> Claims:
    """B3LYP with `sgx_fit()` against a30d595's fitted K: each --geometry, or else erlotinib."""
    for system in _systems(scope):
        then, now = _scf(scope, system, FITTED, BASELINE), _scf(scope, system, SEMINUMERICAL, None)
        title = f"seminumerical against fitted at {BASELINE}"
        least = _least(system, {ERLOTINIB: 3, TAXOL: 6})
        errors = Errors(_scf(scope, system, EXACT, None))
        yield speed_up("scf", f"B3LYP, {title}", then, now, errors, least, phase="scf_")
        if now.inputs["then"]:
            least = _least(system, {ERLOTINIB: 6})
            in_forces = job_errors(system, Job("b3lyp", now.inputs["level"]), FORCES)
            title = f"its forces, {title}"
            yield speed_up("forces", title, then, now, in_forces, least, phase="forces_")
        yield target(
            "memory",
            f"{label(system)}: its peak memory",
            [now, then],
            lambda rows: rows.peak_gb[0],
            "GB",
            at_most=2 if label(system) == ERLOTINIB else math.inf,
            details=lambda rows: {"GB then": rows.peak_gb[1]},
        )
        if scope.has_psi4 or (scope.has_psi4 is None and shutil.which("psi4")):
            peer, least = psi4_scf.case(system=system, xc="b3lyp"), _least(system, {ERLOTINIB: 4})
            title = "B3LYP against Psi4's fitted one"
            yield speed_up("psi4", title, peer, now, errors, least, phase="scf_")


@on_request
def separated(scope: Scope) -> Claims:
    """ωB97X over B3LYP, in time, with `sgx_fit()`: each --geometry, or else erlotinib."""
    for system in _systems(scope):
        ranges, plain = (_scf(scope, system, SEMINUMERICAL, None, xc) for xc in ("wb97x", "b3lyp"))
        most = 1.5 if label(system) == ERLOTINIB else math.inf
        sides = {"ωB97X": ranges, "B3LYP": plain}
        yield alike("separated", "ωB97X over B3LYP", sides, at_most=most, phase="scf_")


@on_request
def each_k(scope: Scope) -> Claims:
    """B3LYP with each K, for its time, memory and energy: each --geometry, or else erlotinib."""
    for system in _systems(scope):
        for kind in KINDS:
            yield target(
                kind,
                f"{label(system)}: B3LYP with {kind} K",
                [_scf(scope, system, kind, None)],
                lambda rows: over_rounds(rows, columns="scf_timings"),
                "s",
                rounds=PEER_ROUNDS,
                details=lambda rows: rows.loc[0, ["peak_gb", "energy"]].to_dict(),
            )


def _carried(scope: Scope, kind: str, least: float) -> Claims:
    for system in _systems(scope):
        then, now = (_scf(scope, system, kind, commit) for commit in (BASELINE, None))
        title, limit = f"B3LYP with {kind} K against {BASELINE}", _least(system, {ERLOTINIB: least})
        errors = job_errors(system, Job("b3lyp", now.inputs["level"], then=""))
        if kind == FITTED:  # for its far larger error, our SCF with an exact K is tight enough
            errors = Errors(_scf(scope, system, EXACT, None))
        yield speed_up(kind, title, then, now, errors, limit, phase="scf_")


@on_request
def fitted_k(scope: Scope) -> Claims:
    """B3LYP with `density_fit()` against a30d595: each --geometry, or else erlotinib."""
    return _carried(scope, FITTED, 1.8)


@on_request
def exact_k(scope: Scope) -> Claims:
    """B3LYP with exact exchange against a30d595: each --geometry, or else erlotinib."""
    return _carried(scope, EXACT, 3)
