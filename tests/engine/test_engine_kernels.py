"""The near field's building blocks against high precision and against their definitions."""

import mpmath
import numba
import numpy as np
import pytest

from gvfmm.engine.near.corrections import subtract_points
from gvfmm.engine.near.polynomials import potential
from gvfmm.engine.particles import hermite
from gvfmm.gaussians.boys import RADIAL, boys_table, radial_derivatives
from gvfmm.machine.arrays import aligned_zeros
from gvfmm.machine.lanes import LANES


@numba.njit
def fill(table, order, geometry, partners, rows, out, points_from):
    vectors = len(partners) // LANES
    radial_derivatives(table, order, geometry, 0, 0.0, partners, 0, vectors, rows, out)
    subtract_points(order, points_from, vectors, out)


def radial(order, distances, points_from=10**6):
    """(order + 1, distances) from the kernel, for α = 1."""
    n = len(distances)
    geometry = np.zeros((n + 1, 4))
    geometry[1:, 0], geometry[:, 3] = distances, 0.5
    out = aligned_zeros(n // LANES, RADIAL + order + 3, LANES)
    partners = np.arange(1, n + 1, dtype=np.int32)
    fill(boys_table(25), order, geometry, partners, np.zeros(n, np.int32), out, points_from)
    return out[:, RADIAL : RADIAL + order + 1].transpose(1, 0, 2).reshape(order + 1, n)


@mpmath.workdps(40)
def precise_radial(n, distance):
    boys = mpmath.hyp1f1(n + 0.5, n + 1.5, -(mpmath.mpf(distance) ** 2)) / (2 * n + 1)
    return float(2 / mpmath.sqrt(mpmath.pi) * (-2) ** n * boys)


@pytest.mark.parametrize("order", [0, 1, 4, 9, 16, 25])
def test_boys_values_match_high_precision(order):
    limit = boys_table(25).limit[order]
    edges = [0, 1e-14, 1 / 32 - 1e-9, 1 / 32 + 1e-9, limit - 1 / 32, limit, limit + 1e-6, 1e6]
    distances = np.sqrt(np.r_[edges, np.random.default_rng(order).uniform(0, 1.3 * limit, 40)])
    expected = [[precise_radial(n, r) for r in distances] for n in range(order + 1)]
    np.testing.assert_allclose(radial(order, distances), expected, rtol=2e-14)


def test_penetration_is_the_complementary_error_function():
    distances = np.linspace(0.5, 4, 16)
    values = radial(0, distances, points_from=3)[0]
    expected = [(mpmath.erf(r) if k < 3 else -mpmath.erfc(r)) / r for k, r in enumerate(distances)]
    np.testing.assert_allclose(values, np.array(expected, float), rtol=0, atol=2e-15)


@mpmath.workdps(30)
def test_a_potential_holds_the_derivatives_of_the_interaction():
    point, density = np.array([0.3, -0.7, 1.1]), np.random.default_rng(0).normal(size=10)

    def interaction(x, y, z):
        r = mpmath.sqrt(x * x + y * y + z * z)
        return mpmath.erf(r) / r

    tensor = {t: float(mpmath.diff(interaction, tuple(point), t)) for t in hermite.components(4)}
    triples = hermite.components(2)
    matrix = [[(-1) ** sum(u) * tensor[tuple(np.add(t, u))] for u in triples] for t in triples]
    derivatives = [precise_radial(n, np.linalg.norm(point)) for n in range(5)]
    ours = potential(-point, derivatives, density, 2, 2)
    np.testing.assert_allclose(ours, matrix @ density, atol=1e-13)


@pytest.mark.parametrize("la, lb", [(0, 0), (3, 2), (4, 0), (5, 4), (7, 1)])
def test_both_sides_of_a_pair_get_the_same_energy(la, lb):
    rng = np.random.default_rng(0)
    apart, radial = rng.normal(size=3), rng.normal(size=la + lb + 1)
    a, b = (rng.normal(size=hermite.count(n)) for n in (la, lb))
    on_a, on_b = potential(-apart, radial, b, lb, la), potential(apart, radial, a, la, lb)
    assert a @ on_a == pytest.approx(b @ on_b, rel=1e-11)
