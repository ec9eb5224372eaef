"""`Adaptive`'s contract, with `Exact` as the reference."""

import tracemalloc
from functools import cache

import numpy as np
import pytest
from pyscf import gto, scf
from scipy import sparse

import gvfmm
import molecules
from gvfmm.machine.workspace import Workspace
from tests.routed import ROUTES, Routed

SALT = [(("Na", "Cl")[sum(p) % 2], 2.8 * np.array(p)) for p in np.ndindex(2, 2, 3)]
MOLECULES = {
    "sheet": lambda: molecules.graphitic_sheet(2).to_pyscf("3-21g"),
    "chain": lambda: molecules.alkane(12).to_pyscf("6-31g*", cart=True),
    "cluster": lambda: molecules.water_cluster(24).to_pyscf("sto-3g"),
    "diffuse dication": lambda: molecules.water_cluster(7).to_pyscf("6-31++g*", charge=2),
    "salt": lambda: gto.M(atom=SALT, basis="3-21g", verbose=0),
}


@cache
def system(name):
    """A density with elements between all atoms: the occupied orbitals of a first LDA-like step."""
    mol = MOLECULES[name]()
    exact, mf = gvfmm.Coulomb(mol, gvfmm.Exact()), scf.RHF(mol)
    fock = mf.get_hcore() + 0.95 * exact.get_j(mf.init_guess_by_minao())
    energies, orbitals = mf.eig(fock, mf.get_ovlp())
    dm = np.asarray(mf.make_rdm1(orbitals, mf.get_occ(energies, orbitals)))
    return mol, dm, exact.get_j(dm)


def assert_within(tol, dm, j, exact):
    assert np.abs(j - exact).max() <= tol
    assert abs((dm * (j - exact)).sum() / 2) <= tol


@pytest.mark.parametrize("tol", [1e-4, 1e-6, 1e-8, 1e-10])
@pytest.mark.parametrize("route", ["tree", "meshes"])
@pytest.mark.parametrize("name", MOLECULES)
def test_energy_and_every_element_are_within_tol(name, route, tol):
    mol, dm, exact = system(name)
    coulomb = gvfmm.Coulomb(mol, Routed(tol, route))
    assert_within(tol, dm, coulomb.get_j(dm), exact)
    stats = coulomb.stats
    assert stats.far_field > 0
    if route == "tree":  # on the meshes, the far field is whatever the near field leaves
        assert stats.far_field + stats.near_field == stats.interactions


@pytest.mark.parametrize("route", ["tree", "meshes"])
def test_gradient_with_a_far_field(route):
    mol, dm, _ = system("cluster")
    coulomb = gvfmm.Coulomb(mol, Routed(1e-8, route))
    expected = gvfmm.Coulomb(mol, gvfmm.Exact()).gradient(dm)
    np.testing.assert_allclose(coulomb.gradient(dm), expected, rtol=0, atol=2e-8)
    assert coulomb.stats.corrected > 0


def test_large_density_between_distant_atoms_lowers_the_cutoff_for_that_call_only():
    mol, dm, _ = system("sheet")
    large = dm + 5.0 * (np.abs(mol.intor("int1e_ovlp")) < 1e-5)
    coulomb = gvfmm.Coulomb(mol, gvfmm.Adaptive(1e-6))
    before, usual = coulomb.get_j(dm), coulomb.stats.distributions
    assert_within(1e-6, large, coulomb.get_j(large), gvfmm.Coulomb(mol, gvfmm.Exact()).get_j(large))
    assert coulomb.stats.distributions > usual
    assert np.array_equal(coulomb.get_j(dm), before)


@pytest.mark.parametrize("route", ROUTES)
def test_a_stack_longer_than_a_vector_with_a_zero_and_a_difference(route):
    mol, dm, exact = system("sheet")
    scales = np.array([1, 0, -1e-7, 0.5, -1, 0.1, 0.2, 0.3, 0.9])[:, None, None]
    coulomb = gvfmm.Coulomb(mol, Routed(1e-8, route))
    np.testing.assert_allclose(coulomb.get_j(scales * dm), scales * exact, rtol=0, atol=1e-8)
    assert not gvfmm.Coulomb(mol, Routed(1e-8, route, strict=False)).get_j(0 * dm).any()


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize("densities", [15, 16, 17])
def test_a_long_stack_of_unlike_densities_with_f_functions_is_pyscf_s(route, densities):
    basis = {"O": "def2-svp", "H": [[0, [0.8, 1.0]], [3, [1.1, 1.0]]]}
    mol = molecules.water_cluster(2).to_pyscf(basis)
    dms = np.random.default_rng(densities).normal(size=(densities, mol.nao, mol.nao)) / 10
    coulomb = gvfmm.Coulomb(mol, Routed(1e-8, route, strict=False))
    expected = scf.hf.get_jk(mol, dms, hermi=0, with_k=False)[0]
    np.testing.assert_allclose(coulomb.get_j(dms), expected, rtol=0, atol=1e-8)
    points = np.random.default_rng(0).normal(size=(30, 3)) * 3
    expected = np.einsum("gij,kij->kg", mol.intor("int1e_grids", grids=points), dms)
    np.testing.assert_allclose(coulomb.potential(dms, points), expected, rtol=0, atol=1e-8)


