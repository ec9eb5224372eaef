"""Blocks and point charges, against PySCF and against a dense, obvious version of the model."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyscf import gto, scf
from scipy.spatial.transform import Rotation

import gvfmm
import molecules
from gvfmm.fragments import PointCharge, bonds_between, heavy_atom_fragments
from gvfmm.fragments.blocks import Blocks
from gvfmm.fragments.hamiltonian import Hamiltonian
from gvfmm.fragments.partition import as_fragments
from gvfmm.fragments.sites import charge_sites


def random_density(mol, seed=0):
    dm = np.random.default_rng(seed).normal(size=(mol.nao, mol.nao))
    return dm + dm.T


def blocks_of(mol, cutoff, fragments=None):
    return Blocks(mol, as_fragments(fragments or heavy_atom_fragments(mol)), cutoff)


@pytest.mark.parametrize(
    ("atoms", "basis", "cart"),
    [("O H F H", "6-31g*", True), ("O H F H", "cc-pvdz", False), ("I H F H", "lanl2dz", False)],
)
def test_cutoff_zero_gives_pyscf_h_j_and_k(atoms, basis, cart):
    positions = [[0, 0, 0], [0.2, 1.3, 0.1], [2.4, 0.3, 0.5], [2.9, -0.5, 1.0]]
    mol = molecules.Geometry(atoms.split(), positions).to_pyscf(basis, cart, spin=atoms[0] == "O")
    hamiltonian, dm = Hamiltonian(blocks_of(mol, 0, [[3, 0], [2], [1]])), random_density(mol)
    j, k, _ = hamiltonian.get_jk(dm[None])
    exact_j, exact_k = scf.hf.get_jk(mol, dm)
    assert np.abs(hamiltonian.core - scf.hf.get_hcore(mol)).max() < 1e-10
    assert np.abs(j - exact_j).max() < 1e-10
    assert np.abs(k[0] - exact_k).max() < 1e-10


@settings(max_examples=15, deadline=None, derandomize=True)
@given(
    labels=st.lists(st.integers(0, 6), min_size=8, max_size=8),
    cutoff=st.sampled_from([0, 1e-4, 1e-2, 0.2]),
    memory=st.sampled_from([4000, 0.1]),
)
def test_any_partition_matches_the_dense_model(labels, cutoff, memory):
    atoms = [("Li" if i == 2 else "H", (1.3 * i, 0.4 * (i % 3), 0.2 * (i % 2))) for i in range(8)]
    mol = gto.M(atom=atoms, basis="sto-3g", verbose=0, max_memory=memory)
    fragments = [np.flatnonzero(np.equal(labels, label)).tolist() for label in set(labels)]
    blocks, dm = blocks_of(mol, cutoff, fragments), random_density(mol)
    kept = blocks.kept[np.ix_(blocks.function_owner, blocks.function_owner)]
    p, q, r, s = np.indices((mol.nao,) * 4)
    both, near = kept[p, q] & kept[r, s], kept[p, r] | kept[p, s] | kept[q, r] | kept[q, s]
    sites = charge_sites(mol, p[..., 0, 0].ravel(), q[..., 0, 0].ravel()).reshape(mol.nao, -1, 3)
    distance = np.where(near, np.inf, np.linalg.norm(sites[p, q] - sites[r, s], axis=-1))
    overlap, eri = mol.intor("int1e_ovlp"), mol.intor("int2e") * (both & near)
    far = (overlap[p, q] * overlap[r, s] * both) / np.where(both, distance, np.inf)

    j, k, _ = Hamiltonian(blocks).get_jk(dm[None])
    assert np.abs(j - np.einsum("pqrs,rs->pq", eri + far, dm)).max() < 1e-9
    assert np.abs(k[0] - np.einsum("pqrs,qs->pr", eri, dm)).max() < 1e-9


def test_a_site_is_where_the_product_is_largest():
    mol = gto.M(atom="O 0 0 0; Cl 0.9 1.1 1.3", basis="cc-pvdz", spin=1, verbose=0)
    first, second = mol.atom_coords()
    line = first + np.linspace(0, 1, 4001)[:, None] * (second - first)
    p, q = np.mgrid[:14, 14 : mol.nao].reshape(2, -1)
    on_line, at_sites = (
        mol.eval_gto("GTOval", line),
        mol.eval_gto("GTOval", charge_sites(mol, p, q)),
    )
    ours = np.abs(at_sites[np.arange(len(p)), p] * at_sites[np.arange(len(p)), q])
    assert ours == pytest.approx(np.abs(on_line[:, p] * on_line[:, q]).max(axis=0), rel=1e-3)


def test_two_primitive_s_functions_meet_at_the_gaussian_product_centre():
    basis = {"H": [[0, [0.4, 1.0]]], "He": [[0, [1.6, 1.0]]]}
    mol = gto.M(atom="H 0 0 0; He 0 0 2", unit="bohr", basis=basis, spin=1)
    assert charge_sites(mol, np.array([0]), np.array([1]))[0] == pytest.approx(
        [0, 0, 1.6], abs=1e-6
    )


def test_point_charge_serves_coulomb_and_counts_every_pair():
    mol = molecules.alkane(5).to_pyscf("sto-3g")
    dms = np.array([random_density(mol, seed) for seed in (1, 2)])
    coulomb = pickle.loads(pickle.dumps(gvfmm.Coulomb(mol, PointCharge(None, 0))))
    assert np.abs(coulomb.get_j(dms) - scf.hf.get_jk(mol, dms, with_k=False)[0]).max() < 1e-10
    products = mol.nao * (mol.nao + 1) // 2
    assert coulomb.stats.near_field == products * (products + 1) // 2
    assert coulomb.stats.far_field == 0


def test_the_error_falls_with_the_cutoff_and_ignores_orientation_and_order():
    chain = molecules.alkane(7)
    turned = chain.coordinates[::-1] @ Rotation.from_rotvec([0.3, 1.1, -0.7]).as_matrix() + 3.0
    energies = []
    for geometry in chain, molecules.Geometry(chain.symbols[::-1], turned):
        mol = geometry.to_pyscf("sto-3g")
        dm = scf.hf.init_guess_by_1e(mol)
        energies.append([gvfmm.Coulomb(mol, PointCharge(None, c)).energy(dm) for c in (0.2, 1e-4)])
    assert energies[0] == pytest.approx(energies[1], abs=1e-5)
    coarse, fine = np.abs(np.array(energies[1]) - np.vdot(dm, scf.RHF(mol).get_j(dm=dm)) / 2)
    assert 0 < fine < coarse / 3


def test_blocks_and_near_pairs_grow_linearly_along_a_chain():
    counts = []
    for carbons in 20, 30, 40:
        blocks = blocks_of(molecules.alkane(carbons).to_pyscf("sto-3g"), 1e-4)
        counts.append([len(blocks), sum(blocks.near(k).sum() for k in range(len(blocks)))])
    assert np.diff(counts, 2, axis=0).tolist() == [[0, 0]]
    assert counts[-1][0] < 40 * 41 / 2 / 4


def test_default_fragments_and_bonds():
    mol = molecules.alkane(3).to_pyscf("sto-3g")
    assert heavy_atom_fragments(mol) == [[0, 3, 4, 5], [1, 6, 7], [2, 8, 9, 10]]
    assert bonds_between(mol, heavy_atom_fragments(mol)) == [(0, 1), (1, 2)]
    mol = gto.M(atom="H 0 0 9; H 0 0 9.7; He 0 0 0", verbose=0)
    assert heavy_atom_fragments(mol) == [[0], [1], [2]]
    assert bonds_between(mol, [[0], [1], [2]]) == [(0, 1)]


def test_a_block_too_large_for_memory_is_refused():
    mol = molecules.alkane(40).to_pyscf("3-21g")
    with pytest.raises(MemoryError, match="smaller fragments"):
        gvfmm.Coulomb(mol, PointCharge([range(mol.natm)], 0))
