"""What the coarse–fine scheme promises, however the SCF is set up or ends."""

import copy
import pickle
from pathlib import Path

import numpy as np
import pytest
from meanfield_cases import CATION, assert_close, mean_field, run_counting
from pyscf import dft, lib, qmmm, scf

import gvfmm
from gvfmm.meanfield import choice
from gvfmm.meanfield.diis import CDIIS
from gvfmm.solvent import Cavity
from gvfmm.solver import schedule


@pytest.fixture(autouse=True)
def small_molecules_too(monkeypatch):
    monkeypatch.setattr(choice, "FEWEST_FUNCTIONS", 0)


def water(kind="RKS", xc="pbe", **options):
    mf = mean_field(kind, xc, **options).set(conv_tol=1e-10, chkfile=None)
    mf.grids.level = 1
    return mf


def with_solvent(mf):
    mf = mf.PCM()
    mf.with_solvent.lebedev_order = 7
    return mf


def assert_own_energy(mf):
    """That of the density returned, on the user's grid."""
    assert_close(mf.e_tot, mf.energy_tot(mf.make_rdm1()), 1e-9)


def assert_own_levels(mf, judge):
    """The eigenvalues of the Fock matrix that `judge` builds for the density returned."""
    levels = judge.eig(judge.get_fock(dm=mf.make_rdm1()), mf.get_ovlp())[0]
    limit = mf.conv_tol_grad or mf.conv_tol**0.5  # a tenth of it may be left by a spared build
    assert_close(np.sort(mf.mo_energy), np.sort(levels), max(limit / 10, 1e-7))


SETUPS = {
    "unrestricted": lambda: water("UKS", **CATION),
    "restricted open shell": lambda: water("ROKS", **CATION),
    "symmetry": lambda: water(atom="O 0 0 0; H 0 .8 .6; H 0 -.8 .6", symmetry=True),
    "level shift": lambda: water().set(level_shift=0.3),
    "damping": lambda: water().set(damp=0.5, diis_start_cycle=4),
    "no DIIS": lambda: water(xc="pbe0", basis="sto-3g").set(diis=False),
    "short, damped DIIS": lambda: water().set(diis_space=4, diis_space_rollback=2, diis_damp=0.1),
    # Only the free energy is stationary, so the energy needs a small gradient.
    "smearing": lambda: water().smearing(sigma=0.05).set(conv_tol_grad=1e-8),
    "solvent": lambda: with_solvent(water()),
    "charges": lambda: qmmm.mm_charge(water(), [(3.0, 0.5, 0.0)], [0.5]),
    "fitted, range-separated": lambda: water(xc="camb3lyp").density_fit(),
}


@pytest.mark.parametrize("name", SETUPS)
def test_it_reaches_the_same_state(name):
    ours, theirs = gvfmm.attach(SETUPS[name]()), gvfmm.attach(SETUPS[name](), coarse=False)
    counts = run_counting(ours)
    assert counts["coarse"] > counts["fine"] > 0 and not counts["handed over"]
    assert run_counting(theirs)["coarse"] == 0 and ours.converged and theirs.converged
    assert_close(ours.e_tot, theirs.e_tot, 1e-8)
    assert_close(ours.mo_energy, theirs.mo_energy, 1e-4)
    assert_own_energy(ours)
    assert_own_levels(ours, theirs)
    gradient = ours.get_grad(ours.mo_coeff, ours.mo_occ, ours.get_fock())
    assert np.linalg.norm(gradient) < (3e-5 if ours.level_shift else 1e-5)  # PySCF's tests
    assert ours.scf_summary.keys() == theirs.scf_summary.keys()


def test_empty_orbitals_that_the_test_of_convergence_cannot_see():
    plain = mean_field("RKS", "scan", atom="He 0 0 0; He 0 0 3", basis="aug-cc-pvtz")
    plain.grids.level = 3
    ours = gvfmm.attach(plain)
    assert run_counting(ours)["coarse"]
    assert_own_levels(ours, plain)
    assert_close(ours.mo_energy[2], plain.run(conv_tol=1e-12).mo_energy[2], 1e-4)  # the LUMO


