"""`mf.Gradients()` against plain PySCF's, on the same orbitals."""

import pytest
from meanfield_cases import WATER, assert_close, mean_field
from pyscf import gto, hessian, qmmm, scf
from pyscf.grad import ghf, gks, rohf, roks  # noqa: F401  (they install Gradients)
from pyscf.grad import rhf as rhf_gradients

import gvfmm
from gvfmm.meanfield.gradients import with_our_gradient


def attached(plain, **options):
    """Our twin of a mean field that has run, without the integrals that PySCF stored."""
    return gvfmm.attach(plain, **options).set(_eri=None)


def forbid_pyscf_derivative_j(monkeypatch):
    monkeypatch.delattr(rhf_gradients, "get_j")
    monkeypatch.delattr(rhf_gradients, "get_jk")


@pytest.mark.parametrize(
    ("kind", "xc", "options"),
    [
        ("RHF", None, {}),
        ("UHF", None, {"charge": 1, "spin": 1}),
        ("ROHF", None, {"charge": 1, "spin": 1}),
        ("GHF", None, {}),
        ("RKS", "lda,vwn", {"atom": WATER + "; ghost-H 0 0 2"}),
        ("RKS", "camb3lyp", {"atom": "N 0 0 0; N 0 0 1.2", "symmetry": True}),
        ("RKS", "pbe", {"atom": "I 0 0 0; H 0 0 1.7", "basis": "lanl2dz", "ecp": {"I": "lanl2dz"}}),
        ("UKS", "b3lyp", {"charge": 1, "spin": 1}),
        ("ROKS", "pbe", {"charge": 1, "spin": 1}),
        ("GKS", "lda,vwn", {}),
    ],
)
def test_every_class(kind, xc, options, monkeypatch):
    plain = mean_field(kind, xc, **options).run()
    expected = plain.Gradients().kernel()
    forbid_pyscf_derivative_j(monkeypatch)
    assert_close(attached(plain).Gradients().kernel(), expected)
    assert_close(attached(plain).nuc_grad_method().kernel(), expected)


@pytest.mark.parametrize("cart", [False, True])
def test_through_f_functions_with_a_far_field(cart, monkeypatch):
    basis = {"F": gto.load("sto-3g", "F") + [[2, [1.4, 1]], [3, [1.1, 1]]], "H": "sto-3g"}
    atom = "F 0 0 0; H 0.5 0.6 0.5; F 9 1 2; H 9.3 0.2 2.4"
    plain = mean_field("RKS", "lda,vwn", atom=atom, basis=basis, cart=cart).run()
    expected = plain.Gradients().kernel()
    forbid_pyscf_derivative_j(monkeypatch)
    ours = attached(plain, method=gvfmm.Paper(3, 20, 1e-10))
    assert_close(ours.Gradients().kernel(), expected)
    ours.get_j()
    assert ours.coulomb.stats.far_field > 0
    assert_close(attached(plain).Gradients().kernel(), expected)


def test_chosen_atoms_and_grid_response():
    plain = mean_field("RKS", "pbe").run()
    expected = plain.Gradients().set(grid_response=True).kernel()
    ours = attached(plain).Gradients().set(grid_response=True)
    assert_close(ours.kernel(atmlst=[2, 0]), expected[[2, 0]])


@pytest.mark.parametrize(
    "wrap",
    [
        lambda mf: mf.newton(),
        lambda mf: mf.x2c(),
        lambda mf: mf.PCM(),
        lambda mf: qmmm.mm_charge(mf, [(3.0, 0.5, 0.0)], [0.5]),
    ],
    ids=["newton", "x2c", "solvent", "qmmm"],
)
def test_other_mixins_in_either_order(wrap, monkeypatch):
    expected = wrap(mean_field("RHF")).run(conv_tol=1e-12).Gradients().kernel()
    forbid_pyscf_derivative_j(monkeypatch)
    for ours in (wrap(gvfmm.attach(mean_field("RHF"))), gvfmm.attach(wrap(mean_field("RHF")))):
        assert_close(ours.run(conv_tol=1e-12).Gradients().kernel(), expected, 1e-6)


