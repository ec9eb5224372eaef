"""A solvent, excited states and VV10, against the last commit that left them to PySCF."""

import math
from collections.abc import Iterator
from typing import Any

from harness.analysis import Scope
from harness.experiments.engine.progress import BASELINE, on_request
from harness.experiments.engine.suite import ERLOTINIB, VITAMIN_C, Claims, packaged
from harness.experiments.engine.targets import speed_up
from harness.measurements.calculations import Job, our_job
from harness.measurements.jobs import excited_states, tda_product, vv10_sum
from harness.measurements.systems import generated, label
from harness.records import Case

SIDES = "then", "now"


def _sides(scope: Scope, job: Any, default: str, **more: Any) -> Iterator[tuple[Case, Case]]:
    usual = scope.size(packaged(default), generated("water", 1))
    for system in scope.files or [usual]:
        inputs = more | {"system": system, "level": scope.size(3, 0)}
        yield job.case(**inputs, commit=BASELINE), job.case(**inputs, commit=None)


def _gain(name: str, title: str, sides: tuple[Case, Case], on: str, least: int, **more: Any) -> Any:
    """The target holds for the molecule `on`."""
    limit = least if label(sides[0].inputs["system"]) == on else -math.inf
    return speed_up(name, f"{title} against {BASELINE}", *sides, limit, sides=SIDES, **more)


@on_request
def solvent(scope: Scope) -> Claims:
    """PBE in PCM and its forces against commit a30d595: each --geometry, or else erlotinib."""
    for sides in _sides(scope, our_job, "erlotinib", **Job("pbe", 3, in_water=True)._asdict()):
        yield _gain("scf", "whole PBE in PCM", sides, ERLOTINIB, 25, phase="scf_")
        yield _gain("forces", "forces in PCM", sides, ERLOTINIB, 10, phase="forces_")


@on_request
def tda(scope: Scope) -> Claims:
    """One TDA product with five vectors against a30d595: each --geometry, or else erlotinib."""
    for sides in _sides(scope, tda_product, "erlotinib"):
        yield _gain("tda", "one TDA product", sides, ERLOTINIB, 8)


@on_request
def tddft(scope: Scope) -> Claims:
    """Five states by TDDFT against a30d595: each --geometry, or else glycine."""
    for sides in _sides(scope, excited_states, "glycine"):
        yield _gain("tddft", "five states by TDDFT", sides, VITAMIN_C, 6)


@on_request
def vv10(scope: Scope) -> Claims:
    """One evaluation of VV10 against a30d595: each --geometry, or else glycine."""
    for sides in _sides(scope, vv10_sum, "glycine"):
        yield _gain("vv10", "one VV10 evaluation", sides, VITAMIN_C, 20)
