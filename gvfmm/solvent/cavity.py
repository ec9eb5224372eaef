"""The equations K q = R v between a cavity's charges q and the solute's potential v on it.

    conductor:   K = S,                            R = −f
    IEF-PCM:     K = (1 − f B) S,                  R = −f (1 − B),   B = D A / 2π
    SS(V)PE:     K = S − f (B S + S Bᵀ) / 2,       R = −f (1 − B)

A has the areas, and f depends on the dielectric constant. The energy is ½ vᵀ q.
"""

import math
from enum import Enum
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from gvfmm.machine.arrays import Floats
from gvfmm.machine.memory import require_memory
from gvfmm.solvent.layers import layer, layer_gradient


class Model(Enum):
    """The value is the number of square matrices that it needs at once."""

    CONDUCTOR = 1
    IEF = 2
    SSVPE = 3


class Charges(NamedTuple):
    """Each in the shape of v."""

    direct: Floats  # q = K⁻¹ R v
    symmetric: Floats  # the energy's derivative by v: the mean of q and Rᵀ K⁻ᵀ v
    adjoint: Floats  # K⁻ᵀ v


class Cavity:
    """Factorises the equations once. `surface` is from PySCF's `gen_surface`."""

    def __init__(self, surface: dict[str, Any], model: Model, f: float, threads: int) -> None:
        self.model, self.f, self.threads, xi = model, f, threads, surface["charge_exp"]
        self._rows = np.ascontiguousarray(
            np.c_[surface["grid_coords"], xi**-2, surface["norm_vec"]]
        )
        self.area = surface["weights"] * surface["R_vdw"] ** 2 * surface["switch_fun"]
        self._own_s = math.sqrt(2 / math.pi) * xi / surface["switch_fun"]
        self._own_d = -xi / math.sqrt(2 * math.pi) / surface["R_vdw"]
        require_memory(8 * model.value * len(xi) ** 2, f"a solvent with {len(xi):,} charges")
        # LAPACK sees each matrix transposed, which saves a copy.
        options = {"overwrite_a": True, "check_finite": False}
        if model is Model.SSVPE:
            self._b = self._scaled_d(1.0)
            self._lu = linalg.lu_factor(self._symmetric_k().T, **options)
            return
        self._cholesky = linalg.cho_factor(self.matrix("S").T, lower=True, **options)
        if model is Model.IEF:  # of 1 − f B, which spares the product with S
            self._lu = linalg.lu_factor(_plus_unit(self._scaled_d(-f), 1.0).T, **options)

    def charges(self, v: Floats) -> Charges:
        """For potentials of shape (points,) or (points, k)."""
        f = self.f
        if self.model is Model.SSVPE:
            q, adjoint = self._by_lu(f * (self._b @ v - v)), self._by_lu(v)
            return Charges(q, (q + f * (self._b.T @ adjoint - adjoint)) / 2, adjoint)
        by_s = partial(linalg.cho_solve, self._cholesky, check_finite=False)
        plain = by_s(v)
        if self.model is Model.CONDUCTOR:
            return Charges(-f * plain, -f * plain, plain)
        # R = (1 − f) − (1 − f B)
        q, adjoint = (1 - f) * by_s(self._by_lu(v)) - plain, self._by_lu(plain, transposed=True)
        return Charges(q, (q + (1 - f) * adjoint - plain) / 2, adjoint)

    def gradient(self, v: Floats) -> tuple[Floats, Floats]:
        """The energy's derivatives at fixed v: by each point, and by the log of its switching.

        With a = K⁻ᵀ v they are those of ½ aᵀ (dR v − dK q): terms xᵀ dS y and xᵀ dB y.
        """
        q, _, a = self.charges(v)
        with_s, with_b, half = [(-a, q)], [], self.f / 2
        if self.model is not Model.CONDUCTOR:
            s_q, s_a = np.array([q, a]) @ self.matrix("S")
            q_b, a_b = np.array([q, a]) @ self._scaled_d(1.0)
            if self.model is Model.IEF:
                with_s, with_b = [(self.f * a_b - a, q)], [(a, a_b, self.f * (v + s_q))]
            else:
                with_s = [(half * a_b - a, q), (half * a, q_b)]
                with_b = [(a, a_b, self.f * v + half * s_q), (q, q_b, half * s_a)]
        by_point, by_switch = np.zeros((len(v), 3)), np.zeros(len(v))
        for x, y in with_s:
            by_point += layer_gradient(self._rows, False, x, y, self.threads)
            by_switch -= x * self._own_s * y
        for x, x_b, y in with_b:
            scaled = y * self.area / (2 * math.pi)
            by_point += layer_gradient(self._rows, True, x, scaled, self.threads)
            by_switch += x_b * y
        return by_point / 2, by_switch / 2

    def matrix(self, name: str) -> Floats:
        """A new S, D, K or R."""
        conductor = self.model is Model.CONDUCTOR
        if name == "R":
            b = np.zeros((len(self.area),) * 2) if conductor else self._scaled_d(self.f)
            return _plus_unit(b, -self.f)
        if name == "K" and self.model is Model.IEF:
            return _plus_unit(self._scaled_d(-self.f), 1.0) @ self.matrix("S")
        if name == "K" and not conductor:
            return self._symmetric_k()
        own = self._own_d if name == "D" else self._own_s
        return _plus_unit(layer(self._rows, name == "D", self.threads), own)

    def _scaled_d(self, factor: float) -> Floats:
        """B, times `factor`."""
        d = self.matrix("D")
        d *= factor * self.area / (2 * math.pi)
        return d

    def _symmetric_k(self) -> Floats:
        k = self.matrix("S")
        product = self._b @ k
        product *= self.f / 2
        k -= product
        k -= product.T
        return k

    def _by_lu(self, v: Floats, transposed: bool = False) -> Floats:
        return linalg.lu_solve(self._lu, v, trans=int(not transposed), check_finite=False)


def _plus_unit(matrix: Floats, diagonal: Any) -> Floats:
    matrix.reshape(-1)[:: len(matrix) + 1] += diagonal
    return matrix
