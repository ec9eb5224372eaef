"""A slice of the campaign, and proof that its checks can fail."""

import numpy as np
import pytest
from pyscf import gto

import gvfmm
from gvfmm.machine.bounds import CHECK_BOUNDS

from .cases import CASES_PER_SYSTEM, draw_case
from .checks import matrix, run_case
from .extended import extended_js
from .runner import failures

# Quick systems that between them have each kind of geometry and basis.
SYSTEMS = 2, 11, 16, 20, 24, 31, 32, 40, 47, 76, 80
SLICE = [CASES_PER_SYSTEM * system + k for system in SYSTEMS for k in range(3)] + [
    45,
    52,
    65,
    24,  # the Hessian of K,
    74,  # of J,
    154,  # and of the functional
    407,
    815,
    50016,  # more threads than leaves
]
# For the machine code that users get: each route, and every check but `large`.
UNCHECKED_SLICE = [*range(310, 316), 110, 111, 201, 401, 402, 24, 74]


@pytest.mark.parametrize("seed", SLICE if CHECK_BOUNDS else UNCHECKED_SLICE)
def test_slice(seed):
    record = run_case(seed)
    assert not failures(record), record["label"]


def test_a_potential_that_jumps_with_the_last_bits_is_at_the_floor():
    errors = run_case(300206)["errors"]  # SCAN with one orbital, where PySCF's jumps by 1850
    assert not failures({"errors": errors})
    regular = [error for error in errors if error.name == "XC matrix by spin"][1]
    assert regular.floor < regular.tol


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


@pytest.mark.parametrize("cart", [False, True])
def test_j_in_extended_precision_is_pyscfs(cart):
    two_contractions = [1, [1.3, 0.6, -0.2], [0.4, 0.5, 0.9]]
    basis = {"He": [[0, [90, 1]], two_contractions], "Be": [[2, [0.8, 1]], [3, [1.1, 1]]]}
    mol = gto.M(atom="He 0 0 0; Be 0.3 -0.5 0.9", basis=basis, cart=cart)
    dms = np.random.default_rng(0).normal(size=(2, mol.nao, mol.nao))
    expected = np.einsum("ijkl,dlk->dij", mol.intor("int2e"), dms)
    np.testing.assert_allclose(extended_js(mol, dms), expected, rtol=0, atol=1e-11)


@pytest.mark.skipif(np.finfo(np.longdouble).eps > 1e-18, reason="no extended precision here")
def test_extended_precision_clears_pyscfs_error_and_not_ours():
    case = draw_case(100232)  # a virtual orbital of C2, whose E_J PySCF has 2.4 floors off

    def energy_in_floors():
        _, energy = matrix(case, None)
        return energy.error / energy.floor, energy.floor

    in_floors, floor = energy_in_floors()
    assert in_floors < 1
    case.j += 4 * floor * case.dm / (case.dm**2).sum()  # adds two floors to E_J
    assert energy_in_floors()[0] > 1
