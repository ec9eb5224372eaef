"""The reader of the basis against PySCF's values, and the search against all pairs."""

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyscf import gto

from gvfmm.gaussians.basis import read_sites
from gvfmm.gaussians.boys import boys_values
from gvfmm.gaussians.monomials import angular_parts, powers
from gvfmm.gaussians.pairs import overlapping_pairs


@pytest.mark.parametrize("cart", [False, True])
@pytest.mark.parametrize("basis", ["6-31g*", "cc-pvtz", "ano@3s2p"])
def test_the_sites_give_pyscfs_functions(basis, cart):
    mol = gto.M(atom="H 0 0 0; O 0 0.3 1; H 1 0 1", basis=basis, cart=cart)
    points, sites, columns = np.random.default_rng(0).normal(size=(9, 3)), read_sites(mol), []
    for centre, kind in zip(sites.centre, sites.kind, strict=True):
        apart = points - centre
        for l, exponents, coefficients in sites.contractions[kind]:
            radial = np.exp(-np.outer((apart**2).sum(axis=1), exponents)) @ coefficients
            monomials = (apart[:, None] ** np.array(powers(l))).prod(axis=2)
            columns.append(radial[:, None] * monomials @ angular_parts(l, cart))
    np.testing.assert_allclose(np.hstack(columns), mol.eval_gto("GTOval", points), atol=1e-13)
    assert sites.kind.tolist() == [0, 1, 0]


@settings(derandomize=True, deadline=None, max_examples=30)
@given(groups=st.integers(1, 60), cutoff=st.sampled_from([1e-20, 1e-8, 0.1]))
def test_the_search_finds_each_overlapping_pair_once(groups, cutoff):
    rng = np.random.default_rng(groups)
    centres, exponents = rng.uniform(0, 30, (groups, 3)), 10 ** rng.uniform(-1.5, 1.5, groups)
    found = list(map(tuple, overlapping_pairs(centres, exponents, cutoff).tolist()))
    squares = ((centres[:, None] - centres) ** 2).sum(axis=2)
    overlap = np.tril(np.exp(-squares / np.add.outer(1 / exponents, 1 / exponents)))
    needed, allowed = (
        set(map(tuple, np.argwhere(overlap > room * cutoff).tolist())) for room in (1e-5, 1e-6)
    )
    assert found == sorted(set(found)) and needed <= set(found) <= allowed


def test_boys_values_are_the_hypergeometric_function():
    t, n = np.array([0, 0.125, 7, 64]), np.arange(26)[:, None]
    expected = np.vectorize(mpmath.hyp1f1)(n + 0.5, n + 1.5, -t).astype(float) / (2 * n + 1)
    np.testing.assert_allclose(boys_values(25, t).astype(float), expected, rtol=1e-14)
