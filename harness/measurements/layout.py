"""What Paper's plan looks like, with no density: boxes, ranges, and who is near whom."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import erfc, erfcinv

import gvfmm
from gvfmm.engine.methods.inspection import paper_layout
from harness.measurements import ENGINE, build_mol, describe, measurement
from harness.records import Json


def _plan(system: Json, tiers: int, epsilon: float, reading: Json) -> tuple[Any, Any, Json]:
    """`reading` holds further keywords of `Paper`."""
    mol = build_mol(system)
    plan = paper_layout(mol, gvfmm.Paper(tiers=tiers, epsilon=epsilon, **reading))
    return mol, plan, describe(system, mol) | {"box_edge": plan.edge}


@measurement(sources=ENGINE, seconds=lambda inputs: 0.05, side_by_side=True)
def layout(cache: Path, system: Json, tiers: int, epsilon: float, reading: Json) -> Json:
    _, plan, result = _plan(system, tiers, epsilon, reading)
    return result | {"distributions": len(plan.exponents), "widest_range": plan.ranges.max()}


@measurement(sources=ENGINE, seconds=lambda inputs: 0.1, side_by_side=True)
def penetration(
    cache: Path, system: Json, tiers: int, epsilon: float, samples: int, reading: Json
) -> Json:
    """How far the far-field pairs of sampled distributions are from point charges.

    Two unit Gaussians of exponents p and q interact as [1 − erfc(R / √(1/p + 1/q))] / R.
    """
    _, plan, result = _plan(system, tiers, epsilon, reading)
    plan = replace(plan, cells=np.asfortranarray(plan.cells, np.int32))  # `near` is then far faster
    widths, negligible = 1 / plan.exponents, erfcinv(1e-9 * epsilon) ** 2
    count = len(plan.exponents)
    pairs, over, fraction, hartree = 0, 0, 0.0, 0.0
    for i in np.random.default_rng(0).choice(count, min(samples, count), replace=False):
        far = ~plan.near(i)
        pairs += int(far.sum())
        [squared] = cdist(plan.centres[[i]], plan.centres, "sqeuclidean")
        close = far & (squared < negligible * (widths[i] + widths))
        distance = np.sqrt(squared[close])
        missed = erfc(distance / np.sqrt(widths[i] + widths[close]))
        over += int(np.sum(missed > epsilon))
        fraction = max(fraction, missed.max(initial=0.0))
        hartree = max(hartree, (missed / distance).max(initial=0.0))
    worst = {"worst_fraction": fraction, "worst_hartree": hartree}
    return result | {"far_pairs": pairs, "pairs_over_epsilon": over} | worst


@measurement(sources=ENGINE, side_by_side=True)
def neighbourhood(cache: Path, system: Json, tiers: int, epsilon: float, reading: Json) -> Json:
    """Seen along z: the atoms, the boxes, and the near field of one tight distribution."""
    mol, plan, result = _plan(system, tiers, epsilon, reading)
    atoms = mol.atom_coords()
    target = atoms.mean(axis=0) + 0.2 * np.ptp(atoms, axis=0) * [-1, -0.5, 0]
    tight = np.flatnonzero(plan.exponents >= np.median(plan.exponents))
    chosen = tight[np.argmin(np.linalg.norm(plan.centres[tight] - target, axis=1))]
    columns, member = np.unique(plan.cells[:, :2], axis=0, return_inverse=True)
    return result | {
        "atoms": atoms[:, :2].round(3),
        "origin": plan.origin[:2],
        "centre": plan.centres[chosen, :2],
        "exponent": plan.exponents[chosen],
        "range": plan.ranges[chosen],
        "columns": columns,
        "in_column": np.bincount(member.ravel()),
        "near_in_column": np.bincount(member.ravel(), plan.near(chosen)).astype(int),
    }


@measurement(seconds=lambda inputs: 0.05, side_by_side=True)
def implied_cutoff(cache: Path, system: Json, count: int) -> Json:
    """The cutoff on exp(−ab R²/(a + b)) that leaves `count` pairs of primitive shells.

    Shells of one atom and exponent, such as the s and p of a Pople basis, count as one. The result
    is the cutoff's logarithm to base 10, or None if the molecule has too few pairs.
    """
    mol = build_mol(system)
    shells = {(mol.bas_atom(k), a) for k in range(mol.nbas) for a in mol.bas_exp(k)}
    atoms, exponents = map(np.array, zip(*shells, strict=True))
    centres, inverse = mol.atom_coords()[atoms], 1 / exponents
    decay = cdist(centres, centres, "sqeuclidean") / np.add.outer(inverse, inverse)
    decay = decay[np.triu_indices(len(shells))]
    cutoff = -np.partition(decay, count)[count] / np.log(10) if count < len(decay) else None
    return describe(system, mol) | {"log_cutoff": cutoff}
