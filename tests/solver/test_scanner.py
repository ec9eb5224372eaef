"""A scanner that keeps its state, against cold starts and PySCF's own."""

import copy
import io
import pickle
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyscf import dft, gto, lib, md
from scipy.spatial.transform import Rotation

import gvfmm
from gvfmm.meanfield import choice
from gvfmm.solver.path import Shape

SYMBOLS = "C", "O", "H", "H"
PLACES = np.array([[0, 0, 0], [0, 0, 2.29], [0.1, 1.78, -1.1], [0, -1.78, -1.1]])


@pytest.fixture(autouse=True)
def small_molecules_too(monkeypatch):
    monkeypatch.setattr(choice, "FEWEST_FUNCTIONS", 0)


def molecule(places=PLACES, symbols=SYMBOLS, **options):
    atoms = list(zip(symbols, places, strict=True))
    return gto.M(**{"atom": atoms, "unit": "bohr", "basis": "6-31g", "verbose": 0} | options)


def attached(mol, xc="pbe", **options):
    mf = dft.KS(mol, xc=xc).set(chkfile=None)
    mf.grids.level = 2
    return gvfmm.attach(mf, **options)


def logged(scanner, mol, **options):
    """The energy, the cycles, and how often every term was built in full."""
    with lib.temporary_env(scanner, verbose=4, stdout=io.StringIO()):
        energy = scanner(mol, **options)
        return energy, scanner.cycles, len(re.findall(r"\(fine\)", scanner.stdout.getvalue()))


@pytest.mark.parametrize(
    ("xc", "ion", "options"),
    [("pbe", 0, {}), ("pbe", 1, {}), ("b3lyp", 0, {"exchange": "seminumerical"})],
)
def test_along_a_path_one_fine_build_is_the_rule(xc, ion, options):
    rng, state = np.random.default_rng(0), {"charge": ion, "spin": ion}
    way, scanner = 0.02 * rng.normal(size=PLACES.shape), None
    builds = []
    for step in range(5):
        mol = molecule(PLACES + step * way + 0.004 * rng.normal(size=way.shape), **state)
        scanner = scanner or attached(mol, xc, **options).as_scanner()
        energy, cycles, fine = logged(scanner, mol)
        cold = attached(mol, xc, **options).run()
        exact = cold.copy().run(conv_tol=1e-12, conv_tol_grad=1e-7)
        allowed = 2e-9 if options else 1e-9  # K's screening may leave a fifth of `tol`
        assert energy == pytest.approx(exact.e_tot, abs=allowed)
        assert cycles < cold.cycles or not step
        np.testing.assert_allclose(scanner.mo_energy, exact.mo_energy, atol=1e-5)
        gradient = exact.get_grad(scanner.mo_coeff, scanner.mo_occ)
        assert np.linalg.norm(gradient) < scanner.conv_tol**0.5
        builds.append(fine)
    assert builds[0] > 1 and builds[1:].count(1) >= 3


def test_even_steps_are_extrapolated():
    way = 0.03 * np.random.default_rng(1).normal(size=PLACES.shape)
    scanner, first_gradients = attached(molecule()).as_scanner(), []
    scanner.pre_kernel = lambda names: first_gradients.append(
        names["mo_coeff"] is not None
        and np.linalg.norm(scanner.get_grad(names["mo_coeff"], names["mo_occ"]))
    )
    for step in range(5):
        scanner(molecule(PLACES + step * way))
    assert first_gradients[4] < first_gradients[1] / 10


JUMPS = {
    "turned": molecule(Rotation.from_rotvec([1.0, 0.5, 0]).apply(PLACES)),
    "like atoms swapped": molecule(PLACES[[0, 1, 3, 2]]),
    "unlike atoms swapped": molecule(PLACES[[1, 0, 2, 3]], ("O", "C", "H", "H")),
    "an isomer": molecule(np.array([[0, 0, 0], [0, 0, 2.5], [0, 2, -0.5], [0, -1.7, 3.1]])),
    "another molecule": molecule(0.95 * PLACES, ("N", "N", "H", "H")),
    "another charge": molecule(charge=2),
    "another basis": molecule(basis="3-21g"),
}


