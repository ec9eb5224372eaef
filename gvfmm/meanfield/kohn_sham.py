"""A Kohn–Sham mean field's grids, and the account of who integrates on them."""

from contextlib import ExitStack
from typing import Any

from numpy.typing import NDArray
from pyscf import gto, lib

from gvfmm.meanfield.grids import has_our_partition, with_our_partition
from gvfmm.meanfield.mixins import Mixin
from gvfmm.meanfield.numint import is_real_and_symmetric, why_left_to_pyscf
from gvfmm.meanfield.planner import Planner
from gvfmm.meanfield.selfcheck import Part


class KohnSham(Mixin):
    """The part of an attached mean field that concerns its functional, if it has one."""

    _planner: Planner

    def initialize_grids(self, *args: Any, **kwargs: Any) -> Any:
        """Build the grids and prune them by the density, as PySCF does for the first potential."""
        with ExitStack() as stack:
            for grids in (self.grids, self.nlcgrids) if self._planner.quadrature else ():
                stack.enter_context(with_our_partition(grids, self._planner.threads))
            if not self._why_not_our_quadrature():
                pruning = self._numint.copy().set(get_rho=self._density_for_pruning)
                stack.enter_context(lib.temporary_env(self, _numint=pruning))
            return super().initialize_grids(*args, **kwargs)

    def _density_for_pruning(self, mol: gto.Mole, dm: Any, grids: Any, *args: Any) -> NDArray:
        """Only as accurate as each point's weight demands, so not for `get_rho` in general."""
        if is_real_and_symmetric(dm):
            return self._planner.on_grid(mol, grids).density(dm)
        return type(self._numint).get_rho(self._numint, mol, dm, grids, *args)

    def _why_not_our_quadrature(self, part: Part = Part.XC) -> str | None:
        if not self._planner.quadrature or not self.istype("KohnShamDFT"):
            return "quadrature=False"
        if self.istype("GHF"):
            return "generalised spin"
        return why_left_to_pyscf(self._numint, self.mol, self.xc, part)

    def _quadrature_sources(self) -> dict[str, str]:
        if not self.istype("KohnShamDFT"):
            return {}
        weights = self._planner.quadrature and has_our_partition(self.grids)
        sources = {"Grid weights": "gvfmm" if weights else "PySCF"}
        parts = {"XC quadrature": Part.XC, "XC response kernels": Part.RESPONSE}
        for name, part in (parts | ({"VV10": Part.VV10} if self.do_nlc() else {})).items():
            reason = self._why_not_our_quadrature(part)
            sources[name] = f"PySCF, for {reason}" if reason else "gvfmm"
        return sources
