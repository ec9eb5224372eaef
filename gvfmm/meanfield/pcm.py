"""PySCF's PCM and SMD, with the integrals from the engine and the equations factorised once.

The surface, the radii and SMD's non-electrostatic terms stay PySCF's. The classes have PySCF's
names, by which it tells its models apart.
"""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray
from pyscf import lib
from pyscf.dft.gen_grid import LEBEDEV_ORDER
from pyscf.solvent import pcm, smd
from pyscf.solvent.grad.pcm import get_dF_dA, grad_nuc
from scipy.spatial.distance import cdist
from scipy.special import erf

from gvfmm.inputs import molecule_key
from gvfmm.meanfield.mixins import blank_instance
from gvfmm.meanfield.planner import Planner
from gvfmm.meanfield.updates import carried
from gvfmm.solvent import Cavity, Model

# Each method's equations, and the x of f = (ε − 1) / (ε + x)
METHODS = dict.fromkeys(("C-PCM", "CPCM"), (Model.CONDUCTOR, 0.0))
METHODS |= dict.fromkeys(("IEF-PCM", "IEFPCM"), (Model.IEF, 1.0))
METHODS |= {"COSMO": (Model.CONDUCTOR, 0.5), "SS(V)PE": (Model.SSVPE, 1.0)}

if TYPE_CHECKING:
    _Host = Any
else:
    _Host = object


class Intermediates(dict[str, Any]):
    """PySCF's Hessian reads square matrices from here, which are made when it does."""

    def __missing__(self, name: str) -> NDArray:
        if name not in ("S", "D", "K", "R"):
            raise KeyError(name)
        self[name] = self["cavity"].matrix(name)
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
        with self._planner.within_threads():
            cavity = Cavity(self.surface, model, f, self._planner.thread_count())
        self._intermediates = Intermediates(cavity=cavity, A=cavity.area, f_epsilon=f)

    def _cavity(self) -> Cavity:
        if not self._intermediates:
            self.build()
        elif "cavity" not in self._intermediates:  # PySCF has drawn the surface
            self._factorise()
        return self._intermediates["cavity"]

    def _points(self) -> dict[str, NDArray]:
        return {"points": self.surface["grid_coords"], "exponents": self.surface["charge_exp"] ** 2}

    def _get_v(self, dms: NDArray) -> NDArray:
        """The electrons' potential on the surface, (densities, points), counted as positive."""
        return self._planner.beside(self.mol)[0].potential(np.real(dms), **self._points())

    def _get_vmat(self, q: NDArray) -> NDArray:
        """An electron's energy among each set of surface charges."""
        coulomb, sets = self._planner.beside(self.mol)[1], q.reshape(-1, len(self.v_grids_n))
        return np.array([coulomb.charge_matrix(charges=-one, **self._points()) for one in sets])

    def _carried(self, build: Any, given: NDArray, name: str) -> NDArray:
        """From one cycle to the next only the change is built, so its noise dies down."""
        tol, known = self._planner.tolerance(self.mol), self._intermediates
        key, last = known.get(name, (None, None))
        now = molecule_key(self.mol), tol
        known[name] = now, carried(build, given, tol, last if key == now else None)
        return known[name][1].value.copy()

    def _polarise(self, dms: NDArray) -> tuple[NDArray, NDArray]:
        """The potential and the charges, which are also kept where PySCF looks for them."""
        cavity, dms = self._cavity(), np.asarray(dms).reshape(-1, *np.shape(dms)[-2:])
        dm = dms.sum(axis=0, keepdims=True) if len(dms) == 2 else dms[:1]
        v = self.v_grids_n - self._carried(self._get_v, np.array(dm.real), "last potential")[0]
        with self._planner.within_threads():
            q, symmetric, _ = cavity.charges(v)
        self._intermediates.update(q=q, q_sym=symmetric, v_grids=v, dm=dm)
        return v, symmetric

    def _get_vind(self, dms: NDArray) -> tuple[float, NDArray]:
        v, q = self._polarise(dms)
        return v @ q / 2, self._carried(self._get_vmat, q.copy(), "last matrix")[0]

    def _B_dot_x(self, dms: NDArray) -> NDArray:
        """The change in the solvent's potential matrix for each trial density."""
        cavity, v = self._cavity(), -self._get_v(dms.reshape(-1, *dms.shape[-2:]))
        with self._planner.within_threads():
            q = cavity.charges(v.T).symmetric
        return self._get_vmat(q.T).reshape(dms.shape)

    def _electrostatic_gradient(self, dm: NDArray, discretisation: str) -> NDArray:
        (v, q), surface = self._polarise(dm), self.surface
        dm = self._intermediates["dm"][0]
        with self._planner.within_threads():
            by_point, by_switch = self._cavity().gradient(v)
        by_atom, moved = self._planner.charge_gradient(self.mol, dm.real, -q, **self._points())
        by_point += moved
        by_atom += [by_point[first:stop].sum(axis=0) for first, stop in surface["gslice_by_atom"]]
        switching = get_dF_dA(surface, discretisation)[0]
        by_atom += np.tensordot(by_switch / surface["switch_fun"], switching, 1)
        return by_atom + grad_nuc(self, dm, q)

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

    def grad(self, dm: NDArray) -> NDArray:
        """The gradient of the solvent's energy at fixed `dm`, (atoms, 3)."""
        return self._electrostatic_gradient(dm, self.surface_discretization_method)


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

    def grad(self, dm: NDArray, verbose: Any = None) -> NDArray:
        """The gradient of the solvent's energy at fixed `dm`, (atoms, 3)."""
        return self._electrostatic_gradient(dm, "SWIG") + smd.get_cds_legacy(self)[1]


OURS = {pcm.PCM: PCM, smd.SMD: SMD}
THEIRS = {ours: theirs for theirs, ours in OURS.items()}
