"""Elementary functions of a vector, which LLVM would otherwise take one lane at a time."""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils

from gvfmm.machine.jit import CPU_FEATURES
from gvfmm.machine.lanes import INT64, LANES, SINGLE, SINGLES, VECTOR, Lanes, shuffle
from gvfmm.machine.simd import VectorType, instruction

_LOWEST, _HIGHEST = -708.0, 709.0  # exp stays a normal number
_ROUNDER = 1.5 * 2**52 + 1023  # adding it leaves round(x) plus the exponent bias in the low bits
_LN2_HEAD, _LN2_TAIL = 0.6931471803691238, 1.9082149292705877e-10  # k × head is exact


def _series() -> list[float]:
    """exp on |r| ≤ ln(2)/2 to 1e-17: Taylor's series of degree 13, economised to 11."""
    taylor = np.array([1 / math.factorial(k) for k in range(14)])
    for degree in (13, 12):
        chebyshev = np.polynomial.chebyshev.cheb2poly([0] * degree + [1])
        chebyshev = chebyshev / (math.log(2) / 2) ** np.arange(degree + 1)
        taylor = (taylor - taylor[degree] / chebyshev[degree] * chebyshev)[:degree]
    return taylor.tolist()


@instruction(VectorType())
def exp(builder: Any, x: Any) -> Any:
    """eˣ to two units in the last place. x is first clamped to [−708, 709]."""
    for test, limit in (("<", VECTOR([_LOWEST] * LANES)), (">", VECTOR([_HIGHEST] * LANES))):
        x = builder.select(builder.fcmp_ordered(test, x, limit), limit, x)
    shifted = Lanes(builder, x) * (1 / math.log(2)) + _ROUNDER
    k = shifted - _ROUNDER
    r = Lanes(builder, x) - k * _LN2_HEAD - k * _LN2_TAIL
    series, square = _series(), r * r
    # e^r = 1 + r + r² (…), with the bracket in powers of r² to shorten the chain of dependence
    bracket = r * series[11] + series[10]
    for power in (8, 6, 4, 2):
        bracket = bracket * square + (r * series[power + 1] + series[power])
    integers = ir.VectorType(INT64, LANES)
    bits = builder.shl(builder.bitcast(shifted.value, integers), integers([52] * LANES))
    return ((bracket * square + r + 1.0) * Lanes(builder, builder.bitcast(bits, VECTOR))).value


@instruction(lambda x: x)
def inverse_sqrt(builder: Any, x: Any) -> Any:
    """1/√x for x from 1e-37 to 1e38: a series about the CPU's estimate of 11 bits.

    It is right to 1e-13 for doubles, and to the rounding of singles.
    """
    is_single = x.type == SINGLES
    single = x if is_single else builder.fptrunc(x, ir.VectorType(SINGLE, LANES))
    estimate = _estimate_inverse_sqrt(builder, single)
    y = Lanes(builder, estimate if is_single else builder.fpext(estimate, VECTOR))
    e = -(y * y * Lanes(builder, x)) + 1.0
    series = e * (3 / 8) if is_single else e * (e * (5 / 16) + 3 / 8)
    return (y * e * (series + 1 / 2) + y).value


def _estimate_inverse_sqrt(builder: Any, x: Any) -> Any:
    def call(name: str) -> Any:
        kind = ir.FunctionType(x.type, [x.type])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), [x])

    count = x.type.count
    if "+avx" not in CPU_FEATURES.split(","):
        return builder.fdiv(x.type([1.0] * count), call(f"llvm.sqrt.v{count}f32"))
    if count <= 8:
        return call("llvm.x86.sse.rsqrt.ps" if count == 4 else "llvm.x86.avx.rsqrt.ps.256")
    halves = (shuffle(builder, x, x, range(k, k + 8)) for k in (0, 8))
    low, high = (_estimate_inverse_sqrt(builder, half) for half in halves)
    return shuffle(builder, low, high, range(count))
