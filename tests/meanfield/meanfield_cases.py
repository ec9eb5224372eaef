"""Small mean fields, and the comparison that the tests of `attach` share."""

import io

import numpy as np
from pyscf import dft, gto, lib, scf

WATER = "O 0.02 0 0.117; H 0 0.757 -0.469; H 0.1 -0.8 -0.469"
CATION = {"charge": 1, "spin": 1}


def mean_field(kind, xc=None, **options):
    mol = gto.M(**{"atom": WATER, "basis": "3-21g", "verbose": 0} | options)
    if xc is None:
        return getattr(scf, kind)(mol)
    mf = getattr(dft, kind)(mol, xc=xc)
    mf.grids.level = mf.nlcgrids.level = 0
    return mf


def assert_close(got, expected, atol=1e-7):
    np.testing.assert_allclose(got, expected, rtol=0, atol=atol)


def run_counting(mf, *args):
    """Run `mf`, and read in its log which operator each cycle had."""
    with lib.temporary_env(mf, stdout=io.StringIO(), verbose=4):
        mf.kernel(*args)
        log = mf.stdout.getvalue()
    counts = {operator: log.count(f"({operator})") for operator in ("coarse", "fine")}
    return counts | {"handed over": "PySCF's iterations take over" in log}
