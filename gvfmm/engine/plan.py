"""A molecule's plan, and the builds that use it.

D → blocks → Hermite densities → near field + far field → Hermite potentials → blocks → J
"""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np

from gvfmm.engine.adaptive import AdaptivePolicy, Policy
from gvfmm.engine.basis import Basis, read_basis
from gvfmm.engine.blocks import lay_out, pack, unpack_dense, unpack_sparse, zero_matrices
from gvfmm.engine.distributions import Charges, arrange, find_distributions
from gvfmm.engine.far.errors import measure_nodes, profiles
from gvfmm.engine.far.harmonics import row_length
from gvfmm.engine.far.passes import FarField
from gvfmm.engine.far.translation import operations
from gvfmm.engine.near.bundles import find_strengths, make_bundles
from gvfmm.engine.near.field import near_field
from gvfmm.engine.near.pairs import pair_kernels
from gvfmm.engine.policies import PaperPolicy
from gvfmm.engine.transforms import (
    Products,
    coulomb_blocks,
    hermite_densities,
    site_pair_gradients,
)
from gvfmm.engine.traversal import Interactions, Rule, paper_orders, traverse
from gvfmm.engine.tree import build_tree
from gvfmm.machine.arrays import Floats
from gvfmm.machine.memory import require_memory
from gvfmm.machine.threads import interruptibly
from gvfmm.stats import Stats

_NO_PROFILE = np.zeros((0, 0))


@contextmanager
def _timed(seconds: dict[str, float], phase: str) -> Iterator[None]:
    start = time.perf_counter()
    yield
    seconds[phase] += time.perf_counter() - start


