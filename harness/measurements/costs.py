"""Rough seconds on two cores and rough memory, for planning a run. No result depends on them."""

import psutil

from harness.records import Json

_BASIS_COST = {"3-21g": 1.0, "6-31g**": 8.0, "sto-3g": 0.5}


def _weight(system: Json) -> float:
    """The size of a system in units of C96H24 with 3-21G."""
    size = len(system["symbols"]) if "symbols" in system else system["size"]
    atoms = {"sheet": 6 * size**2 + size, "alkane": 1.4 * size, "water": 1.4 * size}
    basis = 1.0 if system["basis"] == "unc-3-21g" else _BASIS_COST.get(system["basis"], 4.0)
    return atoms.get(system["family"], 0.6 * size) / 100 * basis**0.5


def _exact_seconds(inputs: Json) -> float:
    return (0.4 if "pair_cutoff" in inputs["settings"] else 0.7) * _weight(inputs["system"]) ** 2.13


def build_seconds(inputs: Json) -> float:
    weight, settings = _weight(inputs["system"]), inputs["settings"]
    once = 0.15 * weight
    if inputs["method"] == "Exact":
        once = _exact_seconds(inputs)
    elif inputs["method"] == "Paper":
        edge = (36 * weight**0.5 + 2 * settings.get("padding", 0)) / 2 ** settings["tiers"]
        near = 0.02 if settings.get("screening", 0) > 1e-6 else 1
        once = weight * (0.03 + near * 0.03 * min(1 + edge**1.6, 15 * weight))
        once += 0.06 * weight * (settings["l_max"] / 12) ** 2.5 / max(edge, 0.6) ** 2
    checking = 1 + 0.1 * weight**2 if inputs.get("check") else 0
    return (max(once, 0.1) + 0.02 * weight) * inputs["repeats"] + checking


def part_seconds(inputs: Json) -> float:
    return _exact_seconds(inputs) / inputs["parts"] + 0.05 * _weight(inputs["system"])


def direct_seconds(inputs: Json) -> float:
    uncontracted = 2.2 if inputs["system"]["basis"].startswith("unc") else 1
    return (0.1 + 120 * _weight(inputs["system"]) ** 2.45 * uncontracted) * inputs["repeats"]


def fitted_seconds(inputs: Json) -> float:
    return (0.5 + 34 * _weight(inputs["system"]) ** 2.3) * inputs.get("repeats", 1)


def converged_seconds(inputs: Json) -> float:
    weight = _weight(inputs["system"])
    return 3 + 18 * weight + 10 * weight**3


def scf_seconds(inputs: Json) -> float:
    """With `attach`; an earlier commit takes twice as long."""
    return (0.2 + 14 * _weight(inputs["system"]) ** 1.5) * (2 if inputs.get("commit") else 1)


def point_charge_seconds(inputs: Json) -> float:
    integrated = (0.1 / max(inputs["overlap_cutoff"], 1e-6)) ** 0.3
    return 0.5 + 15 * _weight(inputs["system"]) * integrated * inputs["repeats"]


def matrices_gigabytes(inputs: Json) -> float:
    """A plan, and three dense matrices unless the density is sparse."""
    weight = _weight(inputs["system"]) if "system" in inputs else 1.0
    dense = inputs.get("density") != "overlap model"
    return 0.03 + 0.05 * weight + dense * 24e-9 * (912 * weight) ** 2


def pyscf_gigabytes(inputs: Json) -> float:
    """PySCF fills its `max_memory` of 4 GB with integrals, once the molecule is large enough."""
    return matrices_gigabytes(inputs) + (min(40 * _weight(inputs["system"]) ** 2, 4.0))


def psi4_gigabytes(inputs: Json) -> float:
    return psutil.virtual_memory().total / 2e9
