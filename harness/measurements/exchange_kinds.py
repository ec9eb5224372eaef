"""The three ways to get a hybrid's K, by the names that `gvfmm scf --exchange` takes."""

from typing import Any

from pyscf.sgx import sgx_fit

EXACT, FITTED, SEMINUMERICAL = KINDS = "exact", "fitted", "seminumerical"


def with_exchange(mf: Any, kind: str) -> Any:
    """With `pjs`, PySCF screens by the density, and its K is the derivative of the energy."""
    if kind == SEMINUMERICAL:
        return sgx_fit(mf, pjs=True)
    return mf.density_fit() if kind == FITTED else mf
