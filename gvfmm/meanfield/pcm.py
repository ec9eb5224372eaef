"""PySCF's PCM and SMD, with their sums from the solvent's term.

The surface, the radii and SMD's non-electrostatic terms stay PySCF's. The classes have PySCF's
names, by which it tells its models apart.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray
from pyscf import lib
from pyscf.dft.gen_grid import LEBEDEV_ORDER
from pyscf.solvent import pcm, smd
from scipy.spatial.distance import cdist
from scipy.special import erf

from gvfmm.meanfield.mixins import blank_instance
from gvfmm.meanfield.planner import Planner
from gvfmm.solvent import Cavity, Model
from gvfmm.terms import Channel, System
from gvfmm.terms.solvent import SOLVENT, Solvent

# Each method's equations, and the x of f = (ε − 1) / (ε + x)
METHODS = dict.fromkeys(("C-PCM", "CPCM"), (Model.CONDUCTOR, 0.0))
METHODS |= dict.fromkeys(("IEF-PCM", "IEFPCM"), (Model.IEF, 1.0))
METHODS |= {"COSMO": (Model.CONDUCTOR, 0.5), "SS(V)PE": (Model.SSVPE, 1.0)}

CHARGES = "q", "q_sym", "v_grids"  # what PySCF keeps of the last density

if TYPE_CHECKING:
    _Host = Any
else:
    _Host = object


class Intermediates(dict[str, Any]):
    """PySCF reads the surface's matrices and the last charges here. They are made when it does."""

    def __missing__(self, name: str) -> NDArray:
        if name in ("S", "D", "K", "R"):
            self[name] = self["cavity"].matrix(name)
        elif name in CHARGES and "on_surface" in self:
            v = self["on_surface"]()
            q, symmetric, _ = self["cavity"].charges(v)
            self.update(q=q, q_sym=symmetric, v_grids=v)
        else:
            raise KeyError(name)
        return self[name]

    def copy(self) -> "Intermediates":
        return Intermediates(self)

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, ()  # an empty one makes the solvent build again


class Continuum(_Host):
    """What the two models share."""

    _planner: Planner
    _intermediates: Any

    def _set_up(self, surface: dict[str, Any]) -> Any:
        self.surface, self._intermediates = surface, {}
        apart = cdist(self.mol.atom_coords(), surface["grid_coords"]).clip(1e-100)
        self.v_grids_n = self.mol.atom_charges() @ (erf(surface["charge_exp"] * apart) / apart)
        self._factorise()
        return self

    def _factorise(self) -> None:
        (model, x), eps = self._method(), self._permittivity()
        f = 1.0 if eps == np.inf else (eps - 1) / (eps + x)
        with self._planner.within_threads(), self._planner.clock.step(SOLVENT):
            cavity = Cavity(self.surface, model, f, self._planner.thread_count())
        self._intermediates = Intermediates(cavity=cavity, A=cavity.area, f_epsilon=f)

    def _cavity(self) -> Cavity:
        if not self._intermediates:
            self.build()
        elif "cavity" not in self._intermediates:  # PySCF has drawn the surface
            self._factorise()
        return self._intermediates["cavity"]

    def term(self, system: System | None = None) -> Solvent:
        """This solvent's part of the energy; by default, for total densities."""
        cavity = self._cavity()
        to_surface, from_surface = self._planner.beside(self.mol)
        return Solvent(
            system=system or self._planner.system(self.mol, 1, self.max_memory),
            cavity=cavity,
            surface=self.surface,
            discretisation=self._discretisation(),
            of_nuclei=self.v_grids_n,
            to_surface=to_surface,
            from_surface=from_surface,
            cds_gradient=self._cds_gradient(),
        )

    def note_density(self, dm: NDArray) -> None:
        """Make this total density the one whose charges PySCF finds in `_intermediates`."""
        term, error, known = self.term(), self._error(), self._intermediates
        for name in CHARGES:
            known.pop(name, None)
        known["on_surface"] = lambda: term.of_nuclei - term.of_electrons(dm, error)
        known["dm"] = dm[None]

    def grad(self, dm: NDArray, verbose: Any = None) -> NDArray:
        """The gradient of the solvent's energy at fixed `dm`, (atoms, 3)."""
        self.note_density(dm := _total(dm))
        with self._planner.within_threads():
            return self.term().gradient(dm, self._error())

    def _error(self) -> float:
        return self._planner.tolerance(self.mol)

    def _get_v(self, dms: NDArray) -> NDArray:
        return self.term().of_electrons(dms, self._error())

    def _get_vmat(self, q: NDArray) -> NDArray:
        return self.term().matrices(q, self._error())

    def _get_vind(self, dms: NDArray) -> tuple[float, NDArray]:
        self.note_density(dm := _total(dms))
        with self._planner.within_threads():
            last = self.term().potential(dm, self._error(), self._intermediates.get("last"))
        self._intermediates["last"] = last
        return np.float64(last.energy), last.matrix.copy()

    def _B_dot_x(self, dms: NDArray) -> NDArray:
        respond = self.term().response(dms, Channel(), self._error())
        assert respond is not None
        with self._planner.within_threads():
            return respond(dms)

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        """As PySCF's own object. An attached mean field takes it up again."""
        whole: Any = self.__getstate__()
        state = {name: value for name, value in whole.items() if name != "_planner"}
        return blank_instance, (type(self).__bases__[-1],), state


