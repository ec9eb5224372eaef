"""A solvent, excited states and VV10, against the last commit that left them to PySCF."""

import math

from harness.analysis import Claim, Scope
from harness.experiments.engine.progress import BASELINE, on_request
from harness.experiments.engine.ratios import FIRST_ORDER, Errors, job_errors, speed_up
from harness.experiments.engine.suite import ERLOTINIB, VITAMIN_C, Claims, packaged
from harness.measurements.calculations import FORCES, STATES, Job, our_job
from harness.measurements.jobs import excited_states, tda_product, vv10_sum
from harness.measurements.systems import generated, label
from harness.measurements.tight import on_finer_grid, tight_product
from harness.records import Case, Json


def _systems(scope: Scope, default: str) -> list[Json]:
    return list(scope.files) or [scope.size(packaged(default), generated("water", 1))]


def _gain(
    name: str, title: str, now: Case, errors: Errors, on: str, least: int, phase: str = ""
) -> Claim:
    """The target holds for the molecule `on`."""
    then = now.measurement.case(**now.inputs | {"commit": BASELINE})
    limit = least if label(now.inputs["system"]) == on else -math.inf
    return speed_up(name, f"{title} against {BASELINE}", then, now, errors, limit, phase=phase)


@on_request
def solvent(scope: Scope) -> Claims:
    """PBE in PCM and its forces against commit a30d595: each --geometry, or else erlotinib."""
    job = Job("pbe", scope.size(3, 0), in_water=True)
    for system in _systems(scope, "erlotinib"):
        now = our_job.case(system=system, commit=None, **job._asdict())
        for name, title, least in ("scf", "whole PBE in PCM", 25), (FORCES, "forces in PCM", 10):
            errors = job_errors(system, job, name)
            yield _gain(name, title, now, errors, ERLOTINIB, least, phase=f"{name}_")


@on_request
def tda(scope: Scope) -> Claims:
    """One TDA product with five vectors against a30d595: each --geometry, or else erlotinib."""
    for system in _systems(scope, "erlotinib"):
        inputs = {"system": system, "level": scope.size(3, 0)}
        now = tda_product.case(**inputs, commit=None)
        errors = Errors(tight_product.case(**inputs), threshold=FIRST_ORDER)
        yield _gain("tda", "one TDA product", now, errors, ERLOTINIB, 8)


@on_request
def tddft(scope: Scope) -> Claims:
    """Five states by TDDFT against a30d595: each --geometry, or else glycine."""
    job = Job("pbe", scope.size(3, 0), then=STATES)
    for system in _systems(scope, "glycine"):
        now = excited_states.case(system=system, level=job.level, commit=None)
        errors = job_errors(system, job, STATES)
        yield _gain("tddft", "five states by TDDFT", now, errors, VITAMIN_C, 6)


@on_request
def vv10(scope: Scope) -> Claims:
    """One evaluation of VV10 against a30d595: each --geometry, or else glycine."""
    for system in _systems(scope, "glycine"):
        inputs = {"system": system, "level": scope.size(3, 0)}
        now = vv10_sum.case(**inputs, commit=None)
        errors = Errors(on_finer_grid.case(**inputs, vv10=True))
        yield _gain("vv10", "one VV10 evaluation", now, errors, VITAMIN_C, 20)
