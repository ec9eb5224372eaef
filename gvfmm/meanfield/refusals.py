"""Where PySCF has no method for a fit or a solvent, say so in a sentence with the way round it.

The methods that are made from a mean field pass through here, so fitted CCSD and excited states get
their mixins too.
"""

from collections.abc import Callable
from functools import wraps
from typing import Any, NoReturn

from gvfmm.meanfield.coupled_cluster import FittedCCSD
from gvfmm.meanfield.excited import ExcitedStates
from gvfmm.meanfield.fits import fitting, has_exchange
from gvfmm.meanfield.mixins import FITS, Mixin, with_mixin

EXCITED = "TDA", "TDHF", "TDDFT", "CasidaTDDFT", "TDDFTNoHybrid"
# Of these, the fits replace the ones that they lack by a bare NotImplementedError.
METHODS = "MP2", "CISD", "CCSD", "CASCI", "CASSCF", *EXCITED
PROPERTIES = "NMR", "NSR", "Polarizability", "RotationalGTensor"
UNDO = {"sgx_fit": "undo_sgx", "density_fit": "undo_df"}
MAY_LACK_GRADIENTS = "MP2", *EXCITED


class Explained:
    """Stands for PySCF's method of this name, and exists only where that does."""

    def __init__(self, name: str) -> None:
        self.name = name

    def __get__(self, mf: Any, kind: type) -> Any:
        theirs = getattr(super(Refusals, kind if mf is None else mf), self.name)
        if mf is None or not callable(theirs):
            return theirs
        mf._follow_molecule()  # the new object may take the fit or the solvent for its own
        if (fit := fitting(mf)) and getattr(theirs, "__name__", None) == "method_not_implemented":
            return _refusal(self.name, fit)
        if self.name in EXCITED:
            theirs = _making(ExcitedStates, theirs)
        if self.name in MAY_LACK_GRADIENTS and (fit or mf.istype("SCFWithSolvent")):
            return _making(ExplainedGradients, theirs)
        if self.name == "CCSD" and fit and mf.istype("RHF") and not mf.istype("ROHF"):
            return theirs if mf.istype("SCFWithSolvent") else _making(FittedCCSD, theirs)
        return theirs


def _making(mixin: type, method: Callable[..., Any]) -> Callable[..., Any]:
    return wraps(method)(lambda *args, **kwargs: with_mixin(mixin, method(*args, **kwargs)))


class Refusals(Mixin):
    """The part of an attached mean field from which other methods are made."""

    def build(self, *args: Any, **kwargs: Any) -> Any:
        """PySCF's first step in every run."""
        self._refuse_two_fits()
        if fitting(self) == "sgx_fit":
            if self.istype("GHF") and has_exchange(self):
                raise NotImplementedError("sgx_fit() has no generalised spin: use density_fit()")
            self.with_df.get_naoaux = no_auxiliary_basis
        return super().build(*args, **kwargs)

    def reset(self, *args: Any, **kwargs: Any) -> Any:
        """A scanner's first step."""
        self._refuse_two_fits()
        return super().reset(*args, **kwargs)

    def _refuse_two_fits(self) -> None:
        """In the other order, `sgx_fit()` simply takes the place of `density_fit()`."""
        if [c.__name__ for c in type(self).__mro__ if c.__name__ in FITS] == ["_DFHF", "_SGXHF"]:
            raise ValueError(
                "density_fit() was applied after sgx_fit(), and K can come from only one of them: "
                "call undo_sgx() first"
            )


for _name in METHODS + PROPERTIES:
    setattr(Refusals, _name, Explained(_name))


def no_auxiliary_basis() -> NoReturn:
    """`mp.MP2(mf)` and its like take any `with_df` for a density fit, and first ask it this."""
    raise NotImplementedError(
        "PySCF has no correlated methods after sgx_fit(): start from mf.undo_sgx().run()"
    )


def _refusal(name: str, fit: str) -> Callable[..., NoReturn]:
    def refuse(*_: Any, **__: Any) -> NoReturn:
        raise NotImplementedError(
            f"PySCF has no {name} after {fit}(): use mf.{UNDO[fit]}().run().{name}()"
        )

    return refuse


class ExplainedGradients(Mixin):
    """The mixin in front of an excited-state or MP2 object."""

    __name_mixin__ = "GvFMM"

    def Gradients(self) -> Any:
        """PySCF's, if it has them."""
        if fit := fitting(self._scf):
            raise NotImplementedError(
                f"PySCF has no gradient of an excited state or of MP2 after {fit}(): "
                f"start from mf.{UNDO[fit]}().run(), whose K is exact"
            )
        try:
            return super().Gradients()
        except NotImplementedError as error:
            raise NotImplementedError(
                "PySCF has no gradient of this method in this solvent: use ddCOSMO() with "
                "equilibrium_solvation=True, or take differences of energies"
            ) from error

    nuc_grad_method = Gradients
