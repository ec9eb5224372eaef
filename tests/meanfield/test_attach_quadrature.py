"""What `attach` takes over beyond J, and what it hands back to PySCF."""

import io
import pickle
from pathlib import Path

import numpy as np
import pytest
from meanfield_cases import CATION, WATER, assert_close, mean_field
from pyscf import dft, qmmm, scf
from pyscf.dft import gen_grid, numint, radi
from pyscf.grad import rhf as rhf_gradients

import gvfmm
from gvfmm.xc import Quadrature

SAMPLE = Path(__file__).parent / "samples" / "gradients-0.1.0.pickle"


@pytest.fixture
def integrals(monkeypatch):
    """The densities that reach our quadrature."""
    seen, xc = [], Quadrature.xc
    monkeypatch.setattr(Quadrature, "xc", lambda q, *args: seen.append(args[-1]) or xc(q, *args))
    return seen


def log_of(job):
    log = io.StringIO()
    job.copy().set(verbose=4, stdout=log).dump_flags()
    return log.getvalue()


def energy_and_gradient(mf):
    return np.append(mf.run(conv_tol=1e-11).e_tot, mf.Gradients().kernel())


@pytest.mark.parametrize(
    ("kind", "xc", "options"),
    [("RKS", "pbe", {}), ("UKS", "tpss", CATION), ("ROKS", "lda", CATION)],
)
@pytest.mark.parametrize("cutoff", [0, 1e-7], ids=["whole", "pruned"])
def test_pyscf_s_slow_steps_are_never_reached(kind, xc, options, cutoff, monkeypatch):
    plain = mean_field(kind, xc, **options).set(small_rho_cutoff=cutoff)
    ours = gvfmm.attach(plain)
    expected = energy_and_gradient(plain)
    for module, name in [
        (gen_grid, "get_partition"),
        (gen_grid, "make_screen_index"),
        (numint.NumInt, "nr_rks"),
        (numint.NumInt, "nr_uks"),
        (numint.NumInt, "get_rho"),
        (rhf_gradients, "get_hcore"),
    ]:
        monkeypatch.delattr(module, name)
    assert_close(energy_and_gradient(ours), expected)
    monkeypatch.undo()
    for name in ("coords", "weights", "non0tab", "screen_index"):
        assert_close(getattr(ours.grids, name), getattr(plain.grids, name), 1e-9)
    assert "Grid weights from gvfmm\nXC quadrature from gvfmm\n" in log_of(ours)
    assert "attraction from gvfmm\nGradient of XC from gvfmm\n" in log_of(ours.Gradients())


def test_without_the_quadrature_only_j_is_ours(integrals, builds):
    ours = gvfmm.attach(gvfmm.attach(mean_field("RKS", "pbe")), quadrature=False)
    assert_close(energy_and_gradient(ours), energy_and_gradient(mean_field("RKS", "pbe")))
    assert builds and not integrals
    assert (type(ours.grids), type(ours._numint)) == (gen_grid.Grids, numint.NumInt)
    for part in ("Grid weights", "XC quadrature"):
        assert f"{part} from PySCF, for quadrature=False" in log_of(ours)
    with pytest.raises(TypeError, match="True or False"):
        gvfmm.attach(ours, quadrature="no")


class Halved(numint.NumInt):
    def eval_xc_eff(self, *args, **kwargs):
        return [None if x is None else x / 2 for x in super().eval_xc_eff(*args, **kwargs)]


def with_grids(**settings):
    return lambda mf: mf.grids.set(**settings) and mf


def with_points_of_your_own(mf):
    grids = dft.Grids(mf.mol).set(level=0).build()
    mf.grids.coords, mf.grids.weights = grids.coords + 0.01, grids.weights
    return mf


