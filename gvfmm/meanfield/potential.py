"""`get_veff` as the sum of the terms, with the tags in which PySCF looks for their parts."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from pyscf import gto, lib

from gvfmm.meanfield import fits, seminumerical
from gvfmm.meanfield.choice import choose
from gvfmm.meanfield.mixins import Mixin, is_customised, is_ours
from gvfmm.meanfield.numint import is_real_and_symmetric
from gvfmm.meanfield.planner import Planner
from gvfmm.meanfield.selfcheck import Part
from gvfmm.meanfield.terms import Request, interactions, spins_of
from gvfmm.solver.state import Potentials, summed
from gvfmm.terms import trace
from gvfmm.terms.exchange import K
from gvfmm.terms.hartree import J
from gvfmm.terms.hubbard import U
from gvfmm.terms.solvent import SOLVENT


class EffectivePotential(Mixin):
    """The part of an attached mean field that gives PySCF the potential and energy of a density."""

    _planner: Planner

    def get_veff(
        self,
        mol: gto.Mole | None = None,
        dm: Any = None,
        dm_last: Any = None,
        vhf_last: Any = None,
        *args: Any,
        **kwargs: Any,
    ) -> NDArray:
        """PySCF's potential. Each term is updated in its own way from its part of `vhf_last`."""
        self._follow_molecule()
        dm = self.make_rdm1() if dm is None else dm
        request = Request(self, choose(self))
        hermi = args[0] if args else kwargs.get("hermi", 1)
        is_plain = hermi == 1 and (mol is None or mol is self.mol) and is_ground_state(self, dm)
        if not (is_plain and request.choice.is_ours(Part.POTENTIAL)):
            return super().get_veff(mol, dm, dm_last, vhf_last, *args, **kwargs)
        self._prepare_grids(dm, dm_last)
        dm = lib.tag_array(np.array(dm), **getattr(dm, "__dict__", {}))  # the terms keep it
        error, last = self._planner.tolerance(self.mol), getattr(vhf_last, "potentials", {})
        terms = interactions(request)
        return as_veff(self, dm, {t.name: t.potential(dm, error, last.get(t.name)) for t in terms})

    def energy_elec(self, *args: Any, **kwargs: Any) -> Any:
        """PySCF's. For Hartree–Fock it forms ½ tr D V, where the terms have better energies."""
        if self.istype("KohnShamDFT") or is_customised(self, "energy_elec"):
            return super().energy_elec(*args, **kwargs)
        given = dict(zip(("dm", "h1e", "vhf"), args, strict=False)) | kwargs
        dm = self.make_rdm1() if given.get("dm") is None else given["dm"]
        vhf = given.get("vhf")
        if vhf is None and is_ground_state(self, dm):
            vhf = self.get_veff(self.mol, dm)
        total, two_electron = super().energy_elec(dm, given.get("h1e"), vhf)
        own_dm, excess = getattr(vhf, "beyond_trace", ((), 0.0))
        if not np.array_equal(own_dm, dm):
            return total, two_electron
        return total + excess, two_electron + excess

    def _prepare_grids(self, dm: NDArray, dm_last: Any) -> None:
        if self.istype("KohnShamDFT") and self.grids.coords is None:
            self.initialize_grids(self.mol, dm)
        may_refine = fits.fitting(self) == fits.SGX_FIT and dm_last is not None
        if may_refine and np.linalg.norm(dm - dm_last) < self.with_df.grids_switch_thrd:
            seminumerical.refine(self)


def is_ground_state(mf: Any, dm: Any) -> bool:
    """Whether `dm` is a density as the terms of `mf` take it."""
    n = mf.mol.nao if mf.mol.nbas else 0
    shape = (n, n) if spins_of(mf) == 1 else (2, n, n)
    return is_real_and_symmetric(dm) and dm.shape == shape


def as_veff(mf: Any, dm: NDArray, potentials: Potentials) -> NDArray:
    """What `get_veff` returns for these terms. A solvent is told its part, as PySCF tells it."""
    tags: dict[str, Any] = {"potentials": potentials, "ecoul": potentials[J].energy}
    if solvent := potentials.get(SOLVENT):
        tags |= {"e_solvent": np.float64(solvent.energy), "v_solvent": solvent.matrix}
        mf.with_solvent.e, mf.with_solvent.v = solvent.energy, solvent.matrix
        if solvent.key is not None and is_ours(type(mf.with_solvent)):
            mf.with_solvent.note_density(solvent.dm)
    if hubbard := potentials.get(U):
        tags["E_U"] = hubbard.energy
    inside = {name: potential for name, potential in potentials.items() if name != SOLVENT}
    veff = summed(inside, dm.shape)
    if mf.istype("KohnShamDFT"):
        tags["exc"] = sum(inside[name].energy for name in inside.keys() - {J, U})
        tags["vj"] = potentials[J].matrix
        tags["vk"] = potentials[K].matrix * (-2 if dm.ndim == 2 else -1) if K in inside else None
    else:
        energy = sum(potential.energy for potential in inside.values())
        tags["beyond_trace"] = dm, energy - trace(dm, veff) / 2
    return lib.tag_array(veff, **tags)