def halving_j(get_jk):
    def halved(*args, **kwargs):
        vj, vk = get_jk(*args, **kwargs)
        return vj / 2, vk

    return halved


class Halved(rhf_gradients.Gradients):
    get_jk = halving_j(rhf_gradients.Gradients.get_jk)


class WithHalvedGradients(scf.hf.RHF):
    def Gradients(self):
        return Halved(self)


@pytest.mark.parametrize(
    ("xc", "change"),
    [
        (None, lambda g: g.set(get_jk=halving_j(g.get_jk))),
        (None, lambda g: g.set(get_jk=halving_j(rhf_gradients.get_jk))),
        (None, lambda g: g.set(get_veff=lambda *args, whole=g.get_veff: whole(*args) / 2)),
        ("lda", lambda g: g.set(get_j=lambda *args, whole=g.get_j: whole(*args) / 2)),
        (None, lambda g: g),
    ],
    ids=["wrapped get_jk", "new get_jk", "get_veff", "get_j", "class"],
)
def test_your_own_derivative_of_j_is_respected(xc, change, request):
    plain = mean_field("RKS" if xc else "RHF", xc).run()
    unchanged = plain.Gradients().kernel()
    if "class" in request.node.name:
        plain = plain.view(WithHalvedGradients)
    expected = change(plain.Gradients()).kernel()
    assert abs(expected - unchanged).max() > 0.1
    assert_close(change(attached(plain).Gradients()).kernel(), expected)


def test_your_own_derivative_beside_a_fit_gets_the_exact_j_or_is_refused():
    ours = gvfmm.attach(mean_field("RHF").density_fit("sto-3g")).run()
    gradients = ours.Gradients()
    gradients.get_jk = lambda *args, whole=gradients.get_jk, **kwargs: whole(*args, **kwargs)
    assert_close(gradients.kernel(), ours.Gradients().kernel())
    with pytest.raises(NotImplementedError, match="its own get_j or get_jk"):
        with_our_gradient(Halved(ours)).kernel()


def test_the_scanner_that_optimisers_use(monkeypatch):
    plain = mean_field("RKS", "pbe").Gradients().as_scanner()
    ours = gvfmm.attach(mean_field("RKS", "pbe")).Gradients().as_scanner()
    geometries = [WATER, WATER.replace("0.757", "0.9")]
    expected = [plain(atom) for atom in geometries]
    forbid_pyscf_derivative_j(monkeypatch)
    for atom, (energy, gradient) in zip(geometries, expected, strict=True):
        got = ours(atom)
        assert_close(got[0], energy)
        assert_close(got[1], gradient)


@pytest.mark.parametrize(
    ("kind", "xc", "derivative"),
    [
        ("RKS", "pbe0", lambda mf: mf.TDA().run(nstates=1, conv_tol=1e-7).Gradients().kernel()),
        ("RHF", None, lambda mf: mf.MP2().run().Gradients().kernel()),
        ("RHF", None, lambda mf: mf.CASCI(2, 2).run().Gradients().kernel()),
        ("RHF", None, lambda mf: hessian.rhf.Hessian(mf).kernel()),
        ("RKS", "lda,vwn", lambda mf: hessian.rks.Hessian(mf).kernel()),
        ("RHF", None, lambda mf: mf.Gradients().get_j()),
    ],
    ids=["tddft", "mp2", "casci", "hf hessian", "dft hessian", "derivative of j"],
)
def test_other_users_of_the_derivative_of_j(kind, xc, derivative):
    plain = mean_field(kind, xc).run(conv_tol=1e-11)
    assert_close(derivative(attached(plain)), derivative(plain), 1e-6)
