"""How kernels are compiled.

Kernels allocate nothing and count no references (`_nrt=False`): threads that share an array
would otherwise fight over its counter. Callers pass work space in.
"""

import sys
from collections.abc import Callable
from typing import Any, NamedTuple

import llvmlite
import llvmlite.binding as llvm
import numba
from numba.core import codegen

from gvfmm.machine.bounds import CHECK_BOUNDS, CheckedCompiler
from gvfmm.machine.cache import DiskCache

_numba: Any = numba  # its type stubs leave out the options used here
_config = _numba.config
_OPTIONS: dict[str, Any] = {
    "_nrt": False,
    "error_model": "numpy",
    "fastmath": {"contract"},
    "no_cfunc_wrapper": True,
} | ({"pipeline_class": CheckedCompiler} if CHECK_BOUNDS else {})

CPU_NAME: str = _config.CPU_NAME or llvm.get_host_cpu_name()
CPU_FEATURES: str = (
    codegen.get_host_cpu_features() if _config.CPU_FEATURES is None else _config.CPU_FEATURES
)
_TARGET = (
    f"{llvm.get_process_triple()} {CPU_NAME} {CPU_FEATURES} {sys.implementation.cache_tag}"
    f" {numba.__version__} {llvmlite.__version__} {int(_config.OPT)} {_config.BOUNDSCHECK}"
)


class Routine(NamedTuple):
    address: int
    compiled: Any  # owns the code


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls. It releases the GIL and is cached on disk."""
    return _cached(function, nogil=True)


def inner(function: Callable[..., Any]) -> Any:
    """Compile a function that only kernels call; it is inlined into them."""
    return _numba.njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function)


def routine(function: Callable[..., None], name: str) -> Routine:
    """Compile a function of integers that kernels reach through `simd.call`.

    `name` tells the closures of one function apart in the machine code of a process.
    """
    function.__name__ = function.__qualname__ = name
    arguments = (numba.int64,) * function.__code__.co_argcount
    compiled = _cached(function, no_cpython_wrapper=True)
    compiled.compile(arguments)
    result = compiled.overloads[arguments]
    return Routine(result.library.get_pointer_to_function(result.fndesc.llvm_func_name), compiled)


def _cached(function: Callable[..., Any], **options: bool) -> Any:
    compiled = _numba.njit(**options, **_OPTIONS)(function)
    compiled._cache = DiskCache(function, _TARGET, "gvfmm/checked" if CHECK_BOUNDS else "gvfmm")
    return compiled
