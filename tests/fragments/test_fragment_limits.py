"""The exact limits of the pair wavefunction, each to 1e-7 hartree."""

import itertools

import numpy as np
import pytest
from pyscf import ao2mo, fci, gto, mcscf, qmmm, scf

import molecules
from gvfmm.fragments import PairWavefunction
from harness.measurements.fragments import examples
from harness.measurements.fragments.references import bond_casscf, methyl_energy

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def exactly(energy):
    return pytest.approx(energy, abs=1e-7, rel=0)


def ci_energy(wavefunction, single=0):
    """Write the open shells and pairs as a CI vector, and let PySCF's FCI code evaluate it."""
    mol, coefficients = wavefunction.mol, wavefunction.bond_coefficients
    bonds = len(coefficients)
    active, electrons = single + 2 * bonds, (single + bonds, bonds)
    vector = np.zeros([fci.cistring.num_strings(active, count) for count in electrons])
    for up, down in itertools.product(itertools.product((0, 1), repeat=bonds), repeat=2):
        strings = [sum(1 << (single + 2 * k + i) for k, i in enumerate(s)) for s in (up, down)]
        strings[0] += (1 << single) - 1
        address = tuple(map(fci.cistring.str2addr, (active, active), electrons, strings))
        terms = zip(coefficients, up, down, strict=True)
        vector[address] = np.prod([(a, b / np.sqrt(2), c)[i + j] for (a, b, c), i, j in terms])
    casci = mcscf.CASCI(scf.RHF(mol), active, electrons)
    h1, core = casci.get_h1eff(wavefunction.mo_coeff)
    h2 = ao2mo.full(mol, wavefunction.mo_coeff[:, -active:])
    return core + fci.direct_spin1.energy(h1, h2, vector, active, electrons)


@pytest.mark.parametrize("length", [0.74, 1.5, 4.0])
def test_minimal_h2_is_full_ci(length):
    mol = gto.M(atom=f"H 0 0 0; H 0 0 {length}", verbose=0)
    ours = PairWavefunction(mol, [[0], [1]], [(0, 1)], 0).run()
    assert ours.e_tot == exactly(fci.FCI(scf.RHF(mol).run()).kernel()[0])


@pytest.mark.parametrize(("cc", "basis"), [(1.54, "sto-3g"), (2.5, "sto-3g"), (1.54, "6-31g")])
def test_one_pair_is_casscf(cc, basis):
    ours = examples.ethane(cc, basis).wavefunction(0).run()
    casscf = bond_casscf(scf.RHF(ours.mol).run(), [(0, 1)])
    assert ours.e_tot == exactly(casscf.e_tot)
    assert np.abs(ours.make_rdm1() - casscf.make_rdm1()).max() < 1e-4


def test_a_polar_pair_is_casscf_and_leans_towards_the_anion():
    mol = gto.M(atom="Li 0 0 0; H 0 0 1.6", basis="6-31g*", cart=True, verbose=0)
    ours = PairWavefunction(mol, [[0], [1]], [(0, 1)], 0).run()
    assert ours.e_tot == exactly(mcscf.CASSCF(scf.RHF(mol).run(), 2, 2).run(conv_tol=1e-11).e_tot)
    [(a, b, c)] = ours.bond_coefficients
    assert c > a
    assert ours.mo_occ[-2:] == pytest.approx([2 * a**2 + b**2, 2 * c**2 + b**2])


@pytest.mark.parametrize("carbons", [3, 4])
def test_several_pairs_match_their_ci_vector_between_rhf_and_casscf(carbons):
    problem = examples.alkane(carbons, "sto-3g")
    ours, mf = problem.wavefunction(0).run(), scf.RHF(problem.mol).run()
    assert ours.e_tot == exactly(ci_energy(ours))
    assert bond_casscf(mf, problem.bonds).e_tot < ours.e_tot < mf.e_tot - 0.01 * (carbons - 1)


def test_pairs_beside_an_open_shell_match_their_ci_vector():
    chain = molecules.alkane(3)
    mol = molecules.Geometry(chain.symbols[:-1], chain.coordinates[:-1]).to_pyscf("sto-3g", spin=1)
    ours = PairWavefunction(mol, [[0, 3, 4, 5], [1, 6, 7], [2, 8, 9]], [(0, 1), (1, 2)], 0).run()
    assert ours.e_tot == exactly(ci_energy(ours, single=1))
    assert ours.mo_fragment[ours.mo_occ == 1].tolist() == [2]


@pytest.mark.parametrize("cutoff", [0, 1e-4])
def test_two_molecules_far_apart_add_up(cutoff):
    one = examples.ethane(1.54, "sto-3g")
    atoms = molecules.ethane()
    both = molecules.Geometry(atoms.symbols * 2, [*atoms.coordinates, *atoms.coordinates + 200])
    fragments = [[i + shift for i in group] for shift in (0, 8) for group in one.fragments]
    ours = PairWavefunction(both.to_pyscf("sto-3g"), fragments, [(0, 1), (8, 9)], cutoff).run()
    assert ours.e_tot == exactly(2 * one.wavefunction(cutoff).run().e_tot)
    assert len(ours.blocks) == (6 if cutoff else 10)


@pytest.mark.parametrize(("cutoff", "basis"), [(0, "sto-3g"), (1e-4, "6-31g")])
def test_ethane_pulled_apart_is_two_methyl_radicals(cutoff, basis):
    ours = examples.ethane(300, basis).wavefunction(cutoff).run()
    assert ours.e_tot == exactly(2 * methyl_energy(basis))
    assert ours.bond_coefficients[0] == pytest.approx([0, 1, 0], abs=1e-5)


def test_no_bonds_is_rhf():
    mol = molecules.water_cluster(3).to_pyscf("6-31g")
    fragments = [[0, 1, 2], [3, 4, 5], [6, 7, 8]]
    assert PairWavefunction(mol, fragments, [], 0).run().e_tot == exactly(scf.RHF(mol).kernel())


def test_open_shells_in_the_field_of_a_point_charge_are_rohf():
    mol = gto.M(atom="N 0 0 0; H 0 0 1.04; Li 0 3 0", basis="6-31g", charge=1, spin=2, verbose=0)
    ours = PairWavefunction(
        mol, [[0, 1], [2]], [], 0, charges=[0, 1], unpaired=[2, 0], point_charges=[[4, 0, 1, -0.5]]
    )
    mf = qmmm.mm_charge(scf.ROHF(mol), [[4, 0, 1]], [-0.5], unit="Bohr")
    assert ours.run().e_tot == exactly(mf.kernel())
