"""A functional gets the basis set and the core potential that it is defined with."""

import json
from pathlib import Path

import numpy as np
import pytest
from pyscf import dft, gto


def scf(gvfmm, words):
    result = gvfmm(f"scf {words} --grid-level 1 --json")
    assert result.exit_code == 0, result.stderr
    return json.loads(result.stdout)


@pytest.mark.parametrize(
    ("options", "method"),
    [
        ("--xc r2scan-3c", "r2scan-3c"),
        ("--xc B973c --basis def2-mTZVP", "b97-3c"),
        ("--xc wb97x-3c --basis vDZP", "wb97x-3c"),
    ],
)
def test_a_composite_method_is_pyscf_s(gvfmm, options, method):
    pytest.importorskip("pyscf.dispersion")
    if method == "wb97x-3c":
        pytest.importorskip("basis_set_exchange")
    mf = dft.RKS3C(gto.M(atom="water.xyz", verbose=0), method)
    mf.grids.level = 1
    found = scf(gvfmm, f"water.xyz {options} --forces")
    assert (found["xc"], found["functions"]) == (method, mf.mol.nao)
    assert found["energy"] == pytest.approx(mf.kernel(), abs=1e-7)
    exact, plain = (-mf.Gradients().set(grid_response=moves).kernel() for moves in (True, False))
    assert abs(np.array(found["forces"]) - exact).max() < abs(plain - exact).max() + 2e-5


def test_a_composite_method_brings_its_core_potential(gvfmm):
    pytest.importorskip("pyscf.dispersion")
    Path("hi.xyz").write_text("2\n\nH 0 0 0\nI 0 0 1.61\n")
    mol = gto.M(atom="hi.xyz", basis="def2-mtzvp", ecp={"I": "def2-svp"}, verbose=0)
    mf = dft.RKS(mol, xc="b97-3c")
    mf.grids.level = 1
    found = scf(gvfmm, "hi.xyz --xc b97-3c")
    assert found["electrons"] == 26 and found["energy"] == pytest.approx(mf.kernel(), abs=1e-7)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--xc r2scan-3c --basis def2-svp", "def2-mtzvpp.*leave out --basis"),
        ("--xc R2SCAN_3C --basis def2-mtzvp", "def2-mtzvpp.*leave out --basis"),
        ("--xc gga_xc_b97_3c --basis def2-svp", "def2-mtzvp,.*leave out --basis"),
        ("--xc wb97x-3c --basis def2-svp", "vDZP.*leave out --basis"),
        ("--xc b97-3c --ecp none", "leave out --ecp"),
        ("--xc b97-3c --cart", "leave out --cart"),
        ("--xc pbeh3c --basis def2-svp", "PySCF has b97-3c"),
    ],
)
def test_what_contradicts_a_composite_method_is_refused(gvfmm, options, cause):
    result = gvfmm(f"scf water.xyz {options}")
    assert result.exit_code == 2 and all(part in result.stderr for part in cause.split(".*"))


def test_a_gth_basis_set_gets_the_functional_s_potential(gvfmm):
    mf = dft.RKS(gto.M(atom="water.xyz", basis="gth-szv", pseudo="gth-blyp", verbose=0), xc="blyp")
    mf.grids.level = 1
    found = scf(gvfmm, "water.xyz --xc blyp --basis gth-szv")
    assert found["energy"] == pytest.approx(mf.kernel(), abs=1e-7)
    assert scf(gvfmm, "water.xyz --xc blyp --basis gth-szv --ecp gth-pbe")["ecp"]["O"] == "gth-pbe"
    assert "no gth-tpss" in gvfmm("scf water.xyz --xc tpss --basis gth-szv --grid-level 0").stderr
