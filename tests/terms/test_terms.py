"""Each term's answers against differences of its own energy, and a new term from the manual."""

import re
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from pyscf import dft, gto, qmmm, scf
from pyscf.dft import rkspu, ukspu

import gvfmm
from gvfmm.meanfield import choice, terms
from gvfmm.meanfield.forces import choose_for_forces, request_for
from gvfmm.terms import Channel, Coarsening, trace

WATER = np.array([[0.04, 0, 0.22], [0, 1.43, -0.89], [0.19, -1.51, -0.89]])
ERROR = 1e-10


def water(places=WATER, ion=0, basis="3-21g"):
    atoms = list(zip("OHH", places, strict=True))
    return gto.M(atom=atoms, unit="bohr", basis=basis, charge=ion, spin=ion, verbose=0)


def fixed_grids(mf):
    """The forces of the functional leave its grid in place.

    VV10 jumps where a point's density crosses its cutoff, so it gets only the inner points.
    """
    grids = dft.Grids(water()).set(atom_grid=(25, 86)).build()
    inner = np.linalg.norm(grids.coords, axis=1) < 4
    mf.grids.coords, mf.grids.weights = grids.coords, grids.weights
    mf.nlcgrids.coords, mf.nlcgrids.weights = grids.coords[inner], grids.weights[inner]
    return mf


def solvated(mf, **settings):
    mf = mf.PCM()
    mf.with_solvent.set(lebedev_order=11, **settings)
    return mf


def seminumerical(mol):
    mf = gvfmm.attach(fixed_grids(dft.KS(mol, xc="camb3lyp")), exchange="seminumerical")
    mf.with_df.set(grids_level_i=0, grids_level_f=0)
    return mf


def with_u(mol):
    kind = ukspu.UKSpU if mol.spin else rkspu.RKSpU
    return fixed_grids(kind(mol, "lda", ["O 2p"], [4.0]))


TERMS = {  # a mean field, and the name of its term
    "core": (lambda mol: qmmm.mm_charge(scf.HF(mol), [(2, 1, 0)], [0.5], [0.9]), "one-electron"),
    "X2C": (lambda mol: scf.HF(mol).x2c(), "one-electron"),
    "J": (lambda mol: scf.HF(mol).set(max_memory=0), "J"),
    "stored J": (scf.HF, "J"),
    "exact K": (lambda mol: fixed_grids(dft.KS(mol, xc="camb3lyp")), "K"),
    "K on a grid": (seminumerical, "K"),
    "functional": (lambda mol: fixed_grids(dft.KS(mol, xc="tpss")), "exchange-correlation"),
    "PySCF's functional": (
        lambda mol: gvfmm.attach(fixed_grids(dft.KS(mol, xc="pbe")), quadrature=False),
        "exchange-correlation",
    ),
    "VV10": (lambda mol: fixed_grids(dft.KS(mol, xc="pbe")).set(nlc="vv10"), "VV10"),
    "solvent": (lambda mol: solvated(scf.HF(mol), method="IEF-PCM", eps=5.0), "solvent"),
    "U": (with_u, "U"),
}


def term_at(name, places, ion, for_forces=False):
    make, wanted = TERMS[name]
    mf = make(water(places, ion))
    mf = mf if hasattr(mf, "coulomb") else gvfmm.attach(mf)
    request = terms.Request(mf, choice.choose(mf))
    if for_forces:
        request = request_for(gradients := mf.Gradients(), choose_for_forces(gradients))
    return next(t for t in [terms.core(request), *terms.interactions(request)] if t.name == wanted)


@pytest.fixture(scope="module", params=[0, 1], ids=["closed", "open"])
def state(request):
    """The ion's charge, a density, and the change in it from a small rotation of the orbitals."""
    mf = scf.HF(water(ion=request.param)).run()
    turn = np.random.default_rng(0).normal(size=(mf.mol.nao,) * 2) / 50
    other = mf.make_rdm1(mf.mo_coeff + mf.mo_coeff @ (turn - turn.T), mf.mo_occ)
    return request.param, np.array(mf.make_rdm1()), np.array(other - mf.make_rdm1())


@pytest.mark.parametrize("name", TERMS)
def test_the_potential_and_the_response_are_derivatives_of_the_energy(name, state):
    ion, dm, change = state
    term, step = term_at(name, WATER, ion), 1e-3
    here = term.potential(dm, ERROR)
    ahead, behind = (term.potential(dm + h * change, ERROR, here) for h in (step, -step))
    slope = (ahead.energy - behind.energy) / (2 * step)
    assert slope == pytest.approx(trace(change, here.matrix), abs=1e-7) and abs(slope) > 1e-5
    assert ahead.energy == pytest.approx(term.potential(dm + step * change, ERROR).energy, abs=1e-9)
    respond = term.response(dm, Channel(hermi=1), ERROR)
    expected = trace(change, ahead.matrix - behind.matrix) / (2 * step)
    found = trace(change, respond(change)) if respond else 0.0
    assert found == pytest.approx(expected, rel=1e-4, abs=1e-9)


