"""How many threads to use, and on which cores they may run.

Both answers come from PySCF's OpenMP runtime where it has one, so that `OMP_NUM_THREADS` and
`lib.num_threads` rule us too. Two cases need more:

- Under `OMP_PROC_BIND` or `OMP_PLACES`, loading that runtime binds the main thread to one core.
  Every thread and process started afterwards inherits that core, unless it is set free.
- Some builds of PySCF have no OpenMP, and always report one thread.
"""

import ctypes
import os
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from functools import cache
from typing import Any

from pyscf import lib
from threadpoolctl import ThreadpoolController

_SMALL_MATRICES = 1000**3
_chosen: list[int] = []  # by the `with_threads` blocks under way, where there is no OpenMP


@cache
def _openmp() -> Any:
    """A library through which PySCF's OpenMP runtime is reached, or None if it has none."""
    library = lib.load_library("libnp_helper")
    return library if library.set_omp_threads(lib.num_threads()) else None


def default_threads() -> int:
    """PySCF's number of threads or, if it has no OpenMP, the number that OpenMP would take."""
    if _openmp():
        return lib.num_threads()
    if _chosen:
        return _chosen[-1]
    asked = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    return int(asked) if asked.isdecimal() and int(asked) else len(usable_cores())


def usable_cores() -> list[int]:
    """The cores of this process, whichever one OpenMP has bound the calling thread to."""
    if not hasattr(os, "sched_getaffinity"):
        return list(range(os.cpu_count() or 1))
    return sorted(_places() or os.sched_getaffinity(0))


@cache
def _places() -> frozenset[int]:
    """The cores to which OpenMP binds its threads; none if it binds none."""
    runtime, cores = _openmp(), set[int]()
    if not (hasattr(runtime, "omp_get_num_places") and runtime.omp_get_proc_bind()):
        return frozenset()
    for place in range(runtime.omp_get_num_places()):
        members = (ctypes.c_int * runtime.omp_get_place_num_procs(place))()
        runtime.omp_get_place_proc_ids(place, members)
        cores.update(members)
    return frozenset(cores)


@contextmanager
def on_any_core() -> Iterator[None]:
    """Free the calling thread, and the processes that it starts, from OpenMP's binding."""
    if not (hasattr(os, "sched_setaffinity") and _places()):
        yield
        return
    _openmp().omp_get_place_num()  # OpenMP binds a thread when it first meets it: let that be now
    bound = os.sched_getaffinity(0)
    with suppress(OSError):  # the job has lost those cores
        os.sched_setaffinity(0, _places())
    try:
        yield
    finally:
        with suppress(OSError):
            os.sched_setaffinity(0, bound)


@contextmanager
def openmp_threads(threads: int | None) -> Iterator[None]:
    """Set the threads of PySCF's own loops, for the calling thread alone. None changes nothing."""
    with lib.with_omp_threads(threads if _openmp() else None):
        yield


@contextmanager
def limited_blas(threads: int | None) -> Iterator[None]:
    """Hold NumPy's and SciPy's BLAS to at most `threads`. None changes nothing."""
    with ExitStack() as stack:
        for library in _blas().lib_controllers if threads else ():
            if (before := library.num_threads) > threads:
                stack.callback(library.set_num_threads, before)
                library.set_num_threads(threads)
        yield


def blas_beside_kernels(order: int, threads: int) -> AbstractContextManager[None]:
    """For work that alternates between our kernels and matrices of this order.

    After each call, the threads of OpenBLAS spin for a tenth of a second, on the cores that our
    kernels need. For small matrices that costs more than those threads gain.
    """
    return limited_blas(1 if order**3 * (threads - 1) < _SMALL_MATRICES else None)


@cache
def _blas() -> Any:
    """Finding the libraries takes milliseconds. PySCF has loaded them all by now."""
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def with_threads(threads: int | None) -> Iterator[None]:
    """Run gvfmm, PySCF and the BLAS on `threads` threads. None changes nothing."""
    with ExitStack() as stack:
        if threads:
            stack.enter_context(openmp_threads(threads))
            stack.enter_context(_blas().limit(limits=threads))
            _chosen.append(threads)
            stack.callback(_chosen.pop)
        yield
