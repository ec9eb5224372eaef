"""Whatever has moved a molecule or changed a solvent, a result is that of a fresh calculation."""

import numpy as np
import pytest
from meanfield_cases import assert_close, mean_field
from pyscf.geomopt.geometric_solver import optimize
from pyscf.sgx import sgx_fit

import gvfmm

MOVED = "O 0 0 0; H 0 0 1.1; H 0 1 -0.2"


def solvated(mf, model="PCM", **settings):
    mf = getattr(mf, model)()
    mf.with_solvent.set(**{"lebedev_order": 11} | settings)
    return mf


def seminumerical(mf):
    mf = sgx_fit(mf, pjs=True)
    mf.with_df.set(grids_level_i=0, grids_level_f=0)
    return mf


WRAPPERS = {
    "grid and stored integrals": lambda mf: mf,
    "fit, x2c and solvent": lambda mf: solvated(mf.density_fit().x2c()),
    "solvent over newton": lambda mf: solvated(mf.newton()),
    "sgx_fit under newton": lambda mf: seminumerical(mf).newton(),
}


def water(wrap=lambda mf: mf, **options):
    plain = mean_field("RKS", "pbe0", basis="sto-3g", **options)
    return wrap(plain.set(conv_tol=1e-11, conv_tol_grad=1e-6))


def results(mf):
    return np.append(mf.e_tot, mf.Gradients().kernel())


def test_an_optimiser_leaves_the_mean_field_where_it_was(monkeypatch):
    monkeypatch.setattr("logging.config.fileConfig", lambda *_, **__: None)  # geomeTRIC's
    ours, plain = gvfmm.attach(water()).run(), water().run()
    assert np.abs(optimize(ours, maxsteps=2).atom_coords() - ours.mol.atom_coords()).max() > 0.02
    assert_close(ours.grids.coords, plain.grids.coords, 0)
    assert_close(ours.kernel(), plain.e_tot)


@pytest.mark.parametrize("wrap", WRAPPERS.values(), ids=WRAPPERS)
def test_another_mean_field_that_moves_the_shared_parts(wrap):
    ours, moved = gvfmm.attach(water(wrap)).run(), water(atom=MOVED).mol
    expected = results(ours)
    ours.Gradients().as_scanner()(moved)
    assert_close(results(ours), expected, 1e-9)
    if not ours.istype("_CIAH_SOSCF"):  # whose copies share the inner mean field
        ours.copy().reset(moved).run()
        assert_close(results(ours), expected, 1e-8)
        ours.copy().reset(moved).run()
    assert_close(results(ours.run()), expected, 1e-6)


@pytest.mark.parametrize("quadrature", [True, False])
def test_a_solvent_comes_back_from_a_scanner(quadrature):
    ours = gvfmm.attach(water(solvated), quadrature=quadrature).run()
    expected, excited = results(ours), ours.TDA(equilibrium_solvation=True).set(conv_tol=1e-7)
    energies = excited.run().e
    ours.as_scanner()(MOVED)
    assert_close(excited.run().e, energies)
    ours.as_scanner()(MOVED)
    assert_close(results(ours), expected, 1e-8)


@pytest.mark.parametrize(
    "method", [lambda mf: mf.MP2(), lambda mf: mf.CASCI(2, 2)], ids=["MP2", "CASCI"]
)
def test_correlated_methods_still_steer_the_solvent_of_their_scanners(method):
    def energies(attach):
        job = method(solvated(attach(mean_field("RHF", basis="sto-3g"))).run()).run()
        return job.e_tot, job.as_scanner()(MOVED)

    assert_close(energies(gvfmm.attach), energies(lambda mf: mf))


def test_a_scanner_before_attach():
    plain = water(solvated).run()
    plain.as_scanner()(MOVED)
    assert_close(gvfmm.attach(plain).kernel(), plain.e_tot)


@pytest.mark.parametrize("wrap", WRAPPERS.values(), ids=WRAPPERS)
def test_a_molecule_changed_in_place_or_reset(wrap):
    fresh = gvfmm.attach(water(wrap, atom=MOVED)).run()
    changed, reset = (gvfmm.attach(water(wrap)).run() for _ in range(2))
    changed.mol.set_geom_(MOVED)
    for ours in (changed, reset.reset(fresh.mol)):
        assert_close(results(ours.run()), results(fresh), 1e-6)


def test_a_grid_borrowed_from_another_molecule_is_kept():
    plain = water().set(grids=water(atom=MOVED).grids.build())
    assert_close(gvfmm.attach(plain).kernel(), plain.kernel())
    assert abs(plain.e_tot - water().kernel()) > 1e-3


@pytest.mark.parametrize("attached", ["before", "after", "J alone"])
@pytest.mark.parametrize(
    ("model", "first", "change"),
    [
        ("PCM", {}, {"method": "IEF-PCM"}),
        ("PCM", {"method": "COSMO"}, {"eps": 3.0}),
        ("PCM", {}, {"lebedev_order": 7}),
        ("PCM", {}, {"vdw_scale": 1.4}),
        ("SMD", {"solvent": "water"}, {"eps": 3.0}),
    ],
    ids=["method", "eps", "points", "radii", "SMD"],
)
def test_a_solvent_changed_after_a_run(model, first, change, attached):
    def make(settings):
        return solvated(mean_field("RHF", basis="sto-3g"), model, **settings).set(conv_tol=1e-11)

    mf = make(first)
    if attached != "after":
        mf = gvfmm.attach(mf, quadrature=attached == "before")
    mf.run().with_solvent.set(**change)
    ours = gvfmm.attach(mf) if attached == "after" else mf
    assert_close(results(ours.run()), results(make(first | change).run()), 1e-6)
