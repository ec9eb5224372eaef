"""Each translation against a direct sum over point charges."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from gvfmm.engine.far import passes
from gvfmm.engine.far.harmonics import real_harmonics, row_length, translation_tables
from gvfmm.engine.far.translation import ACROSS, DOWN, UP, translation_space
from gvfmm.engine.tree.traversal import Partners
from gvfmm.machine.threads import Share

rng = np.random.default_rng(1)
POINTS, CHARGES = rng.uniform(-0.5, 0.5, (20, 3)), rng.normal(size=20)
PROBES = rng.uniform(-0.5, 0.5, (10, 3))

shifts = st.tuples(*[st.floats(-1, 1)] * 3).map(np.array)
seeded = settings(derandomize=True, deadline=None, max_examples=15)


def translate(kind, expansion, source, target, order, used=None):
    """Node 0 lists node 1 as its partner: it gives when going down, and receives otherwise."""
    start, end = (0, 1) if kind == DOWN else (1, 0)
    rows, centre = np.zeros((1, 2, row_length(order))), np.zeros((2, 3))
    rows[0, start, : len(expansion)], centre[start], centre[end] = expansion, source, target
    partners = Partners(np.array([0, 1, 1]), np.int32([1]), np.int8([used or order]))
    passes._run(
        translation_tables(order), kind, np.array([0]), np.array([0, 0]), partners, centre, rows,
        rows, np.empty((8, 2), np.int64), np.empty(order + 2, np.int64), translation_space(),
        Share(0, 1, np.zeros(1, np.int64)),
    )  # fmt: skip
    return rows[0, end, : len(expansion)]


def multipole(centre, order):
    return real_harmonics(order, POINTS - centre) @ CHARGES


def direct(probes):
    return 1 / np.linalg.norm(probes[:, None] - POINTS, axis=2) @ CHARGES


@seeded
@given(shifts)
@example(np.zeros(3))
@example(np.array([0.0, 0.0, -1.0]))
def test_up_gives_the_multipole_about_the_new_centre(shift):
    moved = translate(UP, multipole(0, 12), 0, shift, 12)
    expected = multipole(shift, 12)
    np.testing.assert_allclose(moved, expected, atol=1e-13 * np.abs(expected).max())


@seeded
@given(shifts.filter(lambda s: np.linalg.norm(s) > 0.1), st.sampled_from([4.0, 3e4]))
@example(np.array([0.0, 0.0, 1.0]), 4.0)
@example(np.array([0.0, 0.0, -1.0]), 4.0)
def test_across_gives_the_direct_potential(direction, distance):
    centre = distance * direction / np.linalg.norm(direction)
    local = translate(ACROSS, multipole(0, 30), 0, centre, 30)
    potential = local @ real_harmonics(30, PROBES)
    np.testing.assert_allclose(potential, direct(centre + PROBES), atol=3e-14 / distance, rtol=0)


@seeded
@given(shifts)
@example(np.zeros(3))
def test_down_keeps_the_direct_potential(shift):
    centre = np.array([6.0, -5.0, 4.0])
    local = translate(ACROSS, multipole(0, 25), 0, centre, 25)
    potential = translate(DOWN, local, centre, centre + shift, 25) @ real_harmonics(25, PROBES)
    np.testing.assert_allclose(potential, direct(centre + shift + PROBES), atol=1e-14, rtol=0)


def test_a_lowered_order_cuts_both_expansions():
    centre = np.array([2.0, 1.0, -2.0])
    lowered = translate(ACROSS, multipole(0, 12), 0, centre, 12, used=5)
    assert lowered[:36] == pytest.approx(translate(ACROSS, multipole(0, 5), 0, centre, 5))
    assert not lowered[36:].any()
