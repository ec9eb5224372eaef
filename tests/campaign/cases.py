"""A seed → a case. Ten consecutive seeds share a system, four matrices and their reference."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import sparse

import gvfmm
from tests.routed import Routed

from .densities import KINDS, Densities
from .geometries import log_uniform, pick
from .reference import Reference
from .systems import System, draw_system

CASES_PER_SYSTEM = 10
MATRICES = 4
_FORMS = ["dense"] * 7 + ["sparse", "complex", "stack"]


@dataclass
class Case:
    seed: int
    system: System
    reference: Reference
    weights: np.ndarray  # (..., MATRICES): the density is their sum over the reference's matrices
    form: str
    method: gvfmm.Adaptive | gvfmm.Exact | gvfmm.Paper
    threads: int
    label: str

    def combine(self, matrices):
        """J is linear in the density, so one reference serves every scale and mixture."""
        return np.tensordot(self.weights, matrices, 1)

    @cached_property
    def dm(self):
        return self.combine(self.reference.dms)

    @property
    def given(self):
        """The density in the form that gvfmm gets."""
        return sparse.csr_array(self.dm) if self.form == "sparse" else self.dm

    @cached_property
    def coulomb(self):
        return gvfmm.Coulomb(self.system.mol, self.method, threads=self.threads)

    @cached_property
    def j(self):
        j = self.coulomb.get_j(self.given)
        return j.toarray() if self.form == "sparse" else j


@lru_cache(maxsize=1)
def _shared(number):
    rng = np.random.default_rng([0, number])
    system = draw_system(rng, extreme=number % 5 == 3)
    kinds = [str(kind) for kind in rng.choice(KINDS, MATRICES, replace=False)]
    densities = Densities(system.centred, rng)
    dms = np.array([getattr(densities, kind)() for kind in kinds])
    return system, kinds, Reference(system, dms, rng)


def draw_case(seed):
    system, kinds, reference = _shared(seed // CASES_PER_SYSTEM)
    rng = np.random.default_rng([1, seed])
    form = pick(rng, _FORMS)
    stack = rng.integers(2, 6) + 13 * (seed % 2)  # a long one has its densities in the lanes
    chosen = (seed + np.arange({"complex": 2, "stack": stack}.get(form, 1))) % MATRICES
    scales = np.array([_draw_scale(rng) for _ in chosen])
    weights = scales[:, None] * np.eye(MATRICES)[chosen]
    if form != "stack":
        weights = weights[0] + 1j * weights[1] if form == "complex" else weights[0]
    method, threads = _draw_method(rng, system.size), pick(rng, [1, 1, 2, 2, 3, 5, 8, 17, 64])
    parts = ", ".join(f"{scale:.3g} × {kinds[k]}" for scale, k in zip(scales, chosen, strict=True))
    label = f"{system.label}; {form} {parts}; {method}; {threads} threads"
    return Case(seed, system, reference, weights, form, method, threads, label)


def _draw_scale(rng):
    small, large = log_uniform(rng, 1e-9, 1), log_uniform(rng, 1, 30)
    return pick(rng, [1, 1, 1, 2, -1, small, large, large])


def _draw_method(rng, size):
    chance = rng.random()
    if size == "small" and chance < 0.25:
        return gvfmm.Exact()
    if size != "large" and chance > (0.7 if size == "small" else 0.93):
        return gvfmm.Paper(
            tiers=int(rng.integers(1, 8 if size == "small" else 5)),
            l_max=int(rng.integers(0, 31 if size == "small" else 16)),
            epsilon=10.0 ** -int(rng.integers(3, 15)),
            very_fast=bool(rng.integers(2)),
            separation=pick(rng, [">=", ">"]),
            padding=pick(rng, [0, 0, 2.5]),
            offset=pick(rng, [0, 1 / 3, 0.5, 1]),
        )
    tol = float(f"1e-{pick(rng, [4, 4, 5, 6, 6, 7, 8, 8, 8, 9, 10])}")
    route = pick(rng, [None, None, "tree", "meshes"])
    return Routed(tol, route, strict=False) if route else gvfmm.Adaptive(tol)
