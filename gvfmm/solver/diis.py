"""PySCF's DIIS, with its error vector Xᵀ(FDS − SDF)X from NumPy, and a history that can be shifted.

The BLAS inside PySCF's wheels is older than many processors and falls back to slow code on them,
and its OpenMP threads spin on afterwards, against ours.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from pyscf import lib
from pyscf.scf import diis

FEWEST_FUNCTIONS = 200  # from which the error vector is made from the occupied orbitals


class DIIS(diis.CDIIS):
    """Leaves damping, rollback and point-group symmetry to PySCF."""

    def update(self, s: NDArray, d: NDArray, f: NDArray, *args: Any, **kwargs: Any) -> NDArray:
        """The extrapolated Fock matrix, or one for each spin."""
        if self.damp or self.rollback:
            return super().update(s, d, f, *args, **kwargs)
        return lib.diis.DIIS.update(self, f, xerr=self._error(s, d, f))

    def shift(self, s: NDArray, d: NDArray, change: NDArray) -> None:
        """Add `change` to every stored Fock matrix, and its error at `d` to every error vector.

        Each vector's own density would be exact; `d` is off by `change` times their distance.
        """
        if not (count := self.get_num_vec()):
            return
        total = d[0] + d[1] if d.ndim > change.ndim else d  # ROHF has one Fock matrix
        error = self._error(s, total, change).ravel()
        overlaps = np.zeros(count)
        for i in range(count):
            old = np.asarray(self.get_err_vec(i))
            overlaps[i] = old @ error
            self._store(f"e{i}", old + error)
            self._store(f"x{i}", np.asarray(self.get_vec(i)) + change.ravel())
        self._H[1 : count + 1, 1 : count + 1] += np.add.outer(overlaps, overlaps) + error @ error

    def _error(self, s: NDArray, d: NDArray, f: NDArray) -> NDArray:
        x = self.Corth
        plain = type(x) is np.ndarray and x.ndim == 2 and np.shape(d) == np.shape(f)
        if not plain:
            return diis.get_err_vec(s, d, f, x)
        if factors := _square_roots(d):
            focks = np.reshape(f, (-1, *s.shape))
            pairs = zip(factors, focks, strict=True)
            sdf = np.array([x.T @ (s @ c) @ (c.T @ fock @ x) for c, fock in pairs])
        else:
            sdf = x.conj().T @ s @ np.asarray(d) @ np.asarray(f) @ x
        return sdf.conj().swapaxes(-1, -2) - sdf


def _square_roots(d: Any) -> list[NDArray] | None:
    """For each spin C with D = C Cᵀ, if `d` carries its orbitals and was not edited since."""
    n = np.shape(d)[-1]
    if n < FEWEST_FUNCTIONS or getattr(d, "mo_coeff", None) is None or np.iscomplexobj(d):
        return None
    if np.ndim(d.mo_occ) != d.ndim - 1 or np.ndim(d.mo_coeff[0]) != d.ndim - 1:
        return None
    spins = zip(d.mo_coeff, d.mo_occ, strict=True) if d.ndim == 3 else [(d.mo_coeff, d.mo_occ)]
    factors = [np.asarray(c)[:, occ > 0] * np.sqrt(occ[occ > 0]) for c, occ in spins]
    probe = np.random.default_rng(0).normal(size=n)
    seen = np.reshape([c @ (probe @ c) for c in factors], d.shape[:-1])
    return factors if np.allclose(seen, np.asarray(d) @ probe, rtol=0, atol=1e-10) else None
