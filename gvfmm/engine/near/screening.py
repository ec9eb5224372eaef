"""Which pairs are integrated.

Every distribution has a strength λ = ln(weight / √threshold). A pair in neighbouring leaves is
integrated if λ_a + λ_b > 0. Where the tree supplies the pair's point-multipole interaction, its
penetration is integrated if λ_a + λ_b > α R², with 1/α = 1/p + 1/q.

Candidates are collected once per run of targets; each target then picks its own from them with
vector comparisons, so the kernels see full vectors of pairs that all matter.
"""

from typing import NamedTuple

from gvfmm.engine.arrays import Floats, Ints
from gvfmm.engine.jit import inner
from gvfmm.engine.lanes import LANES
from gvfmm.engine.simd import append_less, load, peek
from gvfmm.engine.tree import Tree


class Strengths(NamedTuple):
    of_charge: Floats
    of_node: Floats  # the largest in each node


class Candidates(NamedTuple):
    charge: Ints
    columns: Floats  # (5, capacity): x, y, z, 1/p, λ


@inner
def _gap_squared(bounds: Floats, node: int, axis: int, low: float, high: float) -> float:
    gap = max(peek(bounds, 7 * node + axis) - high, low - peek(bounds, 7 * node + 3 + axis), 0.0)
    return gap * gap


@inner
def penetrated_leaves(
    tree: Tree, strengths: Strengths, leaf: int, marks: Ints, stack: Ints, out: Ints
) -> int:
    """List the leaves that `leaf` may penetrate, less those whose mark is `leaf`."""
    bounds = tree.bounds
    found, depth = 0, 1
    stack[0] = 0
    while depth:
        depth -= 1
        node = stack[depth]
        distance = 0.0
        for k in range(3):
            distance += _gap_squared(bounds, leaf, k, bounds[node, k], bounds[node, 3 + k])
        strength = strengths.of_node[leaf] + strengths.of_node[node]
        if distance >= (bounds[leaf, 6] + bounds[node, 6]) * strength:
            continue
        for child in range(tree.children[node + 1] - 1, tree.children[node] - 1, -1):
            stack[depth] = child
            depth += 1
        if tree.children[node] == tree.children[node + 1] and marks[node] != leaf:
            out[found] = node
            found += 1
    return found


@inner
def collect(
    tree: Tree,
    geometry: Floats,
    strengths: Strengths,
    leaf: int,
    others: Ints,
    degree: int,
    earlier: bool,
    penetration: bool,
    out: Ints,
    size: int,
) -> int:
    """Append one class of the leaves before (or after) `leaf`, where some member may need them."""
    strongest, spread = strengths.of_node[leaf], tree.bounds[leaf, 6]
    for other in others:
        if other == leaf or (tree.runs[other, 0] < tree.runs[leaf, 0]) != earlier:
            continue
        for j in range(tree.runs[other, degree], tree.runs[other, degree + 1]):
            distance = 0.0
            if penetration:
                for k in range(3):
                    x = peek(geometry, 4 * j + k)
                    distance += _gap_squared(tree.bounds, leaf, k, x, x)
            strength = strongest + peek(strengths.of_charge, j)
            out[size] = j
            size += distance < (spread + peek(geometry, 4 * j + 3)) * strength
    return size


@inner
def pick_whole(candidates: Candidates, strength: float, start: int, stop: int, out: Ints) -> int:
    """List the places in start..stop of the candidates that pass the plain test."""
    size = 0
    row = 4 * candidates.columns.shape[1]
    for k in range(start, stop, LANES):
        size = append_less(-strength, load(candidates.columns, row + k), k, out, size)
    while size and out[size - 1] >= stop:
        size -= 1
    return size


@inner
def pick_penetrating(
    candidates: Candidates,
    geometry: Floats,
    strength: float,
    start: int,
    stop: int,
    out: Ints,
    size: int,
) -> int:
    """Append the places of the candidates that penetrate a distribution with this geometry."""
    columns, row, before = candidates.columns, candidates.columns.shape[1], size
    xi, yi, zi, spread = geometry[0], geometry[1], geometry[2], geometry[3]
    for k in range(start, stop, LANES):
        x, y, z = (
            load(columns, k) - xi,
            load(columns, row + k) - yi,
            load(columns, 2 * row + k) - zi,
        )
        reach = (load(columns, 3 * row + k) + spread) * (load(columns, 4 * row + k) + strength)
        size = append_less(x * x + y * y + z * z, reach, k, out, size)
    while size > before and out[size - 1] >= stop:
        size -= 1
    return size
