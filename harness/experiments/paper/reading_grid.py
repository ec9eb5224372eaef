"""The readings of the paper that are tested. No result may change the grid.

A reading is one value for each choice that the paper leaves open. The first value of each is ours.
"""

from dataclasses import dataclass, fields, replace
from itertools import product
from typing import Any

from harness.records import Json

CHOICES: dict[str, tuple[Any, ...]] = {
    "separation": (">=", ">"),  # the paper's minimum of two boxes, or its words "larger than"
    "padding": (0.0, 1.0, 2.0, 4.0),  # bohr; 4 is the range of the widest 3-21G distribution
    "centred": (False, True),
    "loose": (False, True),  # thresholds of 1e-8 and 1e-10 at ε = 1e-6, as integral codes use
    "short_bonds": (False, True),  # benzene's bond lengths in place of graphite's
}


@dataclass(frozen=True)
class Reading:
    separation: str = ">="
    padding: float = 0.0
    centred: bool = False
    loose: bool = False
    short_bonds: bool = False

    def __str__(self) -> str:
        names = {
            "separation": "gap > sum",
            "padding": f"padded by {self.padding:g} bohr",
            "centred": "centred",
            "loose": "loose thresholds",
            "short_bonds": "short bonds",
        }
        changed = [names[f.name] for f in fields(self) if getattr(self, f.name) != f.default]
        return " + ".join(changed) or "ours"

    def settings(self, epsilon: float) -> Json:
        """The keywords of `Paper` that differ from its defaults."""
        keywords: list[tuple[bool, Json]] = [
            (self.separation != ">=", {"separation": self.separation}),
            (self.padding > 0, {"padding": self.padding}),
            (self.centred, {"offset": 0.5}),
            (self.loose, {"pair_cutoff": 1e-2 * epsilon, "screening": 1e-4 * epsilon}),
        ]
        return {key: value for used, part in keywords if used for key, value in part.items()}

    def system(self, system: Json) -> Json:
        return system | {"cc": 1.40, "ch": 1.08} if self.short_bonds else system


OURS = Reading()


def readings(full: bool) -> list[Reading]:
    """Ours and each single change to it; if `full`, then every other combination.

    Other bond lengths need exact energies of their own, so only the full run has them.
    """
    single = [replace(OURS, **{name: value}) for name in CHOICES for value in CHOICES[name]]
    combined = [Reading(*values) for values in product(*CHOICES.values())]
    return list(
        dict.fromkeys(single + combined if full else (r for r in single if not r.short_bonds))
    )