@pytest.mark.parametrize("name", JUMPS)
def test_a_jump_is_a_cold_start(name):
    scanner, cold = attached(molecule()).as_scanner(), attached(JUMPS[name]).run()
    for places in (PLACES, PLACES * 1.01):
        scanner(molecule(places))
    assert scanner(JUMPS[name]) == pytest.approx(cold.e_tot, abs=1e-9)
    assert scanner.cycles == cold.cycles


def test_a_molecule_that_is_changed_in_place_can_jump_too():
    mol, target = molecule(), JUMPS["like atoms swapped"]
    scanner = attached(mol).run().as_scanner()
    scanner(mol.set_geom_(target.atom_coords()))
    assert scanner.cycles == attached(target).run().cycles


@settings(derandomize=True, deadline=None, max_examples=30)
@given(seed=st.integers(0, 2**32 - 1), size=st.floats(0, 0.15))
def test_a_small_step_or_a_translation_is_no_jump(seed, size):
    rng = np.random.default_rng(seed)
    moved = PLACES + rng.uniform(-size, size, PLACES.shape) + 50 * rng.normal(size=3)
    assert Shape.of(molecule()).leads_to(Shape.of(molecule(moved)))


def test_a_broken_symmetry_is_followed_as_a_bond_stretches():
    def hydrogen(length):
        return molecule([[0, 0, 0], [0, 0, length]], "HH", basis="cc-pvdz")

    plain = dft.UKS(hydrogen(5.0), xc="pbe").set(chkfile=None, init_guess_breaksym=False)
    apart = np.zeros((2, 10, 10))
    apart[0, 0, 0] = apart[1, 5, 5] = 1
    scanners = gvfmm.attach(plain).as_scanner(), plain.as_scanner()
    for scanner in scanners:
        scanner(hydrogen(5.0), dm0=apart)
    for length in (6.5, 5.0, 3.6):
        ours, theirs = (scanner(hydrogen(length)) for scanner in scanners)
        assert ours == pytest.approx(theirs, abs=1e-8) and scanners[0].spin_square()[0] > 0.3


def test_your_own_density_or_other_settings_are_obeyed():
    scanner, moved = attached(molecule()).as_scanner(), molecule(PLACES * 1.01)
    scanner(molecule())
    seen, guess = [], attached(moved).get_init_guess()
    scanner.set(pre_kernel=lambda names: seen.append(names["dm"]))(moved, dm0=guess)
    np.testing.assert_array_equal(seen[0], guess)
    for settings_ in ({"xc": "m06-2x"}, {"xc": "pbe"}):
        energy, _, fine = logged(scanner.set(**settings_), molecule())
        assert energy == pytest.approx(attached(molecule(), **settings_).kernel(), abs=2e-9)
        assert fine > 1  # the errors of the last functional say nothing of this one's


@pytest.mark.parametrize("clone", [lambda x: pickle.loads(pickle.dumps(x)), copy.deepcopy])
def test_a_copy_of_a_scanner_goes_on(clone):
    scanner, moved = attached(molecule()).as_scanner(), molecule(PLACES * 1.01)
    scanner(molecule())
    assert b"gvfmm.solver" not in pickle.dumps(scanner)
    assert clone(scanner)(moved) == pytest.approx(scanner(moved), abs=2e-9)


def test_dynamics_conserves_energy_as_well_as_with_pyscf_s_iterations():
    def total_energies(**options):
        mol = molecule(1.05 * PLACES, basis="sto-3g")
        gradients = attached(mol, **options).Gradients().set(grid_response=True)
        frames = md.NVE(gradients.as_scanner(), dt=10, steps=12, incore_anyway=True, frames=[])
        return np.array([frame.etot for frame in frames.run(verbose=0).frames])

    ours, theirs = total_energies(), total_energies(coarse=False)
    assert np.abs(ours - theirs).max() < 0.01 * np.ptp(theirs)
