"""The records of earlier releases, as the cases of today's benchmarks. No file is changed."""

from dataclasses import replace

from harness.measurements.calculations import GVFMM, PSI4, PYSCF
from harness.measurements.exchange_kinds import EXACT, FITTED
from harness.measurements.programs import FORCES, Job
from harness.records import Record

CALCULATIONS = {"our_job": GVFMM, "whole_scf": GVFMM, "scf_in_new_process": GVFMM}
CALCULATIONS |= {"plain_scf": GVFMM, "peer_job": PYSCF, "peer_scf": PYSCF, "psi4_scf": PSI4}
# These timed one phase, and did not name it.
ONE_PHASE = {"plain_scf": "scf", "vv10_sum": "sum"}


def translated(record: Record) -> Record:
    """What no benchmark shows stays as it is: another commit's time, or an SCF that failed."""
    name, inputs, result = record.measurement, dict(record.inputs), record.result
    commit = inputs.pop("commit", None)
    if name == "vv10_sum" and "program" not in inputs:  # that commit left the sum to PySCF
        inputs["program"] = PYSCF if commit else GVFMM
    elif commit or result.get("converged") is False:
        return record
    if name == "isolated_build" and inputs.get("check"):
        del inputs["check"]
    if name in ONE_PHASE and result:
        result = {
            f"{ONE_PHASE[name]}_{key}": result[key] for key in ("timings", "seconds")
        } | result
    if isinstance(inputs.get("ours"), bool):
        inputs["program"] = GVFMM if inputs.pop("ours") else PYSCF
    if name in CALCULATIONS:
        exchange = FITTED if inputs.pop("fitted", name == "psi4_scf") else EXACT
        job = Job("", exchange=exchange, then=FORCES if inputs.pop("forces", False) else "")
        name, inputs = "calculation", job._asdict() | {"program": CALCULATIONS[name]} | inputs
    return replace(record, measurement=name, inputs=inputs, result=result)
