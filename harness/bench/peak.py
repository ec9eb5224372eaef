"""The near field's arithmetic rate, as a share of what this CPU can do."""

import statistics
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from llvmlite import ir
from numba import njit, types
from numba.core import cgutils
from numba.extending import intrinsic

import gvfmm
import molecules
from harness.bench.rows import Row
from harness.bench.run import TOL, Run, System
from harness.measurements.timing import timings

CHAINS = 12  # independent sums: enough to hide the latency, few enough for 16 registers


def peak(run: Run) -> Iterator[Row]:
    """Counted near-field operations a second, over the rate of pure multiply-adds."""
    best = max(_peak_rate(lanes, run.threads, run.size(10**8, 10**5)) for lanes in (2, 4, 8))
    yield Row(f"multiply-adds in registers, {run.threads} threads", best / 1e9, "GFLOP/s")
    water = System(molecules.water_cluster(run.size(20, 2)), "def2-svp")
    for system in (run.sheet(run.size(4, 1)), water):
        for method in (gvfmm.Exact(), gvfmm.Adaptive(TOL)):
            rate = _near_rate(system, method)
            name = f"{system}: {type(method).__name__}'s near field, share of peak"
            yield Row(name, 100 * rate / best, "%", details={"GFLOP/s": rate / 1e9})


def _near_rate(system: System, method: Any) -> float:
    coulomb = gvfmm.Coulomb(system.mol, method)
    return statistics.median(
        coulomb.stats.near_operations / coulomb.stats.seconds["near_field"]
        for _ in timings(lambda: coulomb.get_j(system.dm), 3)
    )


def _peak_rate(lanes: int, threads: int, steps: int) -> float:
    kernel = _multiply_adds(lanes)
    with ThreadPoolExecutor(threads) as pool:
        runs = timings(lambda: list(pool.map(kernel, [steps] * threads, [0.5] * threads)), 3)
        return 2 * CHAINS * lanes * steps * threads / min(seconds for seconds, _ in runs)


def _multiply_adds(lanes: int) -> Callable[[int, float], float]:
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
