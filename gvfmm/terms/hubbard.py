"""DFT+U in Dudarev's form, with each site's occupations P = Cᵀ S D S C of one spin.

E_U = Σ_sites Σ_spins U/2 (tr P − tr P²) + α tr P
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gvfmm.machine.arrays import Floats
from gvfmm.terms.term import Channel, Potential, Respond, Term, Tolerance, trace

U = "U"


class Site(NamedTuple):
    dual: Floats  # S C, (n, local orbitals)
    u: float  # hartree
    alpha: float  # the shift with which U itself is found by linear response


@dataclass(frozen=True, kw_only=True, eq=False)
class Hubbard(Term):
    """The local orbitals are PySCF's, and so is `gradient_of` a density."""

    sites: list[Site]
    gradient_of: Callable[[Floats], Floats]
    name: str = U

    def _potential(self, dm: Floats, error: Tolerance, last: Potential | None) -> Potential:
        constant = np.zeros(dm.shape[-2:])
        for dual, u, alpha in self.sites:
            constant += (u / 2 + alpha) * dual @ dual.T
        linear = self._linear(np.asarray(dm))
        return Potential(dm, constant + linear, trace(dm, constant + linear / 2))

    def _response(self, dm: Floats, channel: Channel, error: float) -> Respond | None:
        return self._linear

    def _gradient(self, dm: Floats, error: float) -> Floats:
        return self.gradient_of(dm)

    def _linear(self, dms: Floats) -> Floats:
        of_one_spin = dms if self.system.spins == 2 else dms / 2
        matrices = np.zeros(dms.shape)
        for dual, u, _ in self.sites:
            matrices -= u * dual @ (dual.T @ of_one_spin @ dual) @ dual.T
        return matrices
