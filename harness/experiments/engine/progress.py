"""What `attach` gains over commit a30d595, and what it costs where it cannot gain."""

from harness.analysis import Scope
from harness.experiments.engine.ratios import Errors, job_errors, speed_up
from harness.experiments.engine.size import build, in_blocks
from harness.experiments.engine.suite import (
    ERLOTINIB,
    NO_AVX2,
    ON_REQUEST,
    TAKES_FILES,
    TAXOL,
    WATERS,
    Claims,
    benchmark,
    packaged,
)
from harness.measurements.calculations import Job
from harness.measurements.densities import HUECKEL
from harness.measurements.plain import plain_quadrature, plain_scf
from harness.measurements.systems import generated, label, sheet
from harness.measurements.tight import on_finer_grid
from harness.records import Case, Json

BASELINE = "a30d595"  # the last commit whose SCF took every cycle on the user's grid
on_request = benchmark(ON_REQUEST, TAKES_FILES, NO_AVX2)


def scf(
    scope: Scope, system: Json, xc: str, ours: bool = True, commit: str | None = None, **more: int
) -> Case:
    level = scope.size(3, 0)
    return plain_scf.case(system=system, xc=xc, level=level, ours=ours, commit=commit, **more)


@on_request
def earlier_scf(scope: Scope) -> Claims:
    """A whole PBE SCF against commit a30d595: each --geometry, or else water and erlotinib."""
    water = generated("water", 1, "def2-svp")
    for system in scope.files or scope.size([water, packaged("erlotinib")], [water]):
        then, now = (scf(scope, system, "pbe", commit=commit) for commit in (BASELINE, None))
        limit = 2 if label(system) in (ERLOTINIB, TAXOL, WATERS) else 1
        errors = job_errors(system, Job("pbe", now.inputs["level"], then=""))
        yield speed_up("scf", f"whole PBE against {BASELINE}", then, now, errors, limit)


@on_request
def earlier_steps(scope: Scope) -> Claims:
    """One J and one quadrature over those of a30d595: each --geometry, or else erlotinib."""
    for system in scope.files or [scope.size(packaged("erlotinib"), sheet(1))]:
        commits, level = (None, BASELINE), scope.size(3, 0)
        steps = {
            "J": [build(system, HUECKEL, 1e-8, commit) for commit in commits],
            "quadrature": [
                plain_quadrature.case(system=system, level=level, commit=one) for one in commits
            ],
        }
        finer = on_finer_grid.case(system=system, level=level, vv10=False)
        errors = {"J": in_blocks(1e-8), "quadrature": Errors(finer)}
        for name, (now, then) in steps.items():
            title = f"{name}, time over that of {BASELINE}"
            yield speed_up(
                name, title, then, now, errors[name], at_most=1.1, rounds=3, inverted=True
            )


@on_request
def overhead(scope: Scope) -> Claims:
    """An SCF with exact exchange, with `attach` over without: each --geometry, or else glycine."""
    glycine = scope.size(packaged("glycine"), generated("water", 1))
    cation = glycine | {"charge": 1, "spin": 1}
    own = [(glycine, "hf"), (cation, "hf"), (cation, "rohf"), (glycine, "b3lyp")]
    own += [(glycine, "camb3lyp"), (glycine | {"basis": "6-31g"}, "hf")]
    for system, xc in [(one, xc) for one in scope.files for xc in ("hf", "b3lyp")] or own:
        ours, peer = (scf(scope, system, xc, ours) for ours in (True, False))
        title = f"{xc.upper()} with attach over without"
        errors = job_errors(system, Job(xc, ours.inputs["level"], then=""))
        yield speed_up("overhead", title, peer, ours, errors, at_most=1.1, inverted=True)
