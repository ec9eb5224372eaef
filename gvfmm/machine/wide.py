"""Emitted code on several vectors at once, in either precision.

LLVM splits a vector that is wider than a register, and takes each step on all of its parts in turn.
A long chain of dependent steps then keeps the CPU busy, and is still written once.
"""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils

from gvfmm.machine.jit import CPU_FEATURES
from gvfmm.machine.lanes import (
    DOUBLE,
    INT32,
    INT64,
    LANES,
    SINGLE,
    Lanes,
    Place,
    advance,
    read,
    shuffle,
    vector_of,
    write,
)


class Wide:
    """So many `vectors` of one LLVM `element` type, as one value."""

    def __init__(self, builder: Any, element: Any, vectors: int = 1) -> None:
        self.builder = builder
        self.is_single = element == SINGLE
        self.kind = ir.VectorType(element, vectors * vector_of(element).count)

    def of(self, value: Any) -> Lanes:
        """A float, or an LLVM scalar of either precision, in every lane."""
        if isinstance(value, float):
            return Lanes(self.builder, self.kind([value] * self.kind.count))
        scalar = convert(self.builder, value, self.kind.element)
        first = self.builder.insert_element(self.kind(ir.Undefined), scalar, INT32(0))
        return Lanes(self.builder, shuffle(self.builder, first, first, [0] * self.kind.count))

    def scalar(self, place: Place, element: Any) -> Lanes:
        """One element of an array in every lane."""
        return self.of(read_scalar(self.builder, place, element))

    def get(self, place: Place, element: Any) -> Lanes:
        return Lanes(
            self.builder, read(self.builder, advance(self.builder, place, element), self.kind)
        )

    def put(self, place: Place, element: Any, value: Lanes) -> None:
        write(self.builder, advance(self.builder, place, element), value.value)

    def variable(self) -> "Variable":
        """One that starts at zero."""
        return Variable(self.of(0.0))

    def where_less(self, a: Lanes, b: float, then: Lanes, otherwise: float) -> Lanes:
        is_less = self.builder.fcmp_ordered("<", a.value, self.of(b).value)
        return Lanes(
            self.builder, self.builder.select(is_less, then.value, self.of(otherwise).value)
        )

    def divide(self, a: Lanes, b: Lanes) -> Lanes:
        return Lanes(self.builder, self.builder.fdiv(a.value, b.value))

    def polynomial(self, coefficients: Any, x: Lanes) -> Lanes:
        """The highest power comes first."""
        value = self.of(float(coefficients[0]))
        for coefficient in coefficients[1:]:
            value = value * x + float(coefficient)
        return value

    def decay(self, x: Lanes) -> Lanes:
        """e⁻ˣ for x from 0 to 80, as a power of two times a polynomial."""
        digits, bias, degree, integer = (
            (23, 127, 5, INT32) if self.is_single else (52, 1023, 11, INT64)
        )
        rounder = 1.5 * 2**digits + bias  # adding it leaves the biased whole part in the low bits
        shifted = x * (-1 / math.log(2)) + rounder
        rest = x * (-1 / math.log(2)) - (shifted - rounder)
        series = np.polynomial.Chebyshev.interpolate(np.exp2, degree, (-0.5, 0.5))
        integers = ir.VectorType(integer, self.kind.count)
        bits = self.builder.bitcast(shifted.value, integers)
        bits = self.builder.shl(bits, integers([digits] * self.kind.count))
        power = Lanes(self.builder, self.builder.bitcast(bits, self.kind))
        return (
            self.polynomial(series.convert(kind=np.polynomial.Polynomial).coef[::-1], rest) * power
        )

    def inverse_sqrt(self, x: Lanes) -> Lanes:
        """To the rounding of singles, or to 1e-14: a series about the CPU's estimate, if any."""
        if "+avx" not in CPU_FEATURES.split(","):
            name = f"llvm.sqrt.v{self.kind.count}f{32 if self.is_single else 64}"
            return self.divide(self.of(1.0), Lanes(self.builder, self._call(name, x.value)))
        y = Lanes(self.builder, self._estimate(x.value))
        error = -(y * x) * y + 1.0
        terms = (1 if self.is_single else 3) + (LANES < 8)  # it has 14 bits with AVX-512, else 11
        return y * error * self.polynomial((35 / 128, 5 / 16, 3 / 8, 1 / 2)[-terms:], error) + y

    def _estimate(self, x: Any) -> Any:
        builder, count = self.builder, x.type.count
        if count > vector_of(x.type.element).count:
            halves = (range(k, k + count // 2) for k in (0, count // 2))
            low, high = (self._estimate(shuffle(builder, x, x, half)) for half in halves)
            return shuffle(builder, low, high, range(count))
        if LANES == 8:
            name = f"llvm.x86.avx512.rsqrt14.p{'s' if self.is_single else 'd'}.512"
            return self._call(name, x, x, ir.IntType(count)(-1))
        name = "llvm.x86.avx.rsqrt.ps.256" if self.is_single else "llvm.x86.sse.rsqrt.ps"
        return convert(builder, self._call(name, convert(builder, x, SINGLE)), x.type.element)

    def _call(self, name: str, *arguments: Any) -> Any:
        kind = ir.FunctionType(arguments[0].type, [argument.type for argument in arguments])
        function = cgutils.get_or_insert_function(self.builder.module, kind, name)
        return self.builder.call(function, arguments)


class Variable:
    """A value that is carried through a loop or out of a branch."""

    def __init__(self, first: Lanes) -> None:
        self._builder = first.builder
        self._place = cgutils.alloca_once(first.builder, first.value.type)
        self.set(first)

    def get(self) -> Lanes:
        return Lanes(self._builder, self._builder.load(self._place))

    def set(self, value: Lanes) -> None:
        self._builder.store(value.value, self._place)

    def add(self, value: Lanes) -> None:
        self.set(value + self.get())


def element_of(place: Place) -> Any:
    """The LLVM type of an array's elements."""
    return place.pointer.type.pointee


def read_scalar(builder: Any, place: Place, element: Any) -> Any:
    return read(builder, advance(builder, place, element), element_of(place))


def convert(builder: Any, value: Any, element: Any) -> Any:
    """A scalar or a vector, with elements of this precision."""
    is_vector = isinstance(value.type, ir.VectorType)
    kind = ir.VectorType(element, value.type.count) if is_vector else element
    if kind == value.type:
        return value
    return builder.fpext(value, kind) if element == DOUBLE else builder.fptrunc(value, kind)
