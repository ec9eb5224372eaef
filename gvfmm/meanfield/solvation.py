"""The solvent of an attached mean field, whether it came before `attach` or after."""

from importlib import import_module
from typing import Any

from gvfmm.meanfield import selfcheck
from gvfmm.meanfield.geometry import bring_back
from gvfmm.meanfield.mixins import Mixin
from gvfmm.meanfield.planner import Planner
from gvfmm.meanfield.selfcheck import Part


class Solvation(Mixin):
    """The part of an attached mean field that hands out its solvent."""

    _planner: Planner

    @property
    def with_solvent(self) -> Any:
        """Our PCM or SMD in place of PySCF's. The two objects have the same attributes.

        So a model that the user made, and may use elsewhere, keeps its class and sees all changes.
        """
        if "with_solvent" not in vars(self):
            raise AttributeError(f"this {type(self).__name__} has no solvent")
        solvent, models = vars(self)["with_solvent"], import_module("gvfmm.meanfield.pcm")
        bring_back(solvent, self.mol)  # a scanner shares it
        kind = models.THEIRS.get(type(solvent), type(solvent))
        if kind in models.OURS and self._takes_solvent():
            kind, solvent._planner = models.OURS[kind], self._planner
        if kind is not type(solvent):
            self.with_solvent = twin = object.__new__(kind)
            twin.__dict__ = solvent.__dict__
        return vars(self)["with_solvent"]

    @with_solvent.setter
    def with_solvent(self, solvent: Any) -> None:
        self.__dict__["with_solvent"] = solvent

    @with_solvent.deleter
    def with_solvent(self) -> None:
        del self.__dict__["with_solvent"]

    def _takes_solvent(self) -> bool:
        return self._planner.quadrature and not self.mol.omega and selfcheck.passes(Part.SOLVENT)