class PCM(Continuum, pcm.PCM):
    """C-PCM, COSMO, IEF-PCM or SS(V)PE."""

    def _method(self) -> tuple[Model, float]:
        if self.method.upper() not in METHODS:
            raise RuntimeError(f"the solvent's method is {self.method!r}: use one of {[*METHODS]}")
        return METHODS[self.method.upper()]

    def _permittivity(self) -> float:
        return self.eps

    def build(self, ng: int | None = None) -> Any:
        """Draw the surface, with `ng` points on each sphere, and factorise its equations."""
        radii = self.radii_table
        if radii is None:
            radii = self.vdw_scale * pcm.modified_Bondi + self.r_probe / lib.param.BOHR
        ng, drawn = ng or LEBEDEV_ORDER[self.lebedev_order], self.surface_discretization_method
        return self._set_up(pcm.gen_surface(self.mol, ng, radii, drawn))

    def _discretisation(self) -> str:
        return self.surface_discretization_method

    def _cds_gradient(self) -> Callable[[], NDArray] | None:
        return None


class SMD(Continuum, smd.SMD):
    """IEF-PCM on SMD's radii, and its cavitation, dispersion and solvent structure."""

    def _method(self) -> tuple[Model, float]:
        return METHODS["IEF-PCM"]

    def _descriptors(self) -> Any:
        return self.solvent_descriptors or smd.solvent_db[self.solvent]

    def _permittivity(self) -> float:
        return self.eps or self._descriptors()[5]

    def build(self, ng: int | None = None) -> Any:
        """Draw the surface, with `ng` points on each sphere, and factorise its equations."""
        acidity = self._descriptors()[2]
        radii = smd.smd_radii(acidity) if self.radii_table is None else self.radii_table
        return self._set_up(pcm.gen_surface(self.mol, ng or self.sasa_ng, radii))

    def _discretisation(self) -> str:
        return "SWIG"

    def _cds_gradient(self) -> Callable[[], NDArray] | None:
        return lambda: smd.get_cds_legacy(self)[1]


def _total(dms: NDArray) -> NDArray:
    """As PySCF reads a stack: two densities are the spins, and of more it takes the first."""
    dms = np.real(dms).reshape(-1, *np.shape(dms)[-2:])
    return np.array(dms[0] + dms[1] if len(dms) == 2 else dms[0])


OURS = {pcm.PCM: PCM, smd.SMD: SMD}
THEIRS = {ours: theirs for theirs, ours in OURS.items()}
