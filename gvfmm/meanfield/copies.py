"""Copy a mean field so that running or changing the copy leaves the original alone.

PySCF's own copies share every attribute. Ours share the molecule, the user's own objects and named
files, and stored integrals, which PySCF replaces but never edits. A method that an addon such as
`dynamic_level_shift_` has put on the instance is a closure over the original, and is made again.
"""

import copy
import os
import shutil
from collections.abc import Callable
from functools import partial, update_wrapper
from types import CellType, FunctionType, MethodType
from typing import Any

import numpy as np
from pyscf import df, gto, lib
from pyscf.scf import hf

from gvfmm.meanfield.mixins import is_pyscf_s

INTEGRALS = {"_eri", "_cderi", "_intermediates"}  # the last are a solvent's


class Copier:
    """Copies `mf` with its parts and the mean fields it refers to, each once.

    A mean field's copy starts from `shallow`. What two of them shared, their copies share:
    `newton()` relies on that.
    """

    def __init__(self, mf: hf.SCF, shallow: Callable[[Any], Any]) -> None:
        self.summary, self.shallow = mf.scf_summary, shallow
        self.copies: dict[int, Any] = {}

    def mean_field(self, mf: hf.SCF) -> Any:
        if id(mf) not in self.copies:
            twin = self._filled(self.shallow(mf), mf)
            twin._opt = {None: None}
            self._give_own_checkpoint(twin)
        return self.copies[id(mf)]

    def _filled(self, twin: Any, original: Any) -> Any:
        self.copies[id(original)] = twin
        methods = {}
        for name, value in vars(original).items():
            if name == "_scf":  # newton() builds its Fock matrices with the mean field it wraps
                twin._scf = self.mean_field(value)
            elif isinstance(getattr(type(original), name, None), FunctionType):
                methods[name] = value
            elif name in INTEGRALS:
                vars(twin)[name] = value.copy() if isinstance(value, dict) else value
            elif vars(twin)[name] is value:  # and not one that `shallow` has set
                vars(twin)[name] = self._part(value)
        # Last, since they may refer to the parts
        vars(twin).update({name: self._redirected(value) for name, value in methods.items()})
        return twin

    def _part(self, value: Any) -> Any:
        if id(value) in self.copies:
            return self.copies[id(value)]
        if isinstance(value, gto.MoleBase | hf.SCF):
            return self._redirected(value)
        if isinstance(value, df.DF):
            return _with_own_tensor_file(self._filled(value.copy(), value))
        if isinstance(value, lib.StreamObject):
            return self._filled(value.copy(), value)
        if isinstance(value, lib.diis.DIIS):
            return _with_own_vectors(self._filled(copy.copy(value), value))
        if type(value) is tuple:
            return tuple(map(self._part, value))
        if not isinstance(value, np.ndarray | dict | list | set):
            return value
        twin = self.copies[id(value)] = copy.copy(value)
        if isinstance(twin, dict):
            twin.update({key: self._part(item) for key, item in twin.items()})
        elif isinstance(twin, list):
            twin[:] = map(self._part, value)
        elif hasattr(twin, "__dict__"):  # an array's tags
            vars(twin).update({name: self._part(tag) for name, tag in vars(value).items()})
        return twin

    def _give_own_checkpoint(self, twin: hf.SCF) -> None:
        """PySCF's temporary file is copied. A file that the user named is where a run belongs."""
        temporary = vars(twin).get("_chkfile")
        if temporary is None:
            return
        if twin.chkfile != temporary.name:
            twin._chkfile = None
            return
        if id(temporary) not in self.copies:
            own = self.copies[id(temporary)] = lib.NamedTemporaryFile(dir=lib.param.TMPDIR)
            if os.path.exists(temporary.name):
                shutil.copyfile(temporary.name, own.name)
        twin._chkfile = self.copies[id(temporary)]
        twin.chkfile = twin._chkfile.name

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
        new = self._part(old) if own_lists and isinstance(old, list) else self._redirected(old)
        return cell if new is old else CellType(new)


def _with_own_tensor_file(fit: df.DF) -> df.DF:
    """A new geometry overwrites the file that holds a large tensor, so it cannot be shared."""
    if fit._cderi is fit._cderi_to_save and not isinstance(fit._cderi, str):
        fit._cderi = None  # PySCF will make it again, in another temporary file
    if fit._cderi is not None or not isinstance(fit._cderi_to_save, str):
        fit._cderi_to_save = None
    fit._vjopt = None
    return fit


def _with_own_vectors(diis: lib.diis.DIIS) -> lib.diis.DIIS:
    """Large vectors are in a temporary file, unless the user named one."""
    if diis._diisfile is not None and diis.filename is None:
        shared, diis._diisfile = diis._diisfile, lib.H5TmpFile()
        for key in shared:
            shared.copy(key, diis._diisfile)
    return diis
