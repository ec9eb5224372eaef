"""Copy a mean field so that running the copy leaves the original alone.

PySCF's own copies share every attribute. Two kinds need more: the parts that a run writes to, and
the methods that an addon such as `dynamic_level_shift_` has replaced on the instance, which are
closures over the original.
"""

import copy
from collections.abc import Callable
from functools import partial, update_wrapper
from types import CellType, FunctionType, MethodType
from typing import Any

from pyscf import lib
from pyscf.scf import hf

from gvfmm.meanfield.mixins import is_pyscf_s

WRITTEN_BY_A_RUN = ("scf_summary", "grids", "nlcgrids", "second_grids", "_numint", "with_df")


class Copier:
    """Copies `mf` and the mean fields it refers to, each with `shallow` and each once.

    What two of them shared, their copies share: `newton()` relies on that.
    """

    def __init__(self, mf: hf.SCF, shallow: Callable[[Any], Any]) -> None:
        self.summary, self.shallow = mf.scf_summary, shallow
        self.copies: dict[int, Any] = {}

    def mean_field(self, mf: hf.SCF) -> Any:
        if id(mf) in self.copies:
            return self.copies[id(mf)]
        twin = self.copies[id(mf)] = self.shallow(mf)
        for name, value in vars(mf).items():
            if name == "_scf":  # newton() builds its Fock matrices with the mean field it wraps
                twin._scf = self.mean_field(value)
            elif name in WRITTEN_BY_A_RUN:
                vars(twin)[name] = self.copies.setdefault(id(value), _copy_of_part(value))
            elif isinstance(getattr(type(mf), name, None), FunctionType):
                vars(twin)[name] = self._redirected(value)
        return twin

    def _redirected(self, value: Any) -> Any:
        """`value` itself, unless it leads to a mean field that is being copied."""
        if id(value) in self.copies:
            return self.copies[id(value)]
        if isinstance(value, hf.SCF) and value.scf_summary is self.summary:
            return self.mean_field(value)  # from before x2c(), say, was applied
        if isinstance(value, MethodType):
            return self._method(value)
        if isinstance(value, FunctionType):
            return self._function(value)
        if isinstance(value, partial):
            keywords = {key: self._redirected(item) for key, item in value.keywords.items()}
            function, *arguments = map(self._redirected, (value.func, *value.args))
            return partial(function, *arguments, **keywords)
        return value

    def _method(self, method: MethodType) -> MethodType:
        owner, function = self._redirected(method.__self__), method.__func__
        if owner is method.__self__:
            return method
        if function is getattr(type(method.__self__), method.__name__, None):
            function = getattr(type(owner), method.__name__)
        return MethodType(function, owner)

    def _function(self, function: FunctionType) -> FunctionType:
        self.copies[id(function)] = function  # it may be in its own closure
        # PySCF's follow_state_ keeps the last orbitals in a list; a user's lists stay shared.
        own_lists = is_pyscf_s(function)
        old_cells, old_defaults = function.__closure__ or (), function.__defaults__ or ()
        cells = tuple(self._cell(cell, own_lists) for cell in old_cells)
        defaults = tuple(map(self._redirected, old_defaults))
        if list(map(id, cells + defaults)) == list(map(id, old_cells + old_defaults)):
            return function
        twin = FunctionType(function.__code__, function.__globals__, None, defaults, cells)
        twin.__kwdefaults__ = function.__kwdefaults__
        self.copies[id(function)] = update_wrapper(twin, function)
        return twin

    def _cell(self, cell: CellType, own_lists: bool) -> CellType:
        try:
            old = cell.cell_contents
        except ValueError:  # a variable that has no value yet
            return cell
        new = list(old) if own_lists and isinstance(old, list) else self._redirected(old)
        return cell if new is old else CellType(new)


def _copy_of_part(part: Any) -> Any:
    if not isinstance(part, lib.StreamObject):
        return copy.copy(part)
    twin = part.copy()
    for name, value in vars(part).items():
        if isinstance(value, dict):
            vars(twin)[name] = value.copy()
    return twin