def test_a_stack_goes_in_batches_that_fit_max_memory(monkeypatch):
    monkeypatch.setattr(Workspace, "shared", Workspace)  # or earlier plans would lend their arrays
    mol, dm, exact = system("sheet")
    mol, scales, peaks = mol.copy(), np.linspace(-1, 1, 16)[:, None, None], []
    stack = scales * dm
    gvfmm.Coulomb(mol, Routed(1e-6, "tree")).get_j(stack[:2])  # compiles
    for mol.max_memory in 4000, 15:
        tracemalloc.start()
        js = gvfmm.Coulomb(mol, Routed(1e-6, "tree"), threads=8).get_j(stack)
        peaks.append(tracemalloc.get_traced_memory()[1] - js.nbytes)
        tracemalloc.stop()
        np.testing.assert_allclose(js, scales * exact, rtol=0, atol=1e-6)
    assert peaks[1] < 25e6 < peaks[0] / 2


@pytest.mark.parametrize("threads", [1, 2, 5])
@pytest.mark.parametrize("route", ["tree", "meshes"])
def test_same_input_and_threads_give_the_same_bits(route, threads):
    mol, dm, exact = system("cluster")
    first, second = (
        gvfmm.Coulomb(mol, Routed(1e-8, route), threads=threads).get_j(dm) for _ in range(2)
    )
    assert np.array_equal(first, second) and np.array_equal(first, first.T)
    assert_within(1e-8, dm, first, exact)


def test_a_small_molecule_gets_no_tree():
    mol = molecules.water_cluster(1).to_pyscf("def2-svp")
    coulomb = gvfmm.Coulomb(mol)
    coulomb.get_j(np.eye(mol.nao))
    assert (coulomb.stats.boxes, coulomb.stats.translations) == (1, 0)


@pytest.mark.parametrize("kind", [sparse.coo_array, sparse.csc_matrix, sparse.lil_array])
def test_sparse_density_gives_the_same_j_sparse(kind):
    mol, dm, _ = system("cluster")
    dm = np.triu(dm) * (np.abs(dm) > 1e-3) * (1 + 2j)
    j = gvfmm.get_j(mol, kind(dm))
    assert sparse.issparse(j) and sparse.isspmatrix(j) == sparse.isspmatrix(kind(dm))
    np.testing.assert_allclose(j.toarray(), gvfmm.get_j(mol, dm), rtol=0, atol=1e-12)
    coulomb = gvfmm.Coulomb(mol)
    assert coulomb.energy(kind(dm)) == pytest.approx(coulomb.energy(dm), rel=1e-13)


def test_sparse_path_never_holds_a_square_array():
    n = 6000
    mol = gto.M(atom=[("He", (0, 0, 9 * k)) for k in range(n)], basis=[[0, [1, 1]]], unit="bohr")
    dm = sparse.eye_array(n)
    gvfmm.get_j(mol, dm, tol=1e-6)  # compiles
    tracemalloc.start()
    energy = gvfmm.Coulomb(mol, gvfmm.Adaptive(1e-6)).energy(dm)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < n * n  # less than one byte an element
    k = np.arange(1, n)
    assert energy == pytest.approx(n / np.sqrt(np.pi) + ((n - k) / (9 * k)).sum(), rel=0, abs=1e-6)


def test_distant_fragments_take_no_more_work():
    mol = molecules.graphitic_sheet(1).to_pyscf("3-21g")
    dm, work = np.kron(np.eye(2), scf.hf.init_guess_by_minao(mol)), []
    for gap in (15, 1e4):
        pair = mol + mol.set_geom_(mol.atom_coords("Ang") + gap, inplace=False)
        coulomb = gvfmm.Coulomb(pair, gvfmm.Adaptive(1e-6))
        assert_within(1e-6, dm, coulomb.get_j(dm), gvfmm.Coulomb(pair, gvfmm.Exact()).get_j(dm))
        work.append(coulomb.stats.near_operations + coulomb.stats.far_operations)
    assert work[1] < 1.2 * work[0]


def test_energy_warns_where_doubles_cannot_give_tol():
    mol, dm, _ = system("sheet")
    with pytest.warns(gvfmm.PrecisionWarning, match="double precision"):
        gvfmm.Coulomb(mol, gvfmm.Adaptive(1e-10)).energy(3 * dm)


@pytest.mark.parametrize(("l", "exponent"), [(4, 5.4), (6, 5.0)])
def test_tight_cartesian_shells_of_high_l_on_the_meshes(l, exponent):
    """Widened, their products reach farther than their size at their own width suggests."""
    atoms = [("Ne", 5.3 * np.array(place) + k / 100) for k, place in enumerate(np.ndindex(3, 3, 2))]
    shells = [[0, [0.03, 1.0]], [0, [270.0, 1.0]], [l, [exponent, 1.0]]]
    mol = gto.M(atom=atoms, unit="bohr", basis={"Ne": shells}, cart=True, verbose=0)
    orbital = np.eye(mol.nao)[mol.search_ao_label("1s")].sum(axis=0)
    dm = np.outer(orbital, orbital) / 3
    ours, exact = (gvfmm.Coulomb(mol, m).get_j(dm) for m in (Routed(1e-8, "meshes"), gvfmm.Exact()))
    np.testing.assert_allclose(ours, exact, rtol=0, atol=1e-8)
