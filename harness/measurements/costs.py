"""Rough seconds on two cores, for the estimate and the progress bar. No result depends on them."""

from harness.records import Json

_BASIS_COST = {"3-21g": 1.0, "6-31g**": 8.0, "sto-3g": 0.5}


def _weight(system: Json) -> float:
    """The size of a system in units of C96H24 with 3-21G."""
    size = system.get("size") or len(system["symbols"])
    atoms = {"sheet": 6 * size**2 + size, "alkane": 1.4 * size, "water": 1.4 * size}
    basis = 1.0 if system["basis"] == "unc-3-21g" else _BASIS_COST.get(system["basis"], 4.0)
    return atoms.get(system["family"], 0.6 * size) / 100 * basis**0.5


def build_seconds(inputs: Json) -> float:
    weight, settings = _weight(inputs["system"]), inputs["settings"]
    once = 0.25 * weight
    if inputs["method"] == "Exact":
        once = 3.2 * weight**2.15
    elif inputs["method"] == "Paper":
        once += 1.5 * weight**2 / 3 ** max(settings["tiers"] - 2, 0)
        once += 0.1 * (settings["l_max"] / 12) ** 4 * 2 ** (settings["tiers"] - 5)
    return 0.3 + once * inputs["repeats"] + (0.2 * weight**2 if inputs.get("check") else 0)


def direct_seconds(inputs: Json) -> float:
    uncontracted = 2.5 if inputs["system"]["basis"].startswith("unc") else 1
    return 0.5 + 120 * _weight(inputs["system"]) ** 2.45 * inputs["repeats"] * uncontracted


def fitted_seconds(inputs: Json) -> float:
    return 0.5 + 34 * _weight(inputs["system"]) ** 2.3


def converged_seconds(inputs: Json) -> float:
    weight = _weight(inputs["system"])
    return 3 + 18 * weight + 10 * weight**3


def point_charge_seconds(inputs: Json) -> float:
    integrated = (0.1 / max(inputs["overlap_cutoff"], 1e-6)) ** 0.3
    return 0.5 + 15 * _weight(inputs["system"]) * integrated * inputs["repeats"]