class InAWell(dft.rks.RKS):
    """With a potential that is tabulated once on the grid."""

    table = None

    def get_veff(self, mol=None, dm=None, *args, **kwargs):
        veff = super().get_veff(mol, dm, *args, **kwargs)
        if self.table is None:
            self.table = 0.01 * np.linalg.norm(self.grids.coords, axis=1)
        values = self._numint.eval_ao(self.mol, self.grids.coords)
        well = values.T @ (values * (self.table * self.grids.weights)[:, None])
        return lib.tag_array(veff + well, ecoul=veff.ecoul, exc=veff.exc + np.vdot(well, dm))


def test_a_subclass_may_tabulate_on_the_grid():
    expected = water().view(InAWell).kernel()
    assert expected > water().kernel() + 0.05
    assert_close(gvfmm.attach(water().view(InAWell)).kernel(), expected, 1e-8)


@pytest.mark.parametrize("name", ["get_veff", "get_j", "energy_elec", "energy_tot", "nr_rks"])
def test_your_own_code_sees_only_your_operator(name):
    ours, plain, seen = gvfmm.attach(water()), water().run(), []
    owner = ours._numint if name == "nr_rks" else ours
    theirs = getattr(owner, name)

    def yours(*args, **kwargs):
        value = theirs(*args, **kwargs)
        seen.append((len(ours.grids.weights), args, copy.deepcopy(value)))
        return value

    setattr(owner, name, yours)
    assert_close(ours.kernel(), plain.e_tot, 1e-8)
    assert {points for points, _, _ in seen} == {len(plain.grids.weights)}
    _, args, value = seen[1]
    if name.startswith("get_"):
        assert_close(value, getattr(plain, name)(*args[:2]))
    elif name.startswith("energy_"):
        assert_close(value, getattr(plain, name)(args[0]))


LEFT_TO_PYSCF = {
    **{f"{n} cycles": lambda mf, n=n: mf.set(max_cycle=n) for n in (0, 1, 2)},
    "newton": lambda mf: mf.newton(),
    "ADIIS": lambda mf: mf.set(DIIS=scf.ADIIS),
    "a DIIS object": lambda mf: mf.set(diis=scf.CDIIS(mf)),
    "own test": lambda mf: mf.set(check_convergence=lambda names: names["cycle"] == 2),
    "addon": scf.addons.dynamic_level_shift_,
    "a coarse grid": lambda mf: mf.set(grids=mf.grids.set(level=0)),
}


@pytest.mark.parametrize("name", LEFT_TO_PYSCF)
def test_elsewhere_the_iterations_are_pyscf_s(name):
    ours, theirs = (LEFT_TO_PYSCF[name](gvfmm.attach(water(), coarse=on)) for on in (True, False))
    assert run_counting(ours)["coarse"] == 0
    assert_close(ours.e_tot, theirs.kernel(), 1e-11)


def test_a_callback_gets_pyscf_s_names_and_the_user_s_potential(tmp_path):
    seen, theirs, plain = [], [], water()

    def look(names):
        seen.append(names)
        if names["cycle"] == 1:
            assert_close(names["mf"].get_veff(dm=names["dm"]), plain.get_veff(dm=names["dm"]))

    ours = gvfmm.attach(water()).run(callback=look, chkfile=str(tmp_path / "run.chk"))
    plain.run(callback=lambda names: theirs.append(set(names)), max_cycle=1)
    unimportant = {"cput0", "cput1", "kwargs", "callback", "conv_check", "dump_chk", "dm0"}
    assert seen[0].keys() == theirs[0] - unimportant
    assert [names["cycle"] for names in seen] == list(range(ours.cycles))
    assert [names["scf_conv"] for names in seen] == [False] * (ours.cycles - 1) + [True]
    assert scf.chkfile.load(ours.chkfile, "scf/e_tot") == seen[-1]["e_tot"] == ours.e_tot


def test_an_exception_leaves_no_coarse_setting_behind(monkeypatch):
    ours, expected = gvfmm.attach(water()), water().kernel()
    grids, numint, get_j, calls = ours.grids, ours._numint, gvfmm.Coulomb.get_j, iter(range(99))
    monkeypatch.setattr(gvfmm.Coulomb, "get_j", lambda *a: get_j(*a) if next(calls) != 2 else 1 / 0)
    with pytest.raises(ZeroDivisionError):
        ours.kernel()
    assert ours.grids is grids and ours._numint is numint
    assert_close(pickle.loads(pickle.dumps(ours)).kernel(), expected, 1e-8)


