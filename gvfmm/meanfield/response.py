"""PySCF's response function, which serves TDDFT, `newton()`, stability analysis and Hessians."""

from collections.abc import Callable
from importlib import import_module
from typing import Any

from numpy.typing import NDArray
from pyscf import lib

from gvfmm.meanfield.mixins import Mixin, is_customised


class Response(Mixin):
    """The part of an attached mean field that answers to trial densities."""

    def gen_response(self, *args: Any, **kwargs: Any) -> Callable[[NDArray], NDArray]:
        """PySCF's function, with the kernel within `max_memory` and no sum made in parts."""
        import_module("pyscf.scf._response_functions")  # installs the method
        self._follow_molecule()
        with lib.temporary_env(self.mol, max_memory=self.max_memory):  # where `_numint` reads it
            respond = super().gen_response(*args, **kwargs)
        if is_customised(self, "gen_response"):
            return respond

        def marked(dm1: NDArray) -> NDArray:
            with lib.temporary_env(self, _responding=True):
                return respond(dm1)

        return marked
