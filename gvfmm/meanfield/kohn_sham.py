"""A Kohn–Sham mean field's grids."""

from typing import Any

from pyscf import gto
from pyscf.dft import gen_grid

from gvfmm.meanfield.choice import why_not_quadrature
from gvfmm.meanfield.grids import Grids
from gvfmm.meanfield.mixins import Mixin, is_customised
from gvfmm.meanfield.numint import is_real_and_symmetric
from gvfmm.meanfield.planner import Planner

NO_CUTOFF = 1e-20  # PySCF prunes nothing with a `small_rho_cutoff` up to this


class KohnSham(Mixin):
    """The part of an attached mean field that builds its grids, if it has a functional."""

    _planner: Planner

    def initialize_grids(self, mol: gto.Mole | None = None, dm: Any = None) -> Any:
        """Build the grids and prune them by the density, as PySCF does for the first potential."""
        with self._planner.clock.step("grid"):
            if self._planner.quadrature and not is_customised(self, "initialize_grids"):
                for grids in (self.grids, *[self.nlcgrids] * self.do_nlc()):
                    if grids.coords is None and type(grids) in (Grids, gen_grid.Grids):
                        self._build(grids, self.mol if mol is None else mol, dm)
            return super().initialize_grids(mol, dm)

    def _build(self, grids: Any, mol: gto.Mole, dm: Any) -> None:
        """A plain `Grids`, set after `attach`, may be shared. It keeps its class."""
        ours = grids if type(grids) is Grids else grids.view(Grids)
        ours._threads = self._planner.threads
        ours.build(with_non0tab=True)
        if self.small_rho_cutoff > NO_CUTOFF and getattr(dm, "ndim", 0) == 2:
            if is_real_and_symmetric(dm) and not why_not_quadrature(self):
                rho = self._planner.quadrature_on(mol, ours).density(dm)
            else:
                rho = self._numint.get_rho(mol, dm, ours, self.max_memory)
            ours.prune_by_density_(rho, self.small_rho_cutoff)
        if ours is not grids:
            ours.non0tab = ours.non0tab  # a plain object cannot owe its mask
            vars(grids).update(vars(ours))
