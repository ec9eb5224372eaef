"""The readings of the paper that are tested.

A reading is one value for each choice that the paper leaves open. The first value of each is ours.
The pair cutoff is not among the choices, since Table 1's counts fix it: see `pair_cutoff.py`.
"""

from dataclasses import dataclass, replace
from itertools import product
from typing import Any

from harness.analysis.series import without_defaults
from harness.records import Json

CHOICES: dict[str, tuple[Any, ...]] = {
    # How the gap is measured, and whether it must be "larger than" the sum of the ranges, as the
    # paper's words have it, or only reach it, as its minimum of two boxes suggests.
    "gap": (("euclidean", ">"), ("axis", ">="), ("euclidean", ">="), ("axis", ">")),
    "padding": (0.0, 2.0, 1.0, 4.0),  # bohr; 4 is the range of the widest 3-21G distribution
    "centred": (False, True),
    "short_bonds": (False, True),  # benzene's bond lengths in place of graphite's
}


@dataclass(frozen=True)
class Reading:
    gap: tuple[str, str] = CHOICES["gap"][0]
    padding: float = 0.0
    centred: bool = False
    short_bonds: bool = False

    def __str__(self) -> str:
        distance, separation = self.gap
        line = "straight line" if distance == "euclidean" else "widest axis"
        words = [f"{line} {separation.replace('>=', '≥')} ranges"]
        words += [f"padded by {self.padding:g} bohr"] * (self.padding > 0)
        return ", ".join(words + ["centred"] * self.centred + ["short bonds"] * self.short_bonds)

    def settings(self) -> Json:
        """Keywords of `Paper`: the distance, and the others where they differ from its defaults."""
        distance, separation = self.gap
        chosen = {"distance": distance, "separation": separation, "padding": self.padding}
        return without_defaults(chosen | ({"offset": 0.5} if self.centred else {}))

    def system(self, system: Json) -> Json:
        return system | {"cc": 1.40, "ch": 1.08} if self.short_bonds else system


OURS, AXIS = Reading(), Reading(gap=CHOICES["gap"][1])


def readings(full: bool) -> list[Reading]:
    """Ours and the widest axis; if `full`, then each single change, and every other combination."""
    single = [replace(OURS, **{name: value}) for name in CHOICES for value in CHOICES[name]]
    combined = [Reading(*values) for values in product(*CHOICES.values())]
    return list(dict.fromkeys(single + combined)) if full else [OURS, AXIS]
