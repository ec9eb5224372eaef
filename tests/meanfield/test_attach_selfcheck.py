"""On a PySCF that we have not tested, a formula that has changed is left to PySCF."""

import re
import warnings
from pathlib import Path

import numpy as np
import pyscf
import pytest
from meanfield_cases import assert_close, mean_field
from pyscf import qmmm, scf
from pyscf.dft import gen_grid, numint
from pyscf.grad import uhf as uhf_gradients

import gvfmm
from gvfmm.meanfield import selfcheck
from gvfmm.meanfield.selfcheck import Part


@pytest.fixture
def untested(monkeypatch):
    monkeypatch.setattr(pyscf, "__version__", "99.0")
    monkeypatch.setattr(selfcheck, "_verdicts", {})


def test_the_tested_versions_are_the_pinned_ones():
    pins = (Path(__file__).parents[2] / "constraints.txt").read_text()
    for package, version in selfcheck.TESTED.items():
        assert re.search(rf"^{package.__name__}==([^;\s]+)", pins, re.MULTILINE)[1] == version


def test_nothing_is_probed_on_the_tested_versions(monkeypatch):
    monkeypatch.setattr(selfcheck, "TESTED", {pyscf: pyscf.__version__})
    monkeypatch.setattr(selfcheck, "_verdicts", {})
    assert all(map(selfcheck.passes, Part)) and not selfcheck._verdicts


def test_an_unchanged_pyscf_passes(untested):
    with warnings.catch_warnings(action="error", category=RuntimeWarning):
        assert all(map(selfcheck.passes, Part))
    assert selfcheck._verdicts.keys() == set(Part)


def first_item_times(factor):
    return lambda result: (factor * result[0], *result[1:])


def embedded():
    places = np.random.default_rng(1).uniform(3, 6, (45, 3))
    return qmmm.mm_charge(mean_field("UKS", "pbe", basis="sto-3g"), places, np.full(45, 0.01))


def whole_calculation(mf):
    mf.run(max_cycle=3, max_memory=0)
    return np.append(mf.e_tot, mf.Gradients().kernel())


def large_eigh(mf):
    h = np.diag(np.arange(300.0)) + 0.1
    return mf._eigh(h, np.eye(300), False, np.eye(300))[0]


CHANGES = {  # a function of PySCF's, what a later release does to its result, and who would notice
    Part.J: (scf.hf, "get_jk", first_item_times(1.01), whole_calculation),
    Part.HCORE: (scf.hf, "get_hcore", lambda h: h + 1e-3, whole_calculation),
    Part.WEIGHTS: (gen_grid.Grids, "build", lambda g: g.set(weights=0.99 * g.weights), None),
    Part.XC: (numint.NumInt, "nr_uks", lambda r: (r[0], r[1] + 0.01, r[2]), whole_calculation),
    Part.DIIS: (scf.diis, "get_err_vec", lambda error: error**3, whole_calculation),
    Part.EIGH: (scf.hf.SCF, "_eigh", first_item_times(1.01), large_eigh),
    Part.GRADIENT: (uhf_gradients.rhf_grad, "get_hcore", lambda h: 1.01 * h, whole_calculation),
}


@pytest.mark.parametrize("part", CHANGES)
def test_a_changed_formula_is_left_to_pyscf_with_one_warning(part, untested, monkeypatch):
    owner, name, change, notice = CHANGES[part]
    notice, before = notice or whole_calculation, getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *args, **kw: change(before(*args, **kw)))
    selfcheck._verdicts.update(dict.fromkeys(set(Part) - {part}, True))
    with pytest.warns(RuntimeWarning, match=f"pyscf 99.0 .* the {part.value} to PySCF") as said:
        assert_close(notice(gvfmm.attach(embedded())), notice(embedded()))
    assert len(said) == 1


def test_a_probe_that_raises_is_a_refusal(untested, monkeypatch):
    monkeypatch.setattr(gvfmm.Coulomb, "get_j", None)
    with pytest.warns(RuntimeWarning, match="TypeError"):
        energy = gvfmm.attach(mean_field("RKS", "lda")).kernel()
    assert_close(energy, mean_field("RKS", "lda").kernel())
