"""The gradient of fitted CCSD on a reference whose J is not fitted."""

from importlib import import_module
from typing import Any

from numpy.typing import NDArray

from gvfmm.meanfield.mixins import Mixin, with_mixin


class FittedCCSD(Mixin):
    """The mixin in front of the CCSD of a restricted mean field with `density_fit()`."""

    __name_mixin__ = "GvFMM"

    def Gradients(self) -> Any:
        """Those of the fitted energy. Unless their module is imported, PySCF gives the unfitted."""
        fitted = import_module("pyscf.df.grad.ccsd").Gradients(self)
        return with_mixin(ReferenceResponse, fitted)

    nuc_grad_method = Gradients


class ReferenceResponse(Mixin):
    """The mixin in front of those gradients."""

    __name_mixin__ = "GvFMM"

    def grad_elec(
        self, t1: Any = None, t2: Any = None, l1: Any = None, l2: Any = None, eris: Any = None,
        *args: Any, **kwargs: Any,
    ) -> NDArray:  # fmt: skip
        """Without `eris`, which are all fitted, PySCF takes the orbitals' response from our J."""
        return super().grad_elec(t1, t2, l1, l2, None, *args, **kwargs)
