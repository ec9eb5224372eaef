"""J comes with K from stored integrals, and a J that nobody needs is not built."""

import numpy as np
import pytest
from meanfield_cases import CATION, assert_close, mean_field

import gvfmm
from gvfmm.meanfield.choice import sources


@pytest.mark.parametrize(
    ("kind", "xc", "options"),
    [("RHF", None, {}), ("ROHF", None, CATION), ("GHF", None, {}), ("UKS", "b3lyp", CATION)],
)
def test_stored_integrals_give_j_too(kind, xc, options, builds):
    ours, plain = (f(mean_field(kind, xc, **options)).run() for f in (gvfmm.attach, lambda mf: mf))
    assert not builds and sources(ours)["J"].startswith("PySCF")
    assert_close(ours.e_tot, plain.e_tot, 1e-9)
    if kind != "GHF":
        assert_close(ours.Gradients().kernel(), plain.Gradients().kernel())


@pytest.mark.parametrize(
    "make",
    [
        lambda: gvfmm.attach(mean_field("RHF").set(max_memory=0)),
        lambda: gvfmm.attach(mean_field("RHF"), method=gvfmm.Exact()),
        lambda: gvfmm.attach(mean_field("RHF").density_fit()),
        lambda: gvfmm.attach(mean_field("RKS", "lda")),
    ],
    ids=["direct", "a method asked for", "fitted", "pure"],
)
def test_otherwise_j_is_ours(make, builds):
    assert sources(make().run(max_cycle=1))["J"].startswith("gvfmm") and builds


def test_edited_integrals_are_used():
    ours = gvfmm.attach(mean_field("RHF")).run()
    before = ours.get_j()
    ours._eri *= 0.5
    assert_close(ours.get_j(), before / 2, 1e-12)


@pytest.mark.parametrize(("kind", "xc"), [("UHF", None), ("ROHF", None), ("UKS", "pbe0")])
def test_the_spin_density_has_a_j_only_for_who_may_read_it(kind, xc, builds):
    plain = mean_field(kind, xc, **CATION).run(max_cycle=1)
    ours, dm, seen = gvfmm.attach(plain).set(_eri=None, max_memory=0), plain.make_rdm1(), []
    assert_close(ours.get_veff(dm=dm), plain.get_veff(dm=dm))
    assert np.shape(builds) == (1, *dm[0].shape)
    assert_close(ours.get_j(dm=dm), plain.get_j(dm=dm))
    ours.get_jk = lambda *args, whole=ours.get_jk: seen.append(whole(*args)) or whole(*args)
    ours.get_veff(dm=dm)
    assert_close(seen[0][0], plain.get_j(dm=dm))