class Plan:
    """All that depends on the geometry alone."""

    @classmethod
    def of(cls, mol: Any, policy: Policy, threads: int) -> "Plan":
        start = time.perf_counter()
        plan = interruptibly(cls, read_basis(mol), mol.atom_charges(), policy, threads)
        plan.seconds = time.perf_counter() - start
        return plan

    def __init__(self, basis: Basis, nuclear_charges: Floats, policy: Policy, threads: int) -> None:
        self.nuclear_charges, self.policy, self.threads = nuclear_charges, policy, threads
        self.cutoff = cutoff = policy.cutoff(basis, nuclear_charges)
        found = find_distributions(basis, cutoff, threads)
        if not len(found.size):
            raise ValueError(f"a pair cutoff of {cutoff:g} leaves no distribution")
        self.grid = grid = policy.grid(basis, found)
        self.tree, self.order = build_tree(found, grid.cells, grid.tiers, grid.leaf_size)
        place = np.empty_like(self.order)
        place[self.order] = np.arange(len(place))
        self.products = Products(basis, found, lay_out(found.sites, basis.functions), place)
        self.charges, self.size = arrange(found, self.order, 0), found.size[self.order]
        self.faintest = np.flatnonzero(self.size < 10 * cutoff)
        self.classes = tuple(np.flatnonzero(np.bincount(found.degree)).tolist())
        self.bundles, leaves = make_bundles(self.tree), self.tree.leaves
        boxes = zip(
            self.tree.tier[leaves].tolist(), *self.tree.cell[leaves, :3].T.tolist(), strict=True
        )
        self.boxes = len(set(boxes))

        self.far_field: FarField | None = None
        self.interactions: Interactions | None = None  # None: they depend on the density
        if isinstance(policy, AdaptivePolicy) and len(leaves) > 1:
            self.shapes = measure_nodes(self.tree, self.charges, self.size, policy.l_max, threads)
            self.far_field = FarField(self.tree, self.shapes.centre, policy.l_max, threads)
        else:
            self._fix_interactions()
        self.seconds = 0.0

    def _fix_interactions(self) -> None:
        """The paper's rule. A tree of one box has no far pair under it."""
        tree, grid, policy = self.tree, self.grid, self.policy
        edge = grid.edge * 2.0 ** (grid.tiers - tree.tier)
        centre = grid.origin + (tree.cell[:, :3] + 0.5) * edge[:, None]
        l_max, very_fast, margin = 0, False, 0
        if isinstance(policy, PaperPolicy):
            l_max, very_fast, margin = policy.l_max, policy.very_fast, policy.margin
        rule = Rule(paper_orders(tree, l_max, very_fast), centre, edge, _NO_PROFILE, 0.0, margin)
        self.interactions = traverse(tree, rule, self.threads)
        if self.interactions.far_pairs:
            self.far_field = FarField(tree, centre, l_max, self.threads)

    @cached_property
    def _raised_charges(self) -> Charges:
        return arrange(self.products.found, self.order, 1)

    def build(self, matrices: Any) -> tuple[Any, Stats]:
        """J of each real density in an array (k, n, n) or a list of sparse matrices."""
        return interruptibly(self._build, matrices)

    def gradient(self, matrices: Any) -> tuple[Floats, Stats]:
        """dE_J/dR by atom, for a stack of one density."""
        return interruptibly(self._gradient, matrices)

    def _build(self, matrices: Any) -> tuple[Any, Stats]:
        dense, seconds = isinstance(matrices, np.ndarray), self._stopwatch()
        self._require_memory(self.charges, len(matrices), matrices.size if dense else 0)
        with _timed(seconds, "matrix"):
            out = zero_matrices(matrices.shape, self.threads) if dense else None
        with _timed(seconds, "density"):
            plan, _, density, weight = self._densities(matrices, 0)
        potential, stats = plan._potentials(plan.charges, density, weight, 0, seconds)
        with _timed(seconds, "matrix"):
            blocks = plan.products.blocks
            packed = coulomb_blocks(plan.products, plan.charges, potential, self.threads)
            del density, potential
            if out is None:
                return unpack_sparse(blocks, packed), stats
            return unpack_dense(blocks, packed, out, self.threads), stats

    def _gradient(self, matrices: Any) -> tuple[Floats, Stats]:
        seconds = self._stopwatch()
        self._require_memory(self._raised_charges, 1, 0)
        with _timed(seconds, "density"):
            plan, packed, density, weight = self._densities(matrices, 1)
        charges, products = plan._raised_charges, plan.products
        potential, stats = plan._potentials(charges, density, weight, 1, seconds)
        with _timed(seconds, "matrix"):
            parts = site_pair_gradients(products, charges, packed, potential, self.threads)
            gradient = np.zeros((len(self.nuclear_charges), 3))
            np.add.at(gradient, products.basis.atom[products.found.sites], parts)
        return gradient, stats

    def _densities(self, matrices: Any, extra: int) -> tuple["Plan", Floats, Floats, Floats]:
        """The plan these densities need, and their blocks, Hermite form and weights under it."""
        charges = self._raised_charges if extra else self.charges
        packed = pack(self.products.blocks, matrices, self.threads)
        density, weight = hermite_densities(self.products, charges, packed, self.threads)
        if isinstance(self.policy, AdaptivePolicy):
            faintest = weight[self.faintest].sum() / self.cutoff
            if self.policy.drops_too_much(faintest, len(self.products.basis.atom)):
                return self._finer._densities(matrices, extra)
        return self, packed, density, weight

    @cached_property
    def _finer(self) -> "Plan":
        """Kept beside this plan, so that a result never depends on the densities before it."""
        assert isinstance(self.policy, AdaptivePolicy)
        return Plan(self.products.basis, self.nuclear_charges, self.policy.finer(), self.threads)

    def _stopwatch(self) -> dict[str, float]:
        phases = "density", "near_field", "far_field", "matrix"
        return {"plan": self.seconds} | dict.fromkeys(phases, 0.0)

    def _require_memory(self, charges: Charges, densities: int, dense_elements: int) -> None:
        each = (self.threads + 1) * int(charges.offset[-1]) + 6 * self.products.blocks.start[-1]
        if self.far_field:
            each += 2 * len(self.tree.parent) * row_length(self.far_field.order)
        purpose = f"building J of {densities} densities on {self.threads} threads"
        require_memory(8 * (densities * each + dense_elements), purpose)

    def _potentials(
        self,
        charges: Charges,
        density: Floats,
        weight: Floats,
        extra: int,
        seconds: dict[str, float],
    ) -> tuple[Floats, Stats]:
        n, far_field = len(self.size), self.far_field
        with _timed(seconds, "far_field"):
            multipoles = far_field.multipoles(charges, density) if far_field else _NO_PROFILE
            interactions = self.interactions or self._choose_interactions(multipoles)
        with _timed(seconds, "near_field"):
            strengths = find_strengths(
                self.tree, self.bundles, charges.geometry, weight, self.size,
                self.policy.near(n), self.threads,
            )  # fmt: skip
            potential, work = near_field(
                pair_kernels(self.classes, extra), charges, self.tree, self.bundles,
                interactions.near, strengths, self.interactions is None, density, self.threads,
            )  # fmt: skip
        with _timed(seconds, "far_field"):
            if far_field:
                far_field.add_potentials(charges, interactions.far, multipoles, extra, potential)
        by_order = interactions.translations
        return potential, Stats(
            distributions=n,
            tiers=int(self.tree.tier[-1]),
            boxes=self.boxes,
            interactions=n * (n + 1) // 2,
            far_field=interactions.far_pairs,
            near_field=interactions.near_pairs,
            screened=interactions.near_pairs - work.integrated,
            integrated=work.integrated,
            corrected=work.corrected,
            translations=sum(by_order),
            near_operations=work.operations,
            far_operations=len(density) * sum(k * operations(l) for l, k in enumerate(by_order)),
            seconds=seconds,
        )

    def _choose_interactions(self, multipoles: Floats) -> Interactions:
        policy, shapes = self.policy, self.shapes
        assert isinstance(policy, AdaptivePolicy)
        budget, floor = policy.far(len(self.tree.parent))
        profile = profiles(shapes, multipoles, policy.l_max, floor, self.threads)
        rule = Rule(np.zeros(0, np.int8), shapes.centre, shapes.extent, profile, budget)
        return traverse(self.tree, rule, self.threads)
