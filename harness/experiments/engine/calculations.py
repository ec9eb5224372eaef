"""A hybrid, a solvent and excited states, against PySCF with density fitting."""

from harness.analysis import Scope
from harness.experiments.engine.progress import on_request
from harness.experiments.engine.ratios import job_errors, speed_up
from harness.experiments.engine.suite import Claims, packaged
from harness.measurements.calculations import STATES, Job, our_job, peer_job
from harness.measurements.exchange_kinds import FITTED, SEMINUMERICAL
from harness.measurements.systems import generated


def _against_fitting(scope: Scope, job: Job, **titles: str) -> Claims:
    """`titles` are by phase."""
    for system in scope.files or [scope.size(packaged("glycine"), generated("water", 1))]:
        ours = our_job.case(system=system, commit=None, **job._asdict())
        peer = peer_job.case(system=system, **job._replace(exchange=FITTED)._asdict())
        for phase, title in titles.items():
            title, errors = f"{title} against density fitting", job_errors(system, job, phase)
            yield speed_up(phase, title, peer, ours, errors, phase=f"{phase}_")


@on_request
def hybrid(scope: Scope) -> Claims:
    """B3LYP and its forces against density fitting: each --geometry, or else glycine."""
    job = Job("b3lyp", scope.size(3, 0), SEMINUMERICAL)
    return _against_fitting(scope, job, scf="whole B3LYP", forces="B3LYP forces")


@on_request
def pcm(scope: Scope) -> Claims:
    """PBE in water and its forces against density fitting: each --geometry, or else glycine."""
    job = Job("pbe", scope.size(3, 0), in_water=True)
    return _against_fitting(scope, job, scf="whole PBE in PCM", forces="forces in PCM")


@on_request
def excited(scope: Scope) -> Claims:
    """Five states by TDDFT against density fitting: each --geometry, or else glycine."""
    job = Job("pbe", scope.size(3, 0), then=STATES)
    return _against_fitting(scope, job, states="five states by TDDFT")
