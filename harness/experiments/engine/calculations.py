"""Whole calculations, each against every installed program that can make it."""

from collections.abc import Collection
from functools import partial

import pandas as pd

from gvfmm.meanfield.fits import ExchangeKind
from harness.analysis import Scope
from harness.analysis.intervals import over_rounds
from harness.experiments.engine.quantities import PEER_ROUNDS, Errors, Quantity, speed_up
from harness.experiments.engine.suite import Quantities, benchmark, for_each, own_molecule
from harness.measurements.calculations import GVFMM, PROGRAMS, PSI4, PYSCF, calculation
from harness.measurements.programs import EXACT, FORCES, SCF, SEMINUMERICAL, STATES, Job
from harness.measurements.systems import geometry
from harness.measurements.tight import tight_job
from harness.records import Case, Json

# Both sides of an SCF stop at PySCF's limits: this change in the energy, and an orbital gradient of
# 3e-5, which leaves about a tenth of that in forces and excitation energies.
CONV_TOL, FIRST_ORDER = 1e-9, 3e-6
SMALL = 20  # atoms, up to which PySCF can be faster without fitting
PHASES = {SCF: "the SCF", FORCES: "forces", STATES: "five states by TDDFT"}


def case(scope: Scope, system: Json, job: Job, program: str = GVFMM) -> Case:
    job = job._replace(level=scope.size(job.level, 0))
    return calculation.case(system=system, program=program, **job._asdict())


def errors_of(ours: Case, phase: str = SCF) -> Errors:
    same = {key: ours.inputs[key] for key in ("system", "xc", "level", "in_water", "then")}
    reference = tight_job.case(**same)
    return {
        SCF: Errors(reference, threshold=CONV_TOL),
        FORCES: Errors(reference, "gradient", "hartree/bohr", FIRST_ORDER),
        STATES: Errors(reference, "energies", threshold=FIRST_ORDER),
    }[phase]


def peers(scope: Scope, system: Json, job: Job) -> dict[str, Case]:
    """By the name of their program. A report has the full scope, and so every program."""
    return {
        name: case(scope, system, theirs, name)
        for name, program in PROGRAMS.items()
        if name != GVFMM and (scope.full or program.is_installed())
        if (theirs := program.as_peer(job))
    }


def crossed(scope: Scope, system: Json, job: Job, only: Collection[str] = PROGRAMS) -> Quantities:
    """The speed-up of each phase of `job` over each peer, and where our time goes."""
    ours = case(scope, system, job)
    for name, peer in peers(scope, system, job).items():
        for phase in SCF, peer.inputs["then"]:
            if phase and name in only:
                title = f"{PHASES[phase]} against {name} with density fitting"
                errors = errors_of(ours, phase)
                yield speed_up(f"{name}_{phase}", title, peer, ours, errors, phase=f"{phase}_")
    yield our_time("time", "our SCF", ours)


def _steps(rows: pd.DataFrame) -> Json:
    """The seconds of each step in its fastest round, the cycles and the memory."""
    steps = rows.filter(like="_seconds").rename(columns=lambda name: name.removesuffix("_seconds"))
    return steps.join(rows.filter(["cycles", "energy", "peak_gb"])).to_dict("records")[0]


def our_time(name: str, title: str, ours: Case) -> Quantity:
    seconds = partial(over_rounds, columns="scf_timings")
    return Quantity(name, title, [ours], seconds, "s", rounds=PEER_ROUNDS, details=_steps)


@for_each("glycine")
def pbe(scope: Scope, system: Json) -> Quantities:
    """PBE and its forces."""
    job = Job("pbe", then=FORCES)
    yield from crossed(scope, system, job)
    if len(geometry(system).symbols) <= SMALL:
        peer, ours = case(scope, system, Job("pbe"), PYSCF), case(scope, system, job)
        title = "the SCF against PySCF without fitting"
        yield speed_up("plain", title, peer, ours, errors_of(ours), phase="scf_")


def _b3lyp(exchange: str) -> Job:
    """The forces of an exact or a fitted K are PySCF's, so they are not timed."""
    return Job("b3lyp", exchange=exchange, then=FORCES if exchange == SEMINUMERICAL else "")


# By the name of its benchmark, each further calculation and its title.
JOBS = {
    "hybrid": (_b3lyp(SEMINUMERICAL), "B3LYP with `sgx_fit()`, and its forces."),
    "pcm": (Job("pbe", in_water=True, then=FORCES), "PBE in water, and its forces."),
    "excited": (Job("pbe", then=STATES), "PBE, and five states by TDDFT."),
}
for name, (job, title) in JOBS.items():
    for_each("glycine", name, title)(partial(crossed, job=job))


@for_each("glycine")
def psi4(scope: Scope, system: Json) -> Quantities:
    """PBE against Psi4 alone, or our time alone if no `psi4` is on the PATH."""
    return crossed(scope, system, Job("pbe", then=FORCES), only=[PSI4])


@for_each("erlotinib")
def seminumerical(scope: Scope, system: Json) -> Quantities:
    """The SCF of `hybrid`, with our exact K as a reference that a large molecule can afford."""
    ours, exact = (case(scope, system, _b3lyp(kind)) for kind in (SEMINUMERICAL, EXACT))
    for name, peer in peers(scope, system, Job("b3lyp")).items():
        title = f"the SCF against {name} with density fitting"
        yield speed_up(f"{name}_{SCF}", title, peer, ours, Errors(exact), phase="scf_")


@for_each("erlotinib")
def each_k(scope: Scope, system: Json) -> Quantities:
    """Our B3LYP with each K, for its time, memory and energy."""
    for kind in ExchangeKind:
        yield our_time(kind, f"B3LYP with {kind} K", case(scope, system, _b3lyp(kind)))


@benchmark(on_request=True, takes_files=True)
def overhead(scope: Scope) -> Quantities:
    """An SCF with exact exchange, against PySCF's. Each --geometry, or else glycine."""
    glycine = own_molecule(scope, "glycine")
    cation = glycine | {"charge": 1, "spin": 1}
    own = [(glycine, "hf"), (cation, "hf"), (cation, "rohf"), (glycine, "b3lyp")]
    own += [(glycine, "camb3lyp"), (glycine | {"basis": "6-31g"}, "hf")]
    for system, xc in [(one, xc) for one in scope.files for xc in ("hf", "b3lyp")] or own:
        peer, ours = (case(scope, system, Job(xc), program) for program in (PYSCF, GVFMM))
        title = f"{xc.upper()} against PySCF without fitting"
        yield speed_up("overhead", title, peer, ours, errors_of(ours), phase="scf_")


@for_each("erlotinib")
def scf_steps(scope: Scope, system: Json) -> Quantities:
    """Our PBE alone, with its peak memory and each step's time."""
    title, cases = "peak memory of a converged PBE", [case(scope, system, Job("pbe"))]
    yield Quantity("memory", title, cases, lambda rows: rows.peak_gb[0], "GB", details=_steps)


@for_each("erlotinib")
def memory(scope: Scope, system: Json) -> Quantities:
    """The peak memory of our PBE on 64 threads, over that on two."""
    yield Quantity(
        "memory",
        "peak memory of a PBE SCF, 64 threads over two",
        [case(scope, system, Job("pbe", own_threads=count)) for count in (64, 2)],
        lambda rows: rows.peak_gb[0] / rows.peak_gb[1],
        details=lambda rows: {"GB on 64": rows.peak_gb[0], "GB on two": rows.peak_gb[1]},
    )
