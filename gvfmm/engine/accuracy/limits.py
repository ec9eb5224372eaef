"""Which pairs the near field integrates, as fixed numbers."""

from typing import Literal, NamedTuple

Wanted = Literal["matrix", "gradient", "potential"]  # the result of a build


class Part(NamedTuple):
    """Every `of`-th target of the near field, from the one at `first`. The parts add up to J."""

    first: int = 0
    of: int = 1


WHOLE = Part()


class Thresholds(NamedTuple):
    """A pair counts if its weights multiply to more than `energy` hartree.

    J needs a potential even where there is no density, so a distribution's weight is at least
    its size times `floor`.
    """

    energy: float
    floor: float
    part: Part = WHOLE
