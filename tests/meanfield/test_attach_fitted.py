"""Our J with the K of `density_fit()` or `sgx_fit()`."""

import io
import pickle

import numpy as np
import pytest
from meanfield_cases import CATION, assert_close, mean_field
from pyscf import df, mcpdft, mcscf, mrpt, scf, sgx
from pyscf.gw.rpa import RPA
from pyscf.solvent import pcm

import gvfmm


def seminumerical(mf, **options):
    mf = sgx.sgx_fit(mf, **options)
    mf.with_df.set(grids_level_i=0, grids_level_f=0, fit_ovlp=mf.with_df.optk)
    return mf


FITS = {
    "method": lambda mf: mf.density_fit(),
    "function": df.density_fit,
    "only j": lambda mf: mf.density_fit(only_dfj=True),
    "sgx": seminumerical,
    "screened sgx": lambda mf: seminumerical(mf, pjs=True),
    "sgx on two grids": lambda mf: sgx.sgx_fit(mf).set(
        with_df=sgx.SGX(mf.mol).set(grids_level_i=0, grids_level_f=1)
    ),
}
CASES = [
    ("method", "RHF", None, {}),
    ("method", "ROHF", None, CATION),
    ("function", "RKS", "b3lyp", {}),
    ("method", "UKS", "camb3lyp", CATION),
    ("method", "RKS", "hse06", {}),
    ("only j", "UKS", "pbe0", CATION),
    ("sgx", "RHF", None, {}),
    ("screened sgx", "UKS", "b3lyp", CATION),
    ("sgx on two grids", "RHF", None, {}),
]


def with_pyscf_s_exact_j(mf):
    fitted = mf.get_jk

    def get_jk(mol, dm, hermi=1, with_j=True, with_k=True, omega=None):
        vj = scf.hf.get_jk(mol, dm, hermi, with_k=False)[0] if with_j else None
        return vj, fitted(mol, dm, hermi, False, True, omega)[1] if with_k else None

    return mf.set(get_jk=get_jk)


def slope(function, mol, step=5e-4):
    """A direction, and the derivative along it by central differences."""
    direction = np.random.default_rng(0).normal(size=(mol.natm, 3)) / 3
    places = (mol.atom_coords() + sign * step * direction for sign in (1, -1))
    ahead, behind = (function(mol.set_geom_(at, unit="bohr", inplace=False)) for at in places)
    return direction, (ahead - behind) / (2 * step)


@pytest.mark.parametrize(("fit", "kind", "xc", "options"), CASES)
def test_j_is_exact_and_k_is_theirs_in_either_order(fit, kind, xc, options, builds):
    fit, plain = FITS[fit], lambda: mean_field(kind, xc, **options)
    expected = with_pyscf_s_exact_j(fit(plain())).run()
    for ours in (fit(gvfmm.attach(plain())), gvfmm.attach(fit(plain()))):
        builds.clear()
        assert_close(ours.kernel(), expected.e_tot)
        assert builds and ours.cycles <= expected.cycles + 1 and ours.with_df._vjopt is None


@pytest.mark.parametrize(("fit", "kind", "xc", "options"), CASES[:-1])
def test_forces_are_the_derivative_of_that_energy(fit, kind, xc, options):
    ours = FITS[fit](gvfmm.attach(mean_field(kind, xc, **options))).run(conv_tol=1e-12)
    gradient = ours.Gradients().set(grid_response=True).kernel()
    direction, expected = slope(ours.as_scanner(), ours.mol)
    assert_close(np.vdot(direction, gradient), expected, 5e-7)


@pytest.mark.parametrize(
    ("kind", "options", "wrap"),
    [
        ("RHF", {}, lambda mf: mf),
        ("UHF", CATION, lambda mf: mf),
        ("RHF", {"basis": "sto-3g"}, lambda mf: mf.PCM(pcm.PCM(mf.mol).set(lebedev_order=11))),
        ("RHF", {"basis": "sto-3g"}, lambda mf: mf.newton()),
    ],
    ids=["restricted", "unrestricted", "after a solvent", "after newton"],
)
def test_the_hessian_is_the_derivative_of_those_forces(kind, options, wrap):
    poor = "sto-3g"  # so that a fitted J would be far off
    ours = wrap(gvfmm.attach(mean_field(kind, **options))).density_fit(poor).run(conv_tol=1e-12)
    hessian, scanner = ours.Hessian().kernel(), ours.Gradients().as_scanner()
    direction, expected = slope(lambda mol: scanner(mol)[1], ours.mol, 2e-3)
    assert_close(np.einsum("abxy,by->ax", hessian, direction), expected, 5e-5)


@pytest.mark.parametrize("fit", ["method", "sgx"])
def test_a_pure_functional_fits_nothing(fit):
    plain = mean_field("RKS", "pbe").run()
    ours = gvfmm.attach(FITS[fit](mean_field("RKS", "pbe"))).run()
    assert_close(ours.e_tot, plain.e_tot)
    assert_close(ours.Gradients().kernel(), plain.Gradients().kernel())
    assert_close(ours.Hessian().kernel(), gvfmm.attach(plain).Hessian().kernel(), 2e-5)
    assert ours.with_df.auxmol is None and (fit == "sgx" or ours.with_df._cderi is None)


