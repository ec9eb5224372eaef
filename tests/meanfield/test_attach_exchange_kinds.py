"""`attach(mf, exchange=...)`, and the advice to use it."""

import io

import pytest
from meanfield_cases import assert_close, mean_field
from pyscf.sgx import sgx_fit

import gvfmm
from gvfmm.meanfield import advice

BY_HAND = {
    "exact": lambda mf: mf,
    "fitted": lambda mf: mf.density_fit(),
    "seminumerical": lambda mf: sgx_fit(mf, pjs=True),
}


def hybrid():
    return mean_field("RKS", "pbe0", basis="sto-3g").set(conv_tol=1e-11)


@pytest.fixture(scope="module")
def expected():
    done = {kind: gvfmm.attach(wrap(hybrid())).run() for kind, wrap in BY_HAND.items()}
    assert min(abs(done[kind].e_tot - done["exact"].e_tot) for kind in list(done)[1:]) > 1e-8
    return {kind: (mf.e_tot, mf.Gradients().kernel()) for kind, mf in done.items()}


@pytest.mark.parametrize("solver", [lambda mf: mf, lambda mf: mf.newton()], ids=["diis", "newton"])
@pytest.mark.parametrize("before", BY_HAND)
@pytest.mark.parametrize("kind", BY_HAND)
def test_it_replaces_any_other_kind(kind, before, solver, expected):
    plain = solver(BY_HAND[before](hybrid()))
    kind_before = type(plain)
    ours = gvfmm.attach(plain, exchange=kind).run()
    assert_close(ours.e_tot, expected[kind][0], 1e-9)
    assert_close(ours.Gradients().kernel(), expected[kind][1], 1e-6)
    assert type(plain) is kind_before and plain.mo_coeff is None


def test_the_settings_of_the_same_kind_are_kept():
    plain = hybrid().density_fit("3-21g")
    assert gvfmm.attach(plain, exchange="fitted").with_df.auxbasis == "3-21g"


@pytest.mark.parametrize("kind", ["cosx", "", True])
def test_an_unknown_kind_is_refused(kind):
    with pytest.raises(ValueError, match="one of exact, fitted, seminumerical"):
        gvfmm.attach(hybrid(), exchange=kind)


@pytest.mark.parametrize(
    ("make", "share", "times"),
    [
        (lambda: gvfmm.attach(hybrid()), 1e3, 1),
        (lambda: gvfmm.attach(hybrid().density_fit()), 1e3, 1),
        (lambda: gvfmm.attach(hybrid()), 0.0, 0),
        (lambda: gvfmm.attach(hybrid(), exchange="exact"), 1e3, 0),
        (lambda: gvfmm.attach(sgx_fit(hybrid())), 1e3, 0),
        (lambda: gvfmm.attach(mean_field("RHF")), 1e3, 0),
    ],
    ids=["exact", "fitted", "a small share", "chosen", "seminumerical", "Hartree-Fock"],
)
def test_the_advice_comes_once_and_only_where_it_helps(make, share, times, monkeypatch):
    """The clock's seconds are magnified, or taken away, so that no real time decides."""
    seconds = advice._seconds_in_exchange
    monkeypatch.setattr(advice, "NOTICEABLE", 1e-9)
    monkeypatch.setattr(advice, "_seconds_in_exchange", lambda mf: 1e6 * share * seconds(mf))
    ours = make().set(verbose=3, stdout=io.StringIO())
    for _ in range(2):
        ours.run().Gradients().kernel()
    assert ours.stdout.getvalue().count('exchange="seminumerical"') == times