@pytest.mark.parametrize("name", TERMS)
def test_the_gradient_between_two_densities(name, state):
    ion, dm, change = state
    direction, step = np.random.default_rng(1).normal(size=WATER.shape) / 3, 3e-4
    ends = [term_at(name, WATER + h * direction, ion).potential(dm, ERROR) for h in (step, -step)]
    term = term_at(name, WATER, ion, for_forces=True)
    for other in (dm, dm + change):
        ahead, behind = (end.energy + trace(other - dm, end.matrix) for end in ends)
        found = np.vdot(term.gradient(dm, ERROR, other), direction)
        assert found == pytest.approx((ahead - behind) / (2 * step), abs=3e-7)
    assert term.system.clock.calls[f"forces of {term.name}"] == 2


@pytest.mark.parametrize("wanted", ["J", "K", "exchange-correlation", "VV10"])
def test_a_coarse_form_follows_the_changes(wanted, state):
    ion, dm, change = state
    mf = gvfmm.attach(dft.KS(water(ion=ion), xc="wb97x-v"), exchange="seminumerical")
    mf.nlcgrids.level = 1
    fine = next(
        t for t in terms.interactions(terms.Request(mf, choice.choose(mf))) if t.name == wanted
    )
    coarse = fine.coarse(Coarsening(mf.mol, mf.check_linear_dependency(mf.get_ovlp()), 1))
    changes = []
    for term in (fine, coarse):
        here = term.potential(dm, 1e-8)
        changes.append(term.potential(dm + change, 1e-8, here).matrix - here.matrix)
    assert np.linalg.norm(changes[1] - changes[0]) < 0.03 * np.linalg.norm(changes[0])


@pytest.mark.parametrize(
    "make",
    [
        lambda mol: scf.RHF(mol),
        lambda mol: solvated(dft.RKS(mol, xc="pbe0")).density_fit(),
        lambda mol: dft.RKS(mol, xc="pbe").newton(),
    ],
    ids=["Hartree-Fock", "wrapped", "newton"],
)
def test_the_manual_s_new_term(make, monkeypatch):
    page = (Path(__file__).parents[2] / "docs/architecture.md").read_text(encoding="utf-8")
    source = re.search(r"### Adding a term.*?```python\n(.*?)```", page, re.S)[1]
    exec(source, names := {"__name__": __name__})
    monkeypatch.setattr(terms, "INTERACTIONS", [*terms.INTERACTIONS, names["field"]])
    monkeypatch.setattr(choice, "FEWEST_FUNCTIONS", 0)
    strength = np.array([0.01, -0.02, 0.03])

    def in_the_core_hamiltonian(places):
        mf = make(mol := water(places)).set(conv_tol=1e-11)
        hcore = mf.get_hcore() + np.tensordot(strength, mol.intor("int1e_r"), 1)
        vars(mf).get("_scf", mf).get_hcore = lambda *_: hcore
        return gvfmm.attach(mf).kernel()

    plain = make(water()).set(conv_tol=1e-11, field=strength)
    vars(plain).get("_scf", plain).field = strength
    mf = gvfmm.attach(plain).run()
    assert mf.e_tot == pytest.approx(in_the_core_hamiltonian(WATER), abs=1e-8)
    assert mf.seconds["field"] > 0
    direction = np.random.default_rng(2).normal(size=WATER.shape) / 3
    ahead, behind = (in_the_core_hamiltonian(WATER + h * direction) for h in (5e-4, -5e-4))
    gradient = mf.Gradients().set(grid_response=True).kernel()
    assert np.vdot(gradient, direction) == pytest.approx((ahead - behind) / 1e-3, abs=1e-6)


def test_threads_on_one_mean_field_each_get_their_own_matrices():
    mf = seminumerical(water(basis="def2-svp")).build()
    dms = [scale * np.array(mf.get_init_guess()) for scale in (0.5, 1.0, 1.5, 2.0)]

    def matrices(dm):
        return np.array([mf.get_veff(dm=dm), *mf.get_jk(dm=dm), mf.get_k(dm=dm, omega=0.3)])

    expected, before = list(map(matrices, dms)), (dict(vars(mf)), dict(vars(mf.with_df)))
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(matrices, 3 * dms))
    np.testing.assert_allclose(found, 3 * expected, rtol=0, atol=1e-12)
    assert (vars(mf).keys(), vars(mf.with_df).keys()) == tuple(state.keys() for state in before)


def test_nothing_below_the_adapter_knows_a_mean_field():
    library = Path(gvfmm.__file__).parent
    below = [path for path in library.rglob("*.py") if path.parent.name in ("solver", "terms")]
    assert len(below) > 15
    for path in below:
        assert not re.search(r"\bmf\b|temporary_env", path.read_text(encoding="utf-8")), path
