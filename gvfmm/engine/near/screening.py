"""Which pairs are integrated.

Every distribution has a strength λ = ln(weight / √threshold). A pair in near leaves is integrated
if λ_a + λ_b > 0. Where the tree supplies the pair's point-multipole interaction, its penetration
is integrated if λ_a + λ_b > α R², with 1/α = 1/p + 1/q. Where the meshes supply the interaction of
the widened pair, 1/α is widened too.

The test is made four times, ever finer: a leaf against nodes, a leaf against bundles, a target
against bundles, a target against their particles. So the kernels get full vectors of pairs that
all matter, and finding them costs less than integrating them.
"""

from typing import NamedTuple

from gvfmm.engine.near.bundles import INVERSE_P, STRENGTH, Bundles, Strengths
from gvfmm.engine.tree.nodes import Tree
from gvfmm.engine.tree.traversal import Partners
from gvfmm.machine.arrays import Floats, Ints
from gvfmm.machine.jit import inner
from gvfmm.machine.lanes import LANES
from gvfmm.machine.simd import append_less, gather, get, load, maximum, peek, put, splat

SMALL_NODE = 128 * LANES  # particles; testing all its bundles is cheaper than opening it


class Neighbourhood(NamedTuple):
    """All that decides which pairs are integrated."""

    tree: Tree
    bundles: Bundles
    neighbours: Partners  # the near leaves
    strengths: Strengths
    penetration: bool  # pairs in other leaves count too, where they overlap
    points: bool  # the lowest class holds points, and only their pairs with the others count


class Candidates(NamedTuple):
    """The bundles of one class that a leaf may need: first near ones, then penetrated ones."""

    bundle: Ints
    summaries: Floats  # (vectors of candidates, 8, LANES)


@inner
def reachable_nodes(
    tree: Tree, strengths: Strengths, leaf: int, stack: Ints, out: Ints, small: int
) -> int:
    """List, in the order of their particles, the nodes that `leaf` may penetrate.

    One of more than `small` particles is opened, unless it is a leaf.
    """
    bounds, widening = tree.bounds, strengths.widening
    found, depth = 0, 1
    stack[0] = 0
    while depth:
        depth -= 1
        node = stack[depth]
        distance = 0.0
        for k in range(3):
            below = bounds[node, k] - bounds[leaf, 3 + k]
            distance += max(below, bounds[leaf, k] - bounds[node, 3 + k], 0.0) ** 2
        strength = strengths.of_node[leaf] + strengths.of_node[node]
        if distance >= (bounds[leaf, INVERSE_P] + bounds[node, INVERSE_P] + widening) * strength:
            continue
        first, stop = tree.children[node], tree.children[node + 1]
        if first == stop or tree.runs[node, -1] - tree.runs[node, 0] <= small:
            out[found] = node
            found += 1
            continue
        for child in range(stop - 1, first - 1, -1):
            stack[depth] = child
            depth += 1
    return found


@inner
def collect_near(
    bundles: Bundles, near: Ints, degree: int, own: int, later: bool, out: Ints
) -> tuple[int, int]:
    """List near bundles: those before `own`, its leaf's, and if wanted the later ones.

    Returns the place of `own` and the length.
    """
    size = place = 0
    for section in range(3 if later else 2):
        if section == 1:
            place = size
        for other in near:
            first, stop = bundles.span[other, degree, 0], bundles.span[other, degree, 1]
            if (first >= own) + (first > own) == section:
                for bundle in range(first, stop):
                    out[size] = bundle
                    size += 1
    return place, size


@inner
def collect_penetrated(
    bundles: Bundles,
    strengths: Strengths,
    bounds: Floats,
    leaf: int,
    nodes: Ints,
    degree: int,
    limit: int,
    marks: Ints,
    out: Ints,
    size: int,
) -> int:
    """Append bundles below `limit` that `leaf` may penetrate, unless their leaf bears its mark."""
    columns, row, before = strengths.columns, strengths.columns.shape[1], size
    inverse, strength = bounds[INVERSE_P] + strengths.widening, strengths.of_node[leaf]
    for node in nodes:
        stop, start = min(bundles.span[node, degree, 1], limit), size
        for b in range(bundles.span[node, degree, 0], stop, LANES):
            distance = splat(0.0)
            for k in range(3):
                below = load(columns, k * row + b) - peek(bounds, 3 + k)
                above = peek(bounds, k) - load(columns, (3 + k) * row + b)
                gap = maximum(maximum(below, above), 0.0)
                distance += gap * gap
            reach = load(columns, INVERSE_P * row + b) + inverse
            reach *= load(columns, STRENGTH * row + b) + strength
            size = append_less(distance, reach, b, out, size)
        while size > start and out[size - 1] >= stop:
            size -= 1
    kept = before
    for k in range(before, size):
        out[kept] = peek(out, k)
        kept += peek(marks, peek(bundles.leaf, peek(out, k))) != leaf
    return kept


@inner
def copy_summaries(strengths: Strengths, candidates: Candidates, size: int) -> None:
    for k in range(size, size + LANES):
        candidates.bundle[k] = 0
    for v in range((size + LANES - 1) // LANES):
        for column in (0, 4):
            values = gather(strengths.rows, 8, candidates.bundle, v, column)
            for k in range(4):
                put(candidates.summaries, 8 * v + column + k, values[k])


@inner
def pick(
    bundles: Bundles,
    strengths: Strengths,
    candidates: Candidates,
    geometry: Floats,
    target: int,
    penetration: bool,
    start: int,
    stop: int,
    places: Ints,
    out: Ints,
    size: int,
) -> int:
    """Append the target's partners among the candidates start..stop."""
    x, y, z = (
        peek(geometry, 4 * target),
        peek(geometry, 4 * target + 1),
        peek(geometry, 4 * target + 2),
    )
    inverse = peek(geometry, 4 * target + 3) + strengths.widening
    strength = peek(strengths.of_charge, target)
    summaries, lanes = candidates.summaries, strengths.lanes
    first = found = 0
    for v in range(start // LANES, (stop + LANES - 1) // LANES):
        distance, reach = splat(0.0), get(summaries, 8 * v + STRENGTH) + strength
        if penetration:
            for k, here in enumerate((x, y, z)):
                below, above = (
                    get(summaries, 8 * v + k) - here,
                    here - get(summaries, 8 * v + 3 + k),
                )
                gap = maximum(maximum(below, above), 0.0)
                distance += gap * gap
            reach *= get(summaries, 8 * v + INVERSE_P) + inverse
        found = append_less(distance, reach, v * LANES, places, found)
    while found and peek(places, found - 1) >= stop:
        found -= 1
    while first < found and peek(places, first) < start:
        first += 1

    for k in range(first, found):
        b = peek(candidates.bundle, peek(places, k))
        distance, reach = splat(0.0), get(lanes, 5 * b + 4) + strength
        if penetration:
            dx, dy, dz = get(lanes, 5 * b) - x, get(lanes, 5 * b + 1) - y, get(lanes, 5 * b + 2) - z
            distance = dx * dx + dy * dy + dz * dz
            reach *= get(lanes, 5 * b + 3) + inverse
        size = append_less(distance, reach, peek(bundles.particles, 2 * b), out, size)
    return size
