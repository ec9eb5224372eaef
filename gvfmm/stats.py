"""What a build did: counted, never estimated."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Stats:
    """Counts and times of one build, from `Coulomb.stats`.

    Attributes:
        distributions: the products of two primitives that were kept.
        tiers: the depth of the tree.
        boxes: occupied leaf boxes.
        interactions: unordered pairs of distributions, a distribution with itself included.
            They are `far_field` + `near_field`.
        far_field: interactions taken by multipoles or on meshes.
        near_field: the others. They are `screened` + `integrated`.
        screened: near-field interactions skipped as too small.
        integrated: near-field interactions integrated analytically.
        corrected: far-field interactions whose penetration `Adaptive` integrated.
        translations: multipole to local, each direction counted.
        near_operations: additions and multiplications in integrated and corrected pairs.
        far_operations: additions and multiplications in the translations and on the meshes.
        seconds: wall time of "plan" (made once), "density", "near_field", "far_field" and "matrix".
        grid_points: the points of all the meshes, if `Adaptive` took that route.
        leaves: the tree's leaves. With `Paper` a box has one for each range in it.
        neighbours: the leaves in each leaf's near field, summed over the leaves.

    Example:
        >>> mol = gto.M(atom="H 0 0 0; H 0 0 0.74", basis="sto-3g")
        >>> coulomb = gvfmm.Coulomb(mol, gvfmm.Exact())
        >>> j = coulomb.get_j(np.eye(2))
        >>> coulomb.stats.distributions, coulomb.stats.interactions  # from 6 primitives
        (21, 231)
    """

    distributions: int = 0
    tiers: int = 0
    boxes: int = 0
    interactions: int = 0
    far_field: int = 0
    near_field: int = 0
    screened: int = 0
    integrated: int = 0
    corrected: int = 0
    translations: int = 0
    near_operations: int = 0
    far_operations: int = 0
    seconds: dict[str, float] = field(default_factory=dict)
    grid_points: int = 0
    leaves: int = 0
    neighbours: int = 0
