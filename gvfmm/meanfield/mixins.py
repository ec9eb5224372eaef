"""Pickling for the classes that PySCF's mixins create at run time, which have no import path."""

import sys
from typing import TYPE_CHECKING, Any

from pyscf import lib

# An importable class, or the name and the bases of one made at run time.
Recipe = type | tuple[str, tuple["Recipe", ...]]

if TYPE_CHECKING:
    _Host = Any  # the PySCF class behind a mixin is known only at run time
else:
    _Host = object


class Mixin(_Host):
    """Goes in front of a PySCF class, and pickles the result as the recipe to make it again."""

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        return blank_instance, (_recipe(type(self)),), self.__getstate__()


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
