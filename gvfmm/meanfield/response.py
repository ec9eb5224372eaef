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
        """PySCF's function, with the kernel within `max_memory` and one J for both spins."""
        import_module("pyscf.scf._response_functions")  # installs the method
        with lib.temporary_env(self.mol, max_memory=self.max_memory):  # where `_numint` reads it
            respond = super().gen_response(*args, **kwargs)
        if not (self.istype("UHF") or self.istype("ROHF")) or is_customised(self, "gen_response"):
            return respond

        def respond_to_spins(dm1: NDArray) -> NDArray:
            with lib.temporary_env(self, _spins_are_added=True):
                return respond(dm1)

        return respond_to_spins
