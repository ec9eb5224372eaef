"""A continuum solvent: charges q on a cavity's surface answer to the solute's potential v there.

    E = ½ vᵀ q        v = v_nuclei − v_electrons[D]

q is linear in v, by the equations in `gvfmm/solvent/cavity.py`.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass

import numpy as np
from pyscf.solvent.grad.pcm import get_dF_dA
from scipy.special import gammainc

from gvfmm.coulomb import Coulomb
from gvfmm.inputs import checksum
from gvfmm.machine.arrays import Floats
from gvfmm.solvent import Cavity
from gvfmm.terms.charges import Charges, gradient_among
from gvfmm.terms.hartree import magnification
from gvfmm.terms.quadratic import Quadratic
from gvfmm.terms.term import Tolerance

SOLVENT = "solvent"


@dataclass(frozen=True, kw_only=True, eq=False)
class Solvent(Quadratic):
    """On a `surface` from PySCF's `gen_surface`, drawn with this `discretisation`."""

    cavity: Cavity
    surface: dict[str, Floats]
    discretisation: str
    of_nuclei: Floats  # their potential on the surface
    to_surface: Coulomb  # each of these two keeps its own plan
    from_surface: Coulomb
    cds_gradient: Callable[[], Floats] | None = None  # SMD's part that the density does not change
    name: str = SOLVENT
    is_spin_free: bool = True

    def of_electrons(self, dms: Floats, error: float) -> Floats:
        """The potential (..., points) of total densities, counted as positive."""
        scale = magnification(self.to_surface, error)
        return self.to_surface.potential(scale * np.real(dms), **self._points()) / scale

    def matrices(self, charges: Floats, error: float) -> Floats:
        """An electron's energy (sets, n, n) among each set of surface charges."""
        scale = magnification(self.from_surface, error)
        sets = -scale * charges.reshape(-1, len(self.of_nuclei))
        build = self.from_surface.charge_matrix
        return np.array([build(charges=one, **self._points()) / scale for one in sets])

    def _points(self) -> dict[str, Floats]:
        return {"points": self.surface["grid_coords"], "exponents": self.surface["charge_exp"] ** 2}

    def _settings(self) -> Hashable:
        drawn = (checksum(self.surface[name]) for name in ("grid_coords", "switch_fun"))
        return *drawn, self.cavity.model, self.cavity.f

    def _whole(self, dm: Floats, error: Tolerance) -> tuple[Floats, float]:
        v = self.of_nuclei - self.of_electrons(dm, error.energy)
        q = self.cavity.charges(v).symmetric
        return self.matrices(q, error.element)[0], float(v @ q) / 2

    def _linear(self, dms: Floats, error: Tolerance, hermi: int) -> Floats:
        v = -self.of_electrons(dms.reshape(-1, *dms.shape[-2:]), error.element)
        q = self.cavity.charges(v.T).symmetric
        return self.matrices(q.T, error.element).reshape(dms.shape)

    def _gradient(self, dm: Floats, error: float) -> Floats:
        system, surface = self.system, self.surface
        dm = system.total(dm)
        v = self.of_nuclei - self.of_electrons(dm, error)
        q = self.cavity.charges(v).symmetric
        charges = Charges(surface["grid_coords"], q, surface["charge_exp"] ** 2)
        by_point, by_switch = self.cavity.gradient(v)
        by_atom = np.tensordot(
            by_switch / surface["switch_fun"], get_dF_dA(surface, self.discretisation)[0], 1
        )
        of_electrons = gradient_among(system.mol, dm, charges, error, system.threads)
        for on_atoms, on_points in (of_electrons, _among_nuclei(Charges.of(system.mol), charges)):
            by_atom += on_atoms
            by_point += on_points
        by_atom += [by_point[first:end].sum(axis=0) for first, end in surface["gslice_by_atom"]]
        return by_atom + self.cds_gradient() if self.cds_gradient else by_atom


def _among_nuclei(nuclei: Charges, charges: Charges) -> tuple[Floats, Floats]:
    """The gradient of their Coulomb energy: by nucleus, and by charge."""
    by_nucleus, by_charge = np.zeros_like(nuclei.places), np.zeros_like(charges.places)
    for atom in np.flatnonzero(nuclei.sizes):
        apart = nuclei.places[atom] - charges.places
        squares = (apart**2).sum(axis=1)
        enclosed = charges.sizes * gammainc(1.5, charges.exponents * squares)  # Gauss's law
        push = (nuclei.sizes[atom] * enclosed / squares**1.5)[:, None] * apart
        by_nucleus[atom] = -push.sum(axis=0)
        by_charge += push
    return by_nucleus, by_charge