SETTINGS = {  # the change, and whether the quadrature stays ours
    "own numint": (lambda mf: mf.set(_numint=Halved()), False),
    "define_xc_": (lambda mf: mf.define_xc_("0.9*slater", "LDA"), False),
    "exchange only": (lambda mf: mf.set(xc="hf"), False),
    "omega": (lambda mf: mf.set(xc="wb97x", omega=0.2), True),
    "new grids": (lambda mf: mf.set(grids=dft.Grids(mf.mol).set(atom_grid=(20, 50))), True),
    "own points": (with_points_of_your_own, True),
    "stratmann": (with_grids(becke_scheme=gen_grid.stratmann, radi_method=radi.delley), True),
    "laqua": (with_grids(becke_scheme=gen_grid.becke_lko), True),
    "own scheme": (with_grids(becke_scheme=lambda g: 1.5 * g - 0.5 * g**3), True),
}


@pytest.mark.parametrize("name", SETTINGS)
def test_settings_made_before_or_after(name, integrals):
    change, stays_ours = SETTINGS[name]
    expected = energy_and_gradient(change(mean_field("RKS", "pbe")))
    plain = mean_field("RKS", "pbe")
    for ours in (change(gvfmm.attach(plain)), gvfmm.attach(change(plain))):
        integrals.clear()
        assert_close(energy_and_gradient(ours), expected)
        assert bool(integrals) == stays_ours == ("XC quadrature from gvfmm" in log_of(ours))


@pytest.mark.parametrize(("kind", "options"), [("RKS", {}), ("UKS", CATION)])
def test_a_meta_gga_from_xcfun(kind, options, integrals, monkeypatch):
    monkeypatch.setattr(numint.NumInt, "libxc", pytest.importorskip("pyscf.dft.xcfun"))
    plain = mean_field(kind, "tpss", **options)
    assert_close(energy_and_gradient(gvfmm.attach(plain)), energy_and_gradient(plain))
    assert integrals


def test_vv10_on_a_grid_of_its_own(integrals):
    plain = mean_field("RKS", "b97m-v")
    plain.nlcgrids.set(atom_grid=(10, 14), prune=None)
    ours = gvfmm.attach(plain)
    assert_close(energy_and_gradient(ours), energy_and_gradient(plain))
    assert integrals and "VV10 from gvfmm" in log_of(ours)


def test_other_densities_go_to_pyscf(integrals):
    plain = mean_field("RKS", "pbe")
    ours, dm = gvfmm.attach(plain), np.asarray(plain.get_init_guess())
    twist = np.triu(dm, 1) / 50
    for other in (dm + twist, dm + 1j * (twist - twist.T), np.array([dm, 0.5 * dm])):
        assert_close(ours.get_veff(dm=other, hermi=0), plain.get_veff(dm=other, hermi=0))
    assert not integrals


def test_a_timed_nr_rks_is_still_ours(integrals):
    ours = gvfmm.attach(mean_field("RKS", "pbe"))
    nr_rks = ours._numint.nr_rks
    ours._numint.nr_rks = lambda *args, **kwargs: nr_rks(*args, **kwargs)
    assert ours.run().converged and integrals


def test_a_grid_that_changes_gets_a_new_plan():
    plain = mean_field("RKS", "pbe")
    ours, dm = gvfmm.attach(plain), plain.get_init_guess()
    for change in (
        lambda grids: None,
        lambda grids: np.multiply(grids.weights, 0.9, out=grids.weights),
        lambda grids: np.add(grids.coords, 0.01, out=grids.coords),
        lambda grids: grids.set(level=1),
    ):
        for mf in (plain, ours):
            change(mf.grids)
            mf.grids.non0tab = None
        assert_close(ours.get_veff(dm=dm), plain.get_veff(dm=dm))


@pytest.mark.parametrize(
    "derive",
    [
        lambda mf: mf.to_uks(),
        lambda mf: mf.newton(),
        lambda mf: mf.as_scanner(),
        lambda mf: mf.density_fit(),
        lambda mf: mf.to_hf().to_ks("pbe").set(grids=mf.grids),
        lambda mf: pickle.loads(pickle.dumps(mf)),
    ],
)
def test_derived_objects_keep_the_quadrature(derive, integrals):
    ours = gvfmm.attach(mean_field("RKS", "pbe")).run()
    integrals.clear()
    assert_close(derive(ours).kernel(), ours.e_tot)
    assert integrals


