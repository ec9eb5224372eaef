"""The electrons' classical repulsion.

J_ij = Σ_kl (ij|kl) D_kl        E_J = ½ tr D J
"""

import math
from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np

from gvfmm.coulomb import Coulomb
from gvfmm.engine.motion import Motion
from gvfmm.gaussians.moving import Occupied, balanced
from gvfmm.machine.arrays import Floats
from gvfmm.machine.threads import interruptibly
from gvfmm.methods import Adaptive
from gvfmm.terms.coarsening import Coarsening
from gvfmm.terms.quadratic import Quadratic
from gvfmm.terms.term import Term, Tolerance
from gvfmm.terms.updates import Rough

J = "J"
FOR_DERIVATIVES = 10  # times their error, the engine's `tol`. Measured: they reach a tenth of that
LOOSEST = 1e-4  # that `Adaptive` takes


@dataclass(frozen=True, kw_only=True, eq=False)
class Hartree(Quadratic):
    """J from the engine. A method that has no tolerance takes no notice of the error."""

    coulomb: Coulomb
    name: str = J
    is_spin_free: bool = True

    def _linear(self, dms: Floats, error: Tolerance, hermi: int) -> Floats:
        return j_within(self.coulomb, dms, error.element)

    def _whole(self, dm: Floats, error: Tolerance) -> tuple[Floats, float]:
        """The engine has one limit, for the energy and the elements."""
        return super()._whole(dm, Tolerance(error.energy, element=error.energy))

    def _settings(self) -> Hashable:
        return repr(self.coulomb.method)

    def _gradient(self, dm: Floats, error: float) -> Floats:
        scale = magnification(self.coulomb, error)
        return self.coulomb.gradient(math.sqrt(scale) * self.system.total(dm)) / scale

    def _derivatives(self, occupied: Occupied, error: float, slopes: Floats) -> Floats:
        system = self.system
        plan = Adaptive(min(FOR_DERIVATIVES * error, LOOSEST))._plan(system.mol, system.threads)
        motion = interruptibly(Motion, plan, occupied.total)
        hessian = motion.in_the_potential()
        for atoms, matrices, rows in motion.in_stacks(system.memory / 2):
            slopes[atoms] += matrices @ occupied.columns
            hessian[atoms] += rows
        return balanced(hessian)

    def _coarse(self, coarsening: Coarsening) -> Term | None:
        return replace(self, updates=Rough(coarsening.least_eigenvalue))


def j_within(coulomb: Coulomb, dms: Floats, error: float) -> Floats:
    """J of any matrices."""
    scale = magnification(coulomb, error)
    if scale == 1:
        return coulomb.get_j(dms)
    vj = coulomb.get_j(scale * np.asarray(dms))
    return np.divide(vj, scale, out=vj)


def magnification(coulomb: Coulomb, error: float) -> float:
    """The engine's `tol` is absolute. So a sum that is scaled up by this, and back, has `error`."""
    return coulomb.method.tol / error if isinstance(coulomb.method, Adaptive) else 1.0