def test_restarts_and_scanners():
    ours = gvfmm.attach(water()).run()
    again = gvfmm.attach(water())
    run_counting(again, ours.make_rdm1())
    assert again.converged and again.cycles <= 2
    assert_close(again.e_tot, ours.e_tot, 1e-9)
    moved = water(atom="O 0 0 0; H 0 0 1.1; H 0 1 -0.2")
    assert_close(ours.as_scanner()(moved.mol), moved.kernel(), 1e-8)


def test_a_useless_coarse_grid_costs_only_cycles(monkeypatch):
    monkeypatch.setattr("gvfmm.terms.functional.POINTS", ((3, 14),) * 6)
    ours = gvfmm.attach(water())
    assert run_counting(ours)["fine"] > 3
    assert_close(ours.e_tot, water().kernel(), 1e-8)


@pytest.mark.parametrize(
    ("gradients", "stalls"),
    [([1] + [2] * 10, True), (0.9 ** np.arange(50), False), ([1, 2, 3, 4, 0.5] + [1] * 9, False)],
)
def test_a_stall_is_ten_cycles_without_progress(gradients, stalls):
    assert any(map(schedule.Schedule(3, 1e-5).has_stalled, gradients)) == stalls


@pytest.mark.parametrize(("at", "afresh"), [(0.1, True), (1e-4, False)])
def test_after_a_stall_the_fine_operator_goes_on(at, afresh, monkeypatch):
    monkeypatch.setattr(schedule.Schedule, "has_stalled", lambda _, gradient: gradient < at)
    ours, plain = gvfmm.attach(water()), water().run()
    assert run_counting(ours)["handed over"] and ours.converged
    assert ours.cycles == plain.cycles if afresh else ours.cycles < plain.cycles
    assert_close(ours.e_tot, plain.e_tot, 1e-8)


def test_an_unconverged_energy_is_still_the_user_s():
    ours = gvfmm.attach(water(xc="lda", basis="sto-3g")).set(conv_tol=0, max_cycle=20)
    assert run_counting(ours)["coarse"] and not ours.converged and ours.cycles == 20
    assert_own_energy(ours)


def test_exchange_and_solvent_are_computed_once_for_each_density(monkeypatch):
    ours, calls = gvfmm.attach(with_solvent(water(xc="b3lyp"))), []
    for owner, name in (scf.hf, "dot_eri_dm"), (Cavity, "charges"):
        f = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *a, f=f, name=name: calls.append(name) or f(*a))
    assert run_counting(ours)["fine"]
    assert calls.count("dot_eri_dm") == calls.count("charges") == ours.cycles + 1


@pytest.mark.parametrize("on_disk", [False, True])
def test_a_shifted_history_is_the_history_of_shifted_matrices(on_disk, monkeypatch):
    monkeypatch.setattr("pyscf.lib.diis.INCORE_SIZE", 0 if on_disk else 100)
    matrices = np.random.default_rng(0).normal(size=(7, 6, 6))
    d, change, *focks, last = matrices + matrices.swapaxes(1, 2)
    s, shifted, direct = np.eye(6), CDIIS(Corth=np.eye(6)), scf.CDIIS(Corth=np.eye(6))
    shifted.space = direct.space = 3
    for fock in focks:
        shifted.update(s, d, fock)
        direct.update(s, d, fock + change)
    shifted.shift(s, d, change)
    assert_close(shifted.update(s, d, last), direct.update(s, d, last), 1e-10)


def test_coarse_is_true_or_false():
    with pytest.raises(TypeError, match="coarse must be True or False"):
        gvfmm.attach(water(), coarse="yes")


def test_a_pickle_from_before_the_scheme_runs_as_it_did():
    """Of `attach(water()).run()`, made by gvfmm 0.2.0."""
    old = pickle.loads((Path(__file__).parent / "samples/mean-field-0.2.0.pickle").read_bytes())
    energy = old.e_tot
    assert run_counting(old.set(mo_coeff=None))["coarse"] == 0 and old.converged
    assert_close(old.e_tot, energy, 1e-9)
    assert_close(old.Gradients().kernel(), water().run().Gradients().kernel(), 1e-6)
    assert run_counting(gvfmm.attach(old).set(mo_coeff=None))["coarse"]
