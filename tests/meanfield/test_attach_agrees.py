"""Settings, addons and conversions: each call against the same one without `attach`."""

from functools import partial
from types import MethodType

import numpy as np
import pytest
from meanfield_cases import CATION, assert_close, mean_field
from pyscf import qmmm, scf
from pyscf.scf import addons
from pyscf.solvent import pcm

import gvfmm


@pytest.mark.parametrize(
    ("kind", "xc"), [("RHF", None), ("GHF", None), ("UKS", "b3lyp"), ("RKS", "camb3lyp")]
)
def test_neither_direct_scf_nor_memory(kind, xc):
    ours = gvfmm.attach(mean_field(kind, xc)).run(direct_scf=False, max_memory=1)
    assert ours._eri is None
    assert_close(ours.e_tot, mean_field(kind, xc).kernel())


@pytest.mark.parametrize("kind", ["RHF", "UHF", "GHF"])
@pytest.mark.parametrize("method", ["get_jk", "get_j", "get_k"])
@pytest.mark.usefixtures("direct")
def test_default_arguments_are_those_of_the_class(kind, method):
    plain = mean_field(kind)
    dm = np.random.default_rng(0).normal(size=plain.get_ovlp().shape) / 20
    ours = gvfmm.attach(plain)
    assert_close(getattr(ours, method)(dm=dm), getattr(plain, method)(dm=dm))


def maximum_overlap(mf):
    ground = mean_field("UHF", **CATION).run()
    occupations = ground.mo_occ.copy()
    occupations[0, 4:6] = 0, 1
    return addons.mom_occ_(mf, ground.mo_coeff, occupations)


def counting_fock(mf, *args, **kwargs):
    mf.scf_summary["calls"] = mf.scf_summary.get("calls", 0) + 1
    return scf.hf.get_fock(mf, *args, **kwargs)


ADDONS = {
    "level shift": ("RHF", addons.dynamic_level_shift_),
    "level shift, then x2c": ("RHF", lambda mf: addons.dynamic_level_shift_(mf).x2c()),
    "level shift, then newton": ("RHF", lambda mf: addons.dynamic_level_shift_(mf).newton()),
    "fractional": ("ROHF", partial(addons.frac_occ_, tol=0.5)),
    "nested": ("RHF", lambda mf: addons.dynamic_level_shift_(addons.dynamic_level_shift_(mf))),
    "dynamic occupation": ("RHF", addons.dynamic_occ_),
    "floating spin": ("UHF", addons.float_occ_),
    "following": ("RHF", addons.follow_state_),
    "maximum overlap": ("UHF", maximum_overlap),
    "cholesky": ("RHF", partial(addons.remove_linear_dep_, force_pivoted_cholesky=True)),
    "smearing": ("UHF", partial(addons.smearing_, sigma=0.05)),
    "own method": ("RHF", lambda mf: mf.set(get_fock=MethodType(counting_fock, mf))),
    "own partial": ("RHF", lambda mf: mf.set(get_fock=partial(counting_fock, mf))),
}


@pytest.mark.parametrize("name", ADDONS)
def test_in_place_addons_in_either_order(name, direct, builds):
    kind, addon = ADDONS[name]
    options = {} if kind == "RHF" else CATION
    plain = addon(mean_field(kind, **options)).run()
    original = addon(mean_field(kind, **options))
    for ours in (gvfmm.attach(original), addon(gvfmm.attach(mean_field(kind, **options)))):
        builds.clear()
        assert_close(ours.kernel(), plain.e_tot)
        assert_close(ours.mo_occ, plain.mo_occ)
        assert bool(builds) == direct and ours.scf_summary.keys() == plain.scf_summary.keys()
    assert not original.scf_summary and getattr(original, "_last_e", None) is None


def test_an_addon_changes_the_copy_and_not_the_original():
    original = addons.float_occ_(mean_field("UHF", spin=2))
    assert gvfmm.attach(original).run().nelec == (5, 5)
    assert original.nelec == (6, 4)


@pytest.mark.parametrize(
    ("kind", "xc", "conversion"),
    [
        ("RHF", None, "to_ks"),
        ("RHF", None, "to_uks"),
        ("RKS", "pbe", "to_hf"),
        ("RKS", "pbe", "to_uhf"),
        ("UKS", "pbe", "to_rks"),
    ],
)
@pytest.mark.parametrize(
    "wrap",
    [
        lambda mf: mf.x2c(),
        lambda mf: mf.newton(),
        lambda mf: qmmm.mm_charge(mf, [(3.0, 0.5, 0.0)], [0.5]),
        lambda mf: mf.PCM(pcm.PCM(mf.mol).set(lebedev_order=7)),
    ],
    ids=["x2c", "newton", "qmmm", "solvent"],
)
def test_conversions_keep_our_j_and_all_terms(kind, xc, conversion, wrap, builds):
    def first_energy(converted):
        converted.max_memory = 0
        if hasattr(converted, "grids"):
            converted.grids.level = 0
        return converted.energy_tot(converted.get_init_guess(key="1e"))

    expected = first_energy(wrap(getattr(mean_field(kind, xc), conversion)()))
    plain = mean_field(kind, xc)
    for ours in (wrap(gvfmm.attach(plain)), gvfmm.attach(wrap(plain))):
        builds.clear()
        assert_close(first_energy(getattr(ours, conversion)()), expected)
        assert builds


@pytest.mark.parametrize("edit", [lambda eri: 0.9 * eri, np.negative, np.flip])
def test_stored_integrals_edited_in_place(edit):
    plain, ours = mean_field("RHF").run(), gvfmm.attach(mean_field("RHF")).run()
    for mf in (plain, ours):
        mf._eri[:] = edit(mf._eri)
    dm = plain.make_rdm1()
    assert_close(ours.get_jk(dm=dm), plain.get_jk(dm=dm), 1e-12)


@pytest.mark.parametrize("when", ["before", "after"])
def test_mp2_with_incore_anyway(when, builds):
    energies = []
    for mf in (mean_field("RKS", "pbe"), gvfmm.attach(mean_field("RKS", "pbe"))):
        mf.mol.incore_anyway = when == "before"
        mf.run(conv_tol=1e-11).mol.incore_anyway = True
        energies.append(mf.MP2().run().e_tot)
    assert_close(*energies)
    assert bool(builds) == (when == "after")  # else J comes from the stored integrals


def test_a_scanner_leaves_the_original_s_grid_alone():
    original = mean_field("RKS", "pbe")
    gvfmm.attach(original).set(omega=0.1).as_scanner()("O 0 0 0; H 0 0 1; H 0 1 0")
    assert original.grids.mol is original.mol and original.grids.coords is None
    assert original.omega is None
