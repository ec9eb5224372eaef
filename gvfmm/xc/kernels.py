"""The functional's second derivatives on a grid, kept or, if they are too many, computed again.

PySCF keeps them as an array `fxc`: (variables, variables, points) for a total density, and
(2, variables, 2, variables, points) for two spins.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gvfmm.machine.arrays import Ints
from gvfmm.machine.threads import Share, in_pieces, interruptibly
from gvfmm.xc.functional import second_derivatives
from gvfmm.xc.response import Kernel

KERNEL_SHARE = 0.5  # of the memory allowed, the most that the kept values may take
_POINTS = 8192  # to a call of the functional


@dataclass(frozen=True)
class Recomputed:
    """Stands in for `fxc`. It can be scaled; any other use makes it an array."""

    ni: Any
    xc_code: str
    rho: NDArray  # (spins, variables, points)
    factor: float = 1.0
    parity: int = 0  # 1 for singlets and −1 for triplets: f_αα ± f_αβ

    def __call__(self, places: Ints) -> NDArray:
        f = second_derivatives(self.ni, self.xc_code, np.take(self.rho, places, axis=2))[1]
        if self.parity:
            variables = self.rho.shape[1]
            f = f[:variables, :variables] + self.parity * f[:variables, variables:]
        return f * self.factor

    @property
    def shape(self) -> tuple[int, ...]:
        """That of the array."""
        return _shape(1 if self.parity else len(self.rho), *self.rho.shape[1:])

    def __mul__(self, factor: float) -> "Recomputed":
        return replace(self, factor=self.factor * factor)

    __rmul__ = __mul__

    def __array__(self, dtype: Any = None, copy: Any = None) -> NDArray:
        return np.asarray(self(np.arange(self.shape[-1])).reshape(self.shape), dtype)

    def __getitem__(self, index: Any) -> NDArray:
        return np.asarray(self)[index]


def make_kernel(
    ni: Any, xc_code: str, rho: NDArray, memory: float, threads: int
) -> tuple[NDArray, Any]:
    """PySCF's `vxc` and `fxc` for `rho` (spins, variables, points), within `memory` bytes."""
    spins, variables, points = rho.shape
    rows, first = spins * variables, np.empty(rho.shape)
    second = np.empty((rows, rows, points)) if 8 * rows**2 * points <= memory else None

    def job(share: Share) -> None:
        some = np.s_[..., share.rank * _POINTS : (share.rank + 1) * _POINTS]
        first[some], part = second_derivatives(ni, xc_code, rho[some].copy())
        if second is not None:
            second[some] = part

    interruptibly(in_pieces, threads, job, -(-points // _POINTS))
    fxc = Recomputed(ni, xc_code, rho) if second is None else second.reshape(_shape(*rho.shape))
    return first if spins == 2 else first[0], fxc


def of_triplets(fxc: Any) -> Any:
    """(f_αα − f_αβ) / 2 from the `fxc` of two equal spins."""
    if isinstance(fxc, Recomputed):
        return replace(fxc, parity=-1, factor=fxc.factor / 2)
    return (fxc[0, :, 0] - fxc[0, :, 1]) / 2


def read_kernel(fxc: Any, spins: int, variables: int, points: int) -> Kernel | None:
    """`fxc` as the quadrature takes it, or None if it is not a real array for this grid."""
    if getattr(fxc, "shape", None) != _shape(spins, variables, points):
        return None
    if isinstance(fxc, Recomputed):
        return fxc
    if np.iscomplexobj(fxc):
        return None
    values = np.ascontiguousarray(fxc, float).reshape(spins * variables, -1, points)
    return lambda places: np.take(values, places, axis=2)


def _shape(spins: int, variables: int, points: int) -> tuple[int, ...]:
    return (*((2, variables) if spins == 2 else (variables,)) * 2, points)