def test_a_pickle_of_release_0_1_0_opens_as_it_was(integrals):
    gradients = pickle.loads(SAMPLE.read_bytes())  # of attach(RKS, 1e-9), run, then Gradients()
    energy, stored = gradients.base.e_tot, gradients.de.copy()
    assert gradients.base.coulomb.method.tol == 1e-9
    assert_close(gradients.base.kernel(), energy, 1e-9)
    assert_close(gradients.kernel(), stored)
    assert not integrals
    assert_close(gvfmm.attach(gradients.base).kernel(), energy)
    assert integrals


@pytest.mark.parametrize(
    ("options", "radii"),
    [
        ({}, [0.8, 1.5, 0.3]),
        ({"atom": WATER + "; ghost-O 0 0 2", "cart": True, "basis": "6-31g*"}, None),
        ({"atom": "Br 0 0 0; H 0.1 0 1.4", "nucmod": "gaussian"}, None),
        ({"basis": "gth-szv", "pseudo": "gth-pade"}, None),
    ],
    ids=["gaussian charges", "ghost", "finite nuclei", "pseudopotential"],
)
def test_the_pull_of_nuclei_and_charges(options, radii):
    places, charges = [(2.0, 0.5, 0.0), (0, -1, 2), (9, 9, 9)], [0.5, -0.8, 0]
    plain = qmmm.mm_charge(mean_field("RKS", "lda", **options), places, charges, radii).run()
    ours = gvfmm.attach(plain).set(_eri=None, conv_tol_grad=0)  # so the forces are held to `tol`
    assert_close(ours.Gradients().kernel(), plain.Gradients().kernel())


@pytest.mark.parametrize(
    ("options", "radius", "wrap", "source"),
    [
        ({"atom": "I 0 0 0; H 0 0 1.6; ghost-H 1 1 1", "ecp": {"I": "lanl2dz"}}, 0, None, "gvfmm"),
        ({"nucmod": "gaussian"}, 0, None, "PySCF"),
        ({}, 1.5, None, "PySCF"),
        ({}, 0, lambda mf: mf.x2c(), "PySCF"),
    ],
    ids=["points", "finite nuclei", "gaussian charges", "x2c"],
)
def test_the_core_hamiltonian_among_many_charges(options, radius, wrap, source, monkeypatch):
    places, charges = np.split(np.random.default_rng(0).uniform(-4, 4, (60, 4)), [3], axis=1)

    def embed(mf):
        return qmmm.mm_charge(mf, places, charges[:, 0], np.full(60, radius) if radius else None)

    plain = (wrap or (lambda mf: mf))(mean_field("RHF", **options))
    expected = embed(plain).get_hcore()
    if source == "gvfmm":
        monkeypatch.delattr(scf.hf, "get_hcore")
    for ours in (embed(gvfmm.attach(plain)), gvfmm.attach(embed(plain))):
        assert_close(ours.get_hcore(), expected, 1e-10)
        assert f"Nuclear attraction from {source}" in log_of(ours)


def test_a_core_hamiltonian_of_your_own_is_differentiated():
    plain = mean_field("RHF").run()
    both = plain.Gradients(), gvfmm.attach(plain).set(_eri=None).Gradients()
    for gradients in both:
        gradients.get_hcore = lambda mol: 0.5 * rhf_gradients.get_hcore(mol)
    assert_close(*(gradients.kernel() for gradients in both))


@pytest.mark.parametrize(("kind", "options"), [("RHF", {}), ("UHF", CATION), ("ROHF", CATION)])
def test_diis_takes_the_same_steps(kind, options):
    plain = mean_field(kind, **options).set(max_cycle=4)
    assert_close(gvfmm.attach(plain).run().make_rdm1(), plain.run().make_rdm1())
