"""The records of earlier releases, as the cases of today's benchmarks. No file is changed."""

from dataclasses import replace

from harness.measurements.calculations import GVFMM, PSI4, PYSCF
from harness.measurements.densities import FIRST_ITERATION
from harness.measurements.programs import EXACT, FITTED, FORCES, SCF, Job
from harness.records import Json, Record

CALCULATIONS = dict.fromkeys(["our_job", "whole_scf", "scf_in_new_process", "plain_scf"], GVFMM)
CALCULATIONS |= {"peer_job": PYSCF, "peer_scf": PYSCF, "psi4_scf": PSI4}
ONE_PHASE = {"plain_scf": SCF, "vv10_sum": "sum"}  # these timed one phase, and did not name it


def translated(record: Record) -> Record:
    """What no benchmark shows stays as it is: another commit's time, or an SCF that failed."""
    name, result = record.measurement, record.result
    if record.error or result.get("converged") is False:
        return record
    if record.inputs.get("commit") and name != "vv10_sum":
        return record
    if phase := ONE_PHASE.get(name):
        result = {f"{phase}_{key}": result[key] for key in ("timings", "seconds")} | result
    name, inputs = _case(name, dict(record.inputs))
    return replace(record, measurement=name, inputs=inputs, result=result)


def _case(name: str, inputs: Json) -> tuple[str, Json]:
    commit = inputs.pop("commit", None)
    if isinstance(inputs.get("ours"), bool):
        inputs["program"] = GVFMM if inputs.pop("ours") else PYSCF
    if name in CALCULATIONS:
        exchange = FITTED if inputs.pop("fitted", name == "psi4_scf") else EXACT
        job = Job("", exchange=exchange, then=FORCES if inputs.pop("forces", False) else "")
        return "calculation", job._asdict() | {"program": CALCULATIONS[name]} | inputs
    if name == "vv10_sum":  # the earlier commit left that sum to PySCF
        return name, {"program": PYSCF if commit else GVFMM} | inputs
    if name == "j_call":
        call = {"stack": inputs.pop("densities"), "plan": not inputs.pop("planned")}
        step = {"density": FIRST_ITERATION, "step": {"tol": inputs.pop("tol")}}
        return "on_real_threads", inputs | call | step
    if name == "on_real_threads":
        return name, {"stack": 1, "plan": False} | inputs
    if name == "isolated_build" and inputs.get("check"):
        del inputs["check"]
    return name, inputs
