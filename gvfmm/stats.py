"""What a build did: counted, never estimated."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Stats:
    """An interaction is an unordered pair of distributions, a distribution with itself included.

    interactions = far_field + near_field, and near_field = screened + integrated.
    """

    distributions: int = 0
    tiers: int = 0
    boxes: int = 0  # occupied leaf boxes
    interactions: int = 0
    far_field: int = 0
    near_field: int = 0
    screened: int = 0
    integrated: int = 0
    corrected: int = 0  # far-field interactions whose penetration `Adaptive` integrated
    translations: int = 0  # multipole to local, each direction counted
    near_operations: int = 0  # additions and multiplications in integrated and corrected pairs
    far_operations: int = 0  # additions and multiplications in the translations and on the grids
    # Wall time of "plan" (made once), "density", "near_field", "far_field" and "matrix".
    seconds: dict[str, float] = field(default_factory=dict)
    grid_points: int = 0  # of all the grids, where `Adaptive` took the far field on them
