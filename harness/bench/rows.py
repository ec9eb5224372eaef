"""One line of the benchmark's output: a measured figure beside its target."""

import math
from dataclasses import dataclass, field

from harness.records.case import Json


@dataclass(frozen=True)
class Row:
    """`details` holds the measurements behind `value`; times among them are in seconds."""

    name: str
    value: float
    unit: str = "×"
    at_least: float | None = None
    at_most: float | None = None
    details: Json = field(default_factory=dict)

    @property
    def met(self) -> bool | None:
        """None if there is no target. NaN meets none."""
        if self.at_least is None and self.at_most is None:
            return None
        low = -math.inf if self.at_least is None else self.at_least
        high = math.inf if self.at_most is None else self.at_most
        return bool(low <= self.value <= high)

    def __str__(self) -> str:
        bounds = {"≥": self.at_least, "≤": self.at_most}
        target = " ".join(f"{sign} {x:g}" for sign, x in bounds.items() if x is not None)
        verdict = {None: "", True: "met", False: "MISSED"}[self.met]
        details = ", ".join(f"{key} {_short(value)}" for key, value in self.details.items())
        figure = f"{_short(self.value):>8} {self.unit:<7}"
        return f"{self.name:<62} {figure} {target:<8} {verdict:<6}  {details}".rstrip()


def _short(value: object) -> str:
    if not isinstance(value, float):
        return str(value)
    return f"{value:.0f}" if 1000 <= value < 1e6 else f"{value:.3g}"
