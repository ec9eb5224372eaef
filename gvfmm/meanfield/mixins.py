"""Our place among the mixins from which PySCF builds classes at run time, and their pickling."""

import sys
from abc import ABCMeta
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from pyscf import lib

# An importable class, or the name and the bases of one made at run time.
Recipe = type | tuple[str, tuple["Recipe", ...]]

# PySCF's mixins that replace a method of ours without passing the call on: the fits `get_jk` and
# `Gradients`, a solvent `Gradients`, X2C `_transfer_attrs_`, QM/MM its part of `get_hcore`, and
# `newton()` `kernel`.
FITS = {"_DFHF", "_SGXHF"}
X2C = {"SFX2C1E_SCF", "X2C1E_GSCF"}
DISPLACING = FITS | X2C | {"SCFWithSolvent", "QMMMSCF", "_CIAH_SOSCF", "_SecondOrderUHF"}

if TYPE_CHECKING:
    _Host = Any  # the PySCF class behind a mixin is known only at run time
else:
    _Host = object


class StaysInFront(ABCMeta):
    """Keeps our mixins ahead of the `DISPLACING` ones, whichever were applied first.

    `sgx_fit(mf)` and its like are functions that put their class in front of `mf`'s, so the order
    of look-up is the only thing we can act on. MM charges go ahead of X2C, whose `get_hcore` would
    leave them out. `ABCMeta` lets a user's class be abstract.
    """

    def mro(cls) -> list[type]:
        order = _ahead(super().mro(), lambda c: c.__name__ == "QMMMSCF", X2C)
        return _ahead(order, is_ours, DISPLACING)


def is_ours(code: Any) -> bool:
    """Whether a class or a method is from this package."""
    return str(getattr(code, "__module__", None)).startswith(f"{__package__}.")


def _ahead(order: list[type], moves: Callable[[type], bool], others: set[str]) -> list[type]:
    first = next((i for i, c in enumerate(order) if c.__name__ in others), len(order))
    moved = list(filter(moves, order[first:]))
    return order[:first] + moved + [c for c in order[first:] if c not in moved]


class Mixin(_Host, metaclass=StaysInFront):
    """Goes in front of a PySCF class, and pickles the result as the recipe to make it again."""

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        return blank_instance, (_recipe(type(self)),), self.__getstate__()


def with_mixin(mixin: type, host: Any) -> Any:
    """A shallow copy of the PySCF object `host` that has `mixin` in its class."""
    twin = host.copy()
    return twin if isinstance(host, mixin) else lib.set_class(twin, (mixin, type(host)))


def is_pyscf_s(method: Any) -> bool:
    """Whether PySCF wrote this method, so that we know what it does."""
    return str(getattr(method, "__module__", None)).startswith("pyscf.")


def theirs(host: Any, method: str) -> set[Any]:
    """Every definition of a method in the class of `host`, but for ours."""
    versions = (vars(base)[method] for base in type(host).__mro__ if method in vars(base))
    return {version for version in versions if not is_ours(version)}


def is_customised(host: Any, *methods: str) -> bool:
    """Whether the user has replaced one of these methods, on the object or in a class."""
    known = (is_pyscf_s(version) for method in methods for version in theirs(host, method))
    return bool(vars(host).keys() & set(methods)) or not all(known)


def blank_instance(recipe: Recipe) -> object:
    """An object without state. Stored pickles name this function: it must stay where it is."""
    return object.__new__(_make(recipe))


def _recipe(cls: type) -> Recipe:
    importable = getattr(sys.modules.get(cls.__module__), cls.__name__, None) is cls
    if importable or vars(cls).get("__name_mixin__") != cls.__name__:
        return cls
    return cls.__name__, tuple(map(_recipe, cls.__bases__))


def _make(recipe: Recipe) -> type:
    if isinstance(recipe, type):
        return recipe
    name, bases = recipe
    return lib.make_class(tuple(map(_make, bases)), name)
