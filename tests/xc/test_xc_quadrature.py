"""The quadrature against PySCF's on the same points."""

import copy
import signal
import threading
import time
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyscf import dft, gto, scf

from gvfmm.grid import Grid, build_grid
from gvfmm.xc import Quadrature, handles
from molecules import alkane
from tests.campaign.quadrature import GRADIENT, MATRIX, pyscf_xc

NI = dft.numint.NumInt()
WATER = "O 0 0 0; H 0 0.76 0.59; H 0.1 -0.76 0.6"
HIGH_L = [[l, [0.9, 0.6, -0.3], [0.3, 0.5, 1.0]] for l in range(7)]
SYSTEMS = {
    "general": {"atom": WATER, "basis": "cc-pvdz"},
    "cartesian": {"atom": WATER, "basis": {"O": "cc-pvtz", "H": "6-31g"}, "cart": True},
    "diffuse": {"atom": WATER + "; F 0 3 3", "basis": "aug-cc-pvdz", "charge": -1},
    "high l": {"atom": "He 0 0 0; He .3 .5 1.2", "basis": {"He": HIGH_L}},
    "core": {"atom": "I 0 0 0; H 0 .3 1.6", "basis": "def2-svp", "ecp": {"I": "def2-svp"}},
    "ghosts": {"atom": WATER + "; ghost-O 3 0 0; ghost-H 0 0 40", "basis": "6-31g*"},
    "no basis": {"atom": "H 0 0 -2; H 0 1 -2; Ne 0 0 0", "basis": {"Ne": "3-21g"}},
    "far away": {"atom": "Li 1e4 0 0; H 1e4 1 1.2", "basis": "6-31g"},
    "chain": {"atom": alkane(6).to_pyscf("sto-3g")._atom, "unit": "bohr", "basis": "3-21g"},
}


@cache
def system(name):
    """A molecule, a grid, and two spin densities in which every pair of functions has a part."""
    mol = gto.M(**SYSTEMS[name], verbose=0)
    grids = dft.Grids(mol).set(atom_grid=(16, 26 if mol.nao > 60 else 74), prune=None).build()
    noise = np.random.default_rng(0).normal(size=(2, mol.nao, 4)) * 0.05
    guess = np.eye(mol.nao) / 50 if name == "no basis" else np.asarray(scf.hf.get_init_guess(mol))
    return mol, grids, np.multiply.outer([0.6, 0.4], guess) + noise @ noise.transpose(0, 2, 1)


def check(mol, grids, xc, dm, tol=1e-8, threads=2):
    quadrature = Quadrature(Grid(mol, grids.coords, grids.weights, threads), tol)
    ours = *quadrature.xc(NI, xc, dm), quadrature.xc_gradient(NI, xc, dm)
    theirs = pyscf_xc(mol, grids, xc, dm)
    for found, expected, allowed in zip(ours, theirs, (10, 1, MATRIX, GRADIENT), strict=True):
        np.testing.assert_allclose(found, expected, rtol=0, atol=allowed * tol, strict=True)
    return abs(ours[1] - theirs[1])


@pytest.mark.parametrize("xc", ["lda,vwn", "pbe", "r2scan"])
@pytest.mark.parametrize("name", SYSTEMS)
def test_restricted_and_unrestricted(name, xc):
    mol, grids, dm = system(name)
    check(mol, grids, xc, dm.sum(0))
    if mol.nao < 70:  # PySCF takes seconds for the others
        check(mol, grids, xc, dm)


@pytest.mark.parametrize("xc", ["b3lyp", "camb3lyp", "wb97x", "m06l", "tpss", "b88,"])
def test_other_functionals(xc):
    mol, grids, dm = system("general")
    check(mol, grids, xc, dm)


@pytest.mark.parametrize("tol", [1e-4, 1e-6, 1e-10])
def test_the_error_follows_tol(tol):
    mol, grids, dm = system("chain")
    assert check(mol, grids, "pbe", dm.sum(0), tol) > 1e-6 * tol  # something was left out


def test_tol_holds_on_a_large_grid_where_nothing_cancels():
    """One orbital with all functions in phase, so every pair that is left out has the same sign."""
    mol = gto.M(atom=[("H", 2.5 * np.array(p)) for p in np.ndindex(2, 3, 4)], basis="6-31++g")
    grids = build_grid(dft.Grids(mol).set(level=2))
    dm = np.full((mol.nao, mol.nao), 24 / mol.intor("int1e_ovlp").sum()) + np.eye(mol.nao) / 1000
    expected = NI.nr_rks(mol, grids, "lda,vwn", dm)[1]
    for tol in 1e-5, 1e-8:
        energy = Quadrature(Grid(mol, grids.coords, grids.weights), tol).xc(NI, "lda,vwn", dm)[1]
        assert energy == pytest.approx(expected, rel=0, abs=tol)


@pytest.mark.parametrize("scales", [(1, 0), (0, 0), (1e-6, 1e-6), (300, 1)])
def test_empty_faint_and_large_densities(scales):
    mol, grids, dm = system("ghosts")
    # PBE's potential for an empty spin is a singularity cut off by rounding, in PySCF too
    check(mol, grids, "blyp", dm * np.reshape(scales, (2, 1, 1)))


