"""A vector of doubles while LLVM code is being emitted.

`Lanes` overloads + and ×, so a recurrence written as plain Python emits straight-line vector
code when it is run on `Lanes`, and computes numbers when it is run on NumPy arrays.
"""

from collections.abc import Sequence
from typing import Any

from llvmlite import ir

from gvfmm.machine.jit import CPU_FEATURES

# One register with AVX-512 or AVX2. LLVM splits the vector for anything narrower.
LANES = 8 if "+avx512f" in CPU_FEATURES.split(",") else 4

DOUBLE, INT32, INT64 = ir.DoubleType(), ir.IntType(32), ir.IntType(64)
VECTOR = ir.VectorType(DOUBLE, LANES)
QUARTET = ir.VectorType(DOUBLE, 4)
FUSE = ("contract",)  # lets a multiplication and an addition become one instruction


class Lanes:
    def __init__(self, builder: Any, value: Any) -> None:
        self.builder, self.value = builder, value

    def _apply(self, operation: Any, other: "Lanes | float") -> "Lanes":
        value = other.value if isinstance(other, Lanes) else VECTOR([float(other)] * LANES)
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


def broadcast(builder: Any, scalar: Any) -> Any:
    empty = ir.VectorType(scalar.type, LANES)(ir.Undefined)
    first = builder.insert_element(empty, scalar, INT32(0))
    return shuffle(builder, first, first, [0] * LANES)


def advance(builder: Any, pointer: Any, elements: Any) -> Any:
    return builder.gep(pointer, [INT64(elements) if isinstance(elements, int) else elements])


def read(builder: Any, pointer: Any, kind: Any = VECTOR) -> Any:
    return builder.load(builder.bitcast(pointer, kind.as_pointer()), align=4)


def write(builder: Any, pointer: Any, value: Any) -> None:
    builder.store(value, builder.bitcast(pointer, value.type.as_pointer()), align=4)


def read_indices(builder: Any, pointer: Any) -> list[Any]:
    """One index per lane from consecutive non-negative int32."""
    return [builder.zext(builder.load(advance(builder, pointer, k)), INT64) for k in range(LANES)]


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
    """Add up to four vectors to consecutive columns of one row per lane. Rows may repeat."""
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
        place = advance(builder, row, column)
        write(builder, place, builder.fadd(read(builder, place, part.type), part))
