"""The most arithmetic that this CPU can do: multiply-adds in registers, on every thread."""

import functools
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from llvmlite import ir
from numba import njit, types
from numba.core import cgutils
from numba.extending import intrinsic

from gvfmm.machine.cores import default_threads, on_any_core
from harness.measurements import measurement, timed
from harness.records import Json

CHAINS = 12  # independent sums: enough to hide the latency, few enough for 16 registers


@measurement(seconds=lambda inputs: 3)
def multiply_adds(cache: Path, steps: int) -> Json:
    """The same operations at three widths of vector, of which the fastest counts."""
    threads = default_threads()

    def seconds_at(lanes: int) -> float:
        kernel, counts, start = _loop(lanes), [steps // lanes] * threads, time.perf_counter()
        with on_any_core(), ThreadPoolExecutor(threads) as pool:
            list(pool.map(kernel, counts, [0.5] * threads))
        return time.perf_counter() - start

    fastest = min((2, 4, 8), key=seconds_at)
    return timed(lambda: seconds_at(fastest))[0] | {"operations": 2 * CHAINS * steps * threads}


@functools.cache
def _loop(lanes: int) -> Callable[[int, float], float]:
    """A compiled loop of s ← s x + x on CHAINS vectors."""
    vector = ir.VectorType(ir.DoubleType(), lanes)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        steps, scalar = arguments
        x = vector(None)
        for lane in range(lanes):
            x = builder.insert_element(x, scalar, ir.IntType(32)(lane))
        starts = [vector([float(k * lanes + lane) for lane in range(lanes)]) for k in range(CHAINS)]
        sums = [cgutils.alloca_once_value(builder, start) for start in starts]
        with cgutils.for_range(builder, steps):
            for slot in sums:
                product = builder.fmul(builder.load(slot), x, flags=["contract"])
                builder.store(builder.fadd(product, x, flags=["contract"]), slot)
        for slot in sums:  # every lane of every sum must reach the result, or it is optimised away
            for lane in range(lanes):
                value = builder.extract_element(builder.load(slot), ir.IntType(32)(lane))
                scalar = builder.fadd(scalar, value)
        return scalar

    def typed(typing_context: Any, steps: Any, x: Any) -> Any:
        return types.float64(types.int64, types.float64), emit

    loop: Any = intrinsic(typed)
    return njit("float64(int64, float64)", nogil=True)(lambda steps, x: loop(steps, x))
