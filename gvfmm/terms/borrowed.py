"""Terms that stay PySCF's. The adapter gives the functions, which take no notice of the error."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass

from gvfmm.gaussians.moving import Occupied
from gvfmm.machine.arrays import Floats
from gvfmm.terms.coarsening import Coarsening
from gvfmm.terms.quadratic import Quadratic
from gvfmm.terms.term import Channel, Potential, Respond, Term, Tolerance


@dataclass(frozen=True, kw_only=True, eq=False)
class Borrowed(Term):
    """Such as a functional that we do not integrate, or a solvent of another kind."""

    potential_of: Callable[[Floats], tuple[Floats, float]]  # the matrix and the energy
    response_at: Callable[[Floats, Channel], Respond | None]
    gradient_of: Callable[[Floats], Floats]
    derivatives_of: Callable[[Occupied, Floats], Floats] | None = None

    def _potential(self, dm: Floats, error: Tolerance, last: Potential | None) -> Potential:
        return Potential(dm, *self.potential_of(dm))

    def _response(self, dm: Floats, channel: Channel, error: float) -> Respond | None:
        return self.response_at(dm, channel)

    def _gradient(self, dm: Floats, error: float) -> Floats:
        return self.gradient_of(dm)

    def _derivatives(self, occupied: Occupied, error: float, slopes: Floats) -> Floats | None:
        return self.derivatives_of(occupied, slopes) if self.derivatives_of else None


@dataclass(frozen=True, kw_only=True, eq=False)
class BorrowedIntegrals(Quadratic):
    """J or K from PySCF's two-electron integrals, exact or fitted. A coarse form may be ours."""

    settings: Hashable
    linear: Callable[[Floats, int], Floats]  # of densities and `hermi`
    gradient_of: Callable[[Floats], Floats]
    derivatives_of: Callable[[Occupied, Floats], Floats] | None = None
    coarse_form: Callable[[Coarsening], Term | None] | None = None
    needs_charge: bool = False  # as J does, to respond

    def _linear(self, dms: Floats, error: Tolerance, hermi: int) -> Floats:
        return self.linear(dms, hermi)

    def _settings(self) -> Hashable:
        return self.settings

    def _response(self, dm: Floats, channel: Channel, error: float) -> Respond | None:
        if self.needs_charge and not channel.moves_charge:
            return None
        return super()._response(dm, channel, error)

    def _gradient(self, dm: Floats, error: float) -> Floats:
        return self.gradient_of(dm)

    def _derivatives(self, occupied: Occupied, error: float, slopes: Floats) -> Floats | None:
        return self.derivatives_of(occupied, slopes) if self.derivatives_of else None

    def _coarse(self, coarsening: Coarsening) -> Term | None:
        return self.coarse_form(coarsening) if self.coarse_form else None
