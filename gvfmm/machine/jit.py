"""How kernels are compiled and cached.

Kernels allocate nothing and count no references (`_nrt=False`): threads that share an array
would otherwise fight over its counter. Callers pass work space in.

numba keys its disk cache on the defining file alone, so an edited helper would leave stale
machine code. Here the cache folder is named after the file, all it imports, and the target CPU.
"""

import hashlib
import os
import re
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite.binding as llvm
import numba
from numba.core import codegen

_numba: Any = numba  # its type stubs leave out the options used here
_config = _numba.config
_ROOT = Path(__file__).parents[2]
_OPTIONS: dict[str, Any] = {
    "_nrt": False,
    "error_model": "numpy",
    "fastmath": {"contract"},
    "no_cfunc_wrapper": True,
}

CPU_NAME: str = _config.CPU_NAME or llvm.get_host_cpu_name()
CPU_FEATURES: str = (
    codegen.get_host_cpu_features() if _config.CPU_FEATURES is None else _config.CPU_FEATURES
)


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls. It releases the GIL and is cached on disk."""
    with _cache_folder(function) as cached:
        return _numba.njit(nogil=True, cache=cached, **_OPTIONS)(function)


def inner(function: Callable[..., Any]) -> Any:
    """Compile a function that only kernels call; it is inlined into them."""
    return _numba.njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function)


def routine(function: Callable[..., None], name: str) -> Any:
    """Compile a function of integers that kernels call by its `address`.

    `name` gives each closure a cache file of its own, which concurrent processes cannot mix up.
    """
    function.__name__ = function.__qualname__ = name
    signature = numba.void(*[numba.int64] * function.__code__.co_argcount)
    with _cache_folder(function) as cached:
        return _numba.cfunc(signature, cache=cached, _nrt=False, error_model="numpy")(function)


@contextmanager
def _cache_folder(function: Callable[..., Any]) -> Iterator[bool]:
    """Point numba at this function's cache folder; False if there is no writable one."""
    folder = _writable_folder(function.__module__)
    previous, _config.CACHE_DIR = _config.CACHE_DIR, folder
    try:
        yield bool(folder)
    finally:
        _config.CACHE_DIR = previous


@cache
def _writable_folder(module: str) -> str:
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    try:
        folder = Path(_config.CACHE_DIR or user_cache, "gvfmm", source_digest(module))
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return ""
    return str(folder)


def source_digest(module: str, root: Path = _ROOT) -> str:
    """Hash of a module, the modules it imports directly or not, and the target."""
    digest = hashlib.sha256(f"{CPU_NAME} {CPU_FEATURES} {numba.__version__}".encode())
    modules = [module]
    for name in modules:
        source = root.joinpath(*name.split(".")).with_suffix(".py").read_bytes()
        digest.update(source)
        imported = re.findall(r"^from (gvfmm\.\w+\.\S+) import", source.decode(), re.MULTILINE)
        modules += [other for other in imported if other not in modules]
    return digest.hexdigest()[:16]
