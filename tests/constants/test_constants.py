"""The command that derives the constants can tell right ones from wrong."""

import numpy as np
import pandas as pd
import pytest
from pyscf import scf

import gvfmm
import molecules
from gvfmm.engine.accuracy.constants import COSTS, Margins
from harness.analysis.work import PRICES, counted_work, steps

from . import costs, margins, prices


def test_the_fit_finds_the_costs_that_made_the_times():
    works = np.random.default_rng(0).random((40, len(COSTS))) / COSTS
    np.testing.assert_allclose(costs.fit(works, works @ COSTS), COSTS, rtol=1e-8)


def test_every_route_of_a_molecule_is_timed_with_its_own_work():
    builds = list(costs.timed_builds([(molecules.water_cluster, 6, "3-21g")]))
    assert [(work.trees, work.meshes > 0) for _, work, _ in builds[:3]] == [(0, 0), (1, 0), (0, 1)]
    assert "in 2 cases" in list(costs.report(builds))[-1]


def test_a_margin_that_is_loosened_far_enough_breaks_the_tolerance(monkeypatch):
    assert set(margins.LOOSER) == set(Margins._fields)
    monkeypatch.setitem(margins.LOOSER, "mesh_sum", ("meshes", np.array([1, 1e6])))
    mol = molecules.water_cluster(6).to_pyscf("3-21g")
    dm = 300 * scf.hf.init_guess_by_minao(mol)  # so that the energy sets the limits
    case = mol, 1e-6, dm, gvfmm.Coulomb(mol, gvfmm.Exact()).get_j(dm)
    (row,) = margins.derive([case], ["mesh_sum"]).to_dict("records")
    assert row["derived"] == f"{Margins().mesh_sum:.2g}"


def test_the_fit_finds_the_prices_that_made_the_times():
    counts = ["distributions", "leaves", "neighbours", "translations", "integrated", "l_max"]
    counts += ["near_operations", "far_operations"]
    rows = pd.DataFrame(np.random.default_rng(0).uniform(1, 30, (40, 8)), columns=counts)
    spent = steps(rows) * pd.Series(PRICES) / 1e9
    phases = {f"{name}_seconds": spent[own].sum(axis=1) for name, own in prices.PHASES.items()}
    rows = rows.assign(seconds=spent.sum(axis=1), method="Paper", **phases)
    assert prices.fit(rows).to_dict() == pytest.approx(PRICES, rel=1e-6)
    np.testing.assert_allclose(counted_work(rows), 1e9 * rows.seconds)
