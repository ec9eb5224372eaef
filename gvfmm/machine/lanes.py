"""A vector of doubles, or of twice as many singles, while LLVM code is being emitted.

`Lanes` overloads + and ×, so a recurrence written as plain Python emits straight-line vector
code when it is run on `Lanes`, and computes numbers when it is run on NumPy arrays.

Emitted code sees an array as a `Place`, which only `read` and `write` can follow. So whatever an
instruction does with memory is checked under `GVFMM_CHECK_BOUNDS`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from llvmlite import ir
from numba.core import cgutils

from gvfmm.machine.bounds import CHECK_BOUNDS, require
from gvfmm.machine.jit import CPU_FEATURES

# One register with AVX-512 or AVX2. LLVM splits the vector for anything narrower.
LANES = 8 if "+avx512f" in CPU_FEATURES.split(",") else 4

DOUBLE, INT32, INT64 = ir.DoubleType(), ir.IntType(32), ir.IntType(64)
VECTOR = ir.VectorType(DOUBLE, LANES)
SINGLE = ir.FloatType()
SINGLES = ir.VectorType(SINGLE, 2 * LANES)
QUARTET = ir.VectorType(DOUBLE, 4)
FUSE = ("contract",)  # lets a multiplication and an addition become one instruction


class Lanes:
    def __init__(self, builder: Any, value: Any) -> None:
        self.builder, self.value = builder, value

    def _apply(self, operation: Any, other: "Lanes | float") -> "Lanes":
        kind = self.value.type
        value = other.value if isinstance(other, Lanes) else kind([float(other)] * kind.count)
        return Lanes(self.builder, operation(self.value, value, flags=FUSE))

    def __add__(self, other: "Lanes | float") -> "Lanes":
        return self._apply(self.builder.fadd, other)

    def __sub__(self, other: "Lanes | float") -> "Lanes":
        return self._apply(self.builder.fsub, other)

    def __mul__(self, other: "Lanes | float") -> "Lanes":
        return self._apply(self.builder.fmul, other)

    def __neg__(self) -> "Lanes":
        return Lanes(self.builder, self.builder.fneg(self.value))


def shuffle(builder: Any, a: Any, b: Any, picks: Sequence[int]) -> Any:
    return builder.shuffle_vector(a, b, ir.VectorType(INT32, len(picks))(list(picks)))


def vector_of(element: Any) -> Any:
    """The LLVM type of a vector of singles, or of `LANES` of anything else."""
    return SINGLES if element == SINGLE else ir.VectorType(element, LANES)


def broadcast(builder: Any, scalar: Any) -> Any:
    kind = vector_of(scalar.type)
    first = builder.insert_element(kind(ir.Undefined), scalar, INT32(0))
    return shuffle(builder, first, first, [0] * kind.count)


@dataclass(frozen=True)
class Place:
    """Element `index` of an array of `size`. Each is an int or an int64; unchecked, unused."""

    pointer: Any
    index: Any = 0
    size: Any = 0

    @property
    def vector(self) -> Any:
        """The type of a vector of its elements."""
        return vector_of(self.pointer.type.pointee)


def advance(builder: Any, place: Place, elements: Any) -> Place:
    pointer = builder.gep(place.pointer, [_int64(elements)])
    if not CHECK_BOUNDS:
        return Place(pointer)
    if isinstance(place.index, int) and isinstance(elements, int):
        return Place(pointer, place.index + elements, place.size)
    return Place(pointer, builder.add(_int64(place.index), _int64(elements)), place.size)


def window(builder: Any, place: Place, elements: int) -> Place:
    """The next `elements` as an array of their own, in which constant offsets need no check."""
    if not CHECK_BOUNDS:
        return place
    index, size = place.index, place.size
    if not (isinstance(index, int) and isinstance(size, int) and 0 <= index <= size - elements):
        last = builder.sub(_int64(size), INT64(elements))
        inside = builder.icmp_unsigned("<=", _int64(index), last)
        require(builder, builder.and_(inside, builder.icmp_signed(">=", last, INT64(0))))
    return Place(place.pointer, 0, elements)


def read(builder: Any, place: Place, kind: Any = VECTOR) -> Any:
    """A vector, or a scalar, of LLVM type `kind`."""
    return builder.load(_follow(builder, place, kind), align=min(_bytes(kind), 4))


def write(builder: Any, place: Place, value: Any) -> None:
    builder.store(value, _follow(builder, place, value.type), align=min(_bytes(value.type), 4))


def to_address(builder: Any, place: Place) -> Any:
    """An integer for a routine. When checked, it leads to the pointer and the bytes that follow."""
    address = builder.ptrtoint(window(builder, place, 0).pointer, INT64)
    if not CHECK_BOUNDS:
        return address
    left = builder.sub(_int64(place.size), _int64(place.index))
    both = [address, builder.mul(left, INT64(_bytes(place.pointer.type.pointee)))]
    record = cgutils.alloca_once_value(builder, cgutils.pack_array(builder, both))
    return builder.ptrtoint(record, INT64)


def from_address(builder: Any, address: Any, kind: Any = DOUBLE) -> Place:
    """Inside a routine: the array of `kind` that starts at a `simd.address`."""
    if not CHECK_BOUNDS:
        return Place(builder.inttoptr(address, kind.as_pointer()))
    record = builder.load(builder.inttoptr(address, ir.ArrayType(INT64, 2).as_pointer()))
    address, left = cgutils.unpack_tuple(builder, record)
    size = builder.udiv(left, INT64(_bytes(kind)))
    return Place(builder.inttoptr(address, kind.as_pointer()), 0, size)


def _follow(builder: Any, place: Place, kind: Any) -> Any:
    elements = -(-_bytes(kind) // _bytes(place.pointer.type.pointee))
    return builder.bitcast(window(builder, place, elements).pointer, kind.as_pointer())


def _int64(number: Any) -> Any:
    return INT64(number) if isinstance(number, int) else number


def _bytes(kind: Any) -> int:
    if isinstance(kind, ir.VectorType):
        return kind.count * _bytes(kind.element)
    if isinstance(kind, ir.IntType):
        return kind.width // 8
    return {ir.DoubleType: 8, ir.FloatType: 4}[type(kind)]


def read_indices(builder: Any, place: Place) -> list[Any]:
    """One index per lane from consecutive non-negative int32."""
    place = window(builder, place, LANES)
    indices = (read(builder, advance(builder, place, k), INT32) for k in range(LANES))
    return [builder.zext(index, INT64) for index in indices]


def _transpose(builder: Any, rows: Sequence[Any]) -> list[Any]:
    """Transpose the 4 × 4 block in each group of four lanes."""

    def mix(a: Any, b: Any, pattern: Sequence[int]) -> Any:
        picks = [g + k % 4 + k // 4 * LANES for g in range(0, LANES, 4) for k in pattern]
        return shuffle(builder, a, b, picks)

    pairs = [mix(rows[r], rows[r + 1], p) for r in (0, 2) for p in ((0, 4, 2, 6), (1, 5, 3, 7))]
    return [mix(pairs[c], pairs[c + 2], p) for p in ((0, 1, 4, 5), (2, 3, 6, 7)) for c in (0, 1)]


def gather_columns(builder: Any, rows: Sequence[Any], column: Any) -> list[Any]:
    """Four consecutive columns of one row per lane. Faster than hardware gathers."""
    parts = [read(builder, advance(builder, row, column), QUARTET) for row in rows]
    if LANES == 8:
        parts = [shuffle(builder, parts[k], parts[k + 4], range(8)) for k in range(4)]
    return _transpose(builder, parts)


def add_columns(builder: Any, rows: Sequence[Any], column: Any, values: Sequence[Any]) -> None:
    """Add up to four vectors to consecutive columns of one row per lane. Rows may repeat.

    Three vectors touch four columns.
    """
    if len(values) == 1:
        parts = [builder.extract_element(values[0], INT32(k)) for k in range(LANES)]
    elif len(values) == 2:
        mixed = [
            shuffle(builder, values[0], values[1], [k + j for k in lanes for j in (0, LANES)])
            for lanes in (range(0, LANES, 2), range(1, LANES, 2))
        ]
        parts = [shuffle(builder, m, m, [k, k + 1]) for k in range(0, LANES, 2) for m in mixed]
    else:
        turned = _transpose(builder, [*values, VECTOR([0.0] * LANES)][:4])
        parts = [
            shuffle(builder, t, t, range(g, g + 4)) for g in range(0, LANES, 4) for t in turned
        ]
    for row, part in zip(rows, parts, strict=True):
        place = window(builder, advance(builder, row, column), _bytes(part.type) // 8)
        write(builder, place, builder.fadd(read(builder, place, part.type), part))