@settings(derandomize=True, deadline=None, max_examples=25)
@given(st.integers(1, 700), st.floats(0.1, 30), st.integers(1, 9), st.booleans())
def test_any_points_and_weights(n, spread, threads, tau):
    mol, grids, dm = system("cartesian")
    rng, grids = np.random.default_rng(n), copy.copy(grids)
    grids.coords = rng.normal(size=(n, 3)) * spread
    grids.weights = rng.choice([-1, 0, 1, 1], n) * 10.0 ** rng.uniform(-14, -1, n)
    check(mol, grids, "tpss" if tau else "lda,vwn", dm, threads=threads)


def test_the_functional_sees_only_what_a_density_could_be():
    mol, grids, dm = system("chain")
    seen = []

    class Watching(dft.numint.NumInt):
        def eval_xc_eff(self, xc, rho, **options):
            seen.extend(np.array(rho))
            return super().eval_xc_eff(xc, rho, **options)

    indefinite = np.array([dm[0], dm[0] - 1.4 * dm[1]])
    result = Quadrature(Grid(mol, grids.coords, grids.weights)).xc(Watching(), "tpss", indefinite)
    rho = np.hstack(seen)
    assert (rho[0] < 0).any() and not rho[1:4, rho[0] <= 0].any() and (rho[4] >= 0).all()
    assert (8 * abs(rho[0]) * rho[4] >= (rho[1:4] ** 2).sum(0) * (1 - 1e-14)).all()
    assert np.isfinite(result[2]).all()


def test_an_empty_grid():
    mol, _, dm = system("general")
    electrons, energy, matrix = Quadrature(Grid(mol, np.zeros((0, 3)), np.zeros(0))).xc(
        NI, "pbe", dm
    )
    assert not electrons.any() and energy == 0 and not matrix.any()


def test_the_density_at_each_point():
    mol, grids, dm = system("chain")
    rho = Quadrature(Grid(mol, grids.coords, grids.weights)).density(dm)
    assert np.abs((rho - NI.get_rho(mol, dm.sum(0), grids)) * grids.weights).sum() < 1e-8


def test_the_same_input_gives_the_same_bits_whatever_came_before():
    mol, grids, dm = system("chain")
    used, fresh = (Quadrature(Grid(mol, grids.coords, grids.weights, threads=3)) for _ in range(2))
    used.xc(NI, "tpss", 1000 * dm)
    for a, b in zip(used.xc(NI, "pbe", dm), fresh.xc(NI, "pbe", dm), strict=True):
        np.testing.assert_array_equal(a, b)


def test_only_the_symmetric_part_counts():
    mol, grids, dm = system("general")
    quadrature = Quadrature(Grid(mol, grids.coords, grids.weights))
    lower = np.tril(dm) + np.tril(dm, -1)
    assert quadrature.xc(NI, "pbe", lower)[1] == pytest.approx(
        quadrature.xc(NI, "pbe", dm)[1], abs=1e-12
    )


def test_ctrl_c_stops_the_threads():
    mol, grids, dm = system("general")
    quadrature = Quadrature(
        Grid(mol, np.tile(grids.coords, (90, 1)), np.tile(grids.weights, 90), threads=2)
    )
    calls, first, caught = [], threading.Lock(), threading.Event()

    class Interrupting(dft.numint.NumInt):
        def eval_xc_eff(self, *arguments, **options):
            calls.append(None)
            if first.acquire(blocking=False):
                signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
            caught.wait(10)
            return super().eval_xc_eff(*arguments, **options)

    with pytest.raises(KeyboardInterrupt):
        quadrature.xc(Interrupting(), "pbe", dm)
    caught.set()
    time.sleep(0.3)
    assert len(calls) <= 2  # of some thirty groups


def test_what_is_refused():
    mol, grids, dm = system("general")
    quadrature = Quadrature(Grid(mol, grids.coords, grids.weights))
    assert not handles(NI, "hf") and not handles(NI, "scanl")
    for xc, bad, message in [
        ("scanl", dm, "Laplacian"),
        ("pbe", dm[:, 1:], "shape"),
        ("pbe", dm * 1j, "real"),
        ("pbe", dm * np.nan, "finite"),
        ("pbe", dm * 1e60, "finite"),
    ]:
        with pytest.raises(ValueError, match=message):
            quadrature.xc(NI, xc, bad)
    for options, message in [
        ({"coords": grids.coords.T}, "shapes"),
        ({"weights": grids.weights * np.nan}, "not finite"),
        ({"threads": 0}, "threads"),
    ]:
        with pytest.raises(ValueError, match=message):
            Grid(mol, **{"coords": grids.coords, "weights": grids.weights} | options)
    with pytest.raises(ValueError, match="tol"):
        Quadrature(quadrature.grid, tol=0)


@pytest.mark.parametrize("xc", ["pbe", "tpss"])
def test_xcfun_in_place_of_libxc(xc):
    mol, grids, dm = system("general")
    ni = dft.numint.NumInt().set(libxc=pytest.importorskip("pyscf.dft.xcfun"))
    assert handles(ni, xc)
    ours = Quadrature(Grid(mol, grids.coords, grids.weights)).xc(ni, xc, dm)
    for found, expected in zip(ours, ni.nr_uks(mol, grids, xc, dm), strict=True):
        np.testing.assert_allclose(found, expected, rtol=0, atol=1e-7)
