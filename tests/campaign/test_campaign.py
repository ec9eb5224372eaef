"""A slice of the campaign, and proof that its checks can fail."""

import numpy as np
import pytest

import gvfmm
from gvfmm.machine.bounds import CHECK_BOUNDS

from .cases import CASES_PER_SYSTEM, draw_case
from .checks import run_case
from .runner import failures

# Quick systems that between them have each kind of geometry and basis.
SYSTEMS = 2, 11, 16, 20, 24, 31, 32, 40, 47, 76, 80
SLICE = [CASES_PER_SYSTEM * system + k for system in SYSTEMS for k in range(3)] + [
    45,
    52,
    65,
    407,
    815,
    50016,  # more threads than leaves
]


@pytest.mark.skipif(not CHECK_BOUNDS, reason="run by `make test-bounds`")
@pytest.mark.parametrize("seed", SLICE)
def test_slice(seed):
    record = run_case(seed)
    assert not failures(record), record["label"]


def test_a_seed_alone_gives_its_case():
    first = draw_case(23)
    draw_case(0)
    again = draw_case(23)
    assert again.system is not first.system and again.label == first.label
    np.testing.assert_allclose(again.dm, first.dm, rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("error", [2e-6, np.nan])
def test_one_wrong_element_fails_a_case(monkeypatch, error):
    assert draw_case(21).method.tol == 1e-6
    get_j = gvfmm.Coulomb.get_j

    def spoilt(self, dm):
        j = get_j(self, dm)
        j[3, 5] += error
        return j

    monkeypatch.setattr(gvfmm.Coulomb, "get_j", spoilt)
    assert failures(run_case(21))[0].startswith("Adaptive J is off")