@pytest.mark.parametrize("kind", ["RHF", "UHF", "ROHF"])
def test_fitted_k_is_given_the_orbitals(kind, monkeypatch):
    ours, get_jk, calls = gvfmm.attach(mean_field(kind)).density_fit().run(), df.df_jk.get_jk, []

    def spy(with_df, dm, hermi, with_j, *args):
        calls.append((hasattr(dm, "mo_coeff"), with_j))
        return get_jk(with_df, dm, hermi, with_j, *args)

    monkeypatch.setattr(df.df_jk, "get_jk", spy)
    ours.kernel()
    assert set(calls) == {(True, False)}


def test_methods_that_ask_for_fitting():
    plain = mean_field("RKS", "pbe").run(conv_tol=1e-11)
    ours = gvfmm.attach(mean_field("RKS", "pbe")).run(conv_tol=1e-11)
    rpa, hartree_fock = RPA(ours).run(), with_pyscf_s_exact_j(plain.to_hf().density_fit())
    hartree_fock.with_df = rpa.with_df
    assert_close(rpa.e_corr, RPA(plain).run().e_corr)
    assert_close(rpa.e_hf, hartree_fock.energy_tot(), 1e-6)

    fitted = mean_field("RHF").density_fit()
    expected = with_pyscf_s_exact_j(fitted.copy()).run(conv_tol=1e-11).MP2().run().e_tot
    assert_close(gvfmm.attach(fitted).run(conv_tol=1e-11).MP2().run().e_tot, expected)
    assert_close(scf.fast_newton(gvfmm.attach(mean_field("RKS", "pbe"))).e_tot, plain.e_tot)


def test_the_forces_of_fitted_ccsd_are_the_derivative_of_its_energy():
    ours = gvfmm.attach(mean_field("RHF", basis="sto-3g")).density_fit("sto-3g").run(conv_tol=1e-12)
    ccsd = ours.CCSD().run(conv_tol=1e-11, conv_tol_normt=1e-8)
    gradient = ccsd.Gradients().kernel()
    direction, expected = slope(ccsd.as_scanner(), ours.mol)
    assert_close(np.vdot(direction, gradient), expected, 5e-7)


def casscf(mf):
    return mcscf.CASSCF(mf, 2, 2).set(conv_tol=1e-12)


def with_gradient(job):
    return np.append(job.run().e_tot, job.nuc_grad_method().kernel())


ACTIVE_SPACES = {
    "casscf": lambda mf: with_gradient(casscf(mf)),
    "state average": lambda mf: casscf(mf).state_average_().run().nuc_grad_method().kernel(state=1),
    "mc-pdft": lambda mf: with_gradient(mcpdft.CASSCF(mf, "tpbe", 2, 2, grids_level=0)),
    "nevpt2": lambda mf: mrpt.NEVPT(mcscf.CASCI(mf, 2, 2).run()).kernel(),
}


@pytest.mark.parametrize("name", ACTIVE_SPACES)
def test_active_space_methods_fit_all_their_integrals(name, builds):
    plain = mean_field("RHF", atom="Li 0 0 0; H 0.1 0 1.7", basis="sto-3g").density_fit("sto-3g")
    ours = gvfmm.attach(plain.run())  # the same orbitals, and a fit so poor that any mixing shows
    assert_close(ACTIVE_SPACES[name](ours), ACTIVE_SPACES[name](plain), 1e-6)
    assert not builds


def test_the_mean_field_under_casscf_keeps_its_exact_j():
    ours = gvfmm.attach(mean_field("RHF", basis="sto-3g")).density_fit().run(conv_tol=1e-12)
    scanner = casscf(ours).as_scanner()
    scanner(ours.mol)
    assert_close(scanner._scf.e_tot, ours.e_tot, 1e-9)


def test_conversions_pickles_and_undoing():
    ours = gvfmm.attach(mean_field("RHF")).density_fit().run()
    for other in (ours.to_uhf(), ours.to_ghf(), ours.to_ks(), pickle.loads(pickle.dumps(ours))):
        assert_close(other.kernel(), ours.e_tot)
    assert_close(ours.undo_df().kernel(), mean_field("RHF").kernel())


def test_a_tensor_of_your_own_is_respected():
    fitted = mean_field("RHF").density_fit()
    fitted.with_df._cderi = 0.9 * df.incore.cholesky_eri(fitted.mol)
    assert_close(gvfmm.attach(fitted).kernel(), fitted.kernel())


@pytest.mark.parametrize(
    ("fit", "source"),
    [("method", "PySCF, density_fit"), ("sgx", "gvfmm, sgx_fit"), ("only j", "PySCF, exact")],
)
def test_the_log_says_who_does_what(fit, source):
    log = io.StringIO()
    FITS[fit](gvfmm.attach(mean_field("RHF"))).set(verbose=4, stdout=log).dump_flags()
    assert f"J from gvfmm, Adaptive(tol=1e-08)\nK from {source}\n" in log.getvalue()


def test_pyscf_s_inexact_seminumerical_forces_come_with_a_warning():
    ours, log = seminumerical(gvfmm.attach(mean_field("RHF"), quadrature=False)), io.StringIO()
    ours.with_df.fit_ovlp = True
    ours.run().Gradients().set(verbose=2, stdout=log).kernel()
    assert "pjs=True" in log.getvalue()
