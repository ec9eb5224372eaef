"""An explicit vector of `LANES` doubles for numba kernels, which do not vectorise well alone.

Arrays are addressed by flat element number, whatever their shape. Nothing is checked unless
`GVFMM_CHECK_BOUNDS` is set.

From an array of float32, `get` gives a vector of twice as many singles. That works with the
operators, `put`, `add`, `maximum` and `largest`, so one function can serve both precisions.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.registry import cpu_target
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from gvfmm.machine.bounds import CHECK_BOUNDS
from gvfmm.machine.lanes import (
    DOUBLE,
    FUSE,
    INT32,
    INT64,
    LANES,
    SINGLE,
    SINGLES,
    VECTOR,
    Place,
    add_columns,
    advance,
    broadcast,
    gather_columns,
    read,
    read_indices,
    shuffle,
    to_address,
    write,
)

Vector = Any  # in annotations of kernels


class VectorType(types.Type):
    def __init__(self, single: bool = False) -> None:
        super().__init__(name=f"gvfmm.{'Singles' if single else 'Vector'}{LANES}")
        self.single = single


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, SINGLES if kind.single else VECTOR)


_VECTOR, _SINGLES = VectorType(), VectorType(single=True)
_INDICES = ir.VectorType(INT32, LANES)


def _lower(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    """Arrays become places, integers int64 (constant if known), and floats vectors."""
    if isinstance(kind, types.IntegerLiteral):
        return INT64(kind.literal_value)
    if isinstance(kind, types.Array):
        if kind.layout != "C":
            raise TypeError(f"flat addresses need a C-contiguous array, not {kind}")
        array = context.make_array(kind)(context, builder, value)
        return Place(array.data, 0, array.nitems)
    if isinstance(kind, types.Integer):
        return context.cast(builder, value, kind, types.int64)
    if isinstance(kind, types.Float):
        return broadcast(builder, value)
    if isinstance(kind, types.Tuple | types.UniTuple):
        parts = zip(kind.types, cgutils.unpack_tuple(builder, value), strict=True)
        return [_lower(context, builder, *part) for part in parts]
    return value


def instruction(result: Any) -> Callable[[Callable[..., Any]], Any]:
    """Turn `emit(builder, *lowered arguments)` into a function that kernels can call.

    `result` is a numba type, or a plain function from the argument types to one.
    """

    def define(emit: Callable[..., Any]) -> Any:
        def typer(_: Any, *arguments: Any) -> Any:
            def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
                out = emit(builder, *_lower(context, builder, signature.args[0], values[0]))
                if isinstance(out, list):
                    return context.make_tuple(builder, signature.return_type, out)
                return context.get_dummy_value() if out is None else out

            returned = result if isinstance(result, types.Type) else result(*arguments)
            return returned(types.StarArgTuple.from_types(arguments)), generate

        typer.__name__ = emit.__name__
        return intrinsic(prefer_literal=True)(typer)

    return define


def vector_for(array: Any, *_: Any) -> VectorType:
    """The result of an `instruction` whose first argument is an array of either precision."""
    return _SINGLES if array.dtype == types.float32 else _VECTOR


def in_precision(builder: Any, kind: Any, value: Any) -> Any:
    """A float argument arrives as a vector of doubles, and may be needed in singles."""
    if value.type == kind:
        return value
    return broadcast(builder, builder.fptrunc(builder.extract_element(value, INT32(0)), SINGLE))


def _of_both(a: Any, b: Any) -> VectorType | None:
    """The type of an operation on vectors of one precision, or on a vector and a float."""
    vectors = {kind for kind in (a, b) if isinstance(kind, VectorType)}
    return vectors.pop() if len(vectors) == 1 else None


def _define_operator(operation: Any, name: str) -> None:
    @type_callable(operation)
    def _type(_: Any) -> Any:
        return lambda a, b: _of_both(a, b)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        a, b = (_lower(context, builder, *p) for p in zip(signature.args, values, strict=True))
        kind = context.get_value_type(signature.return_type)
        return getattr(builder, name)(
            in_precision(builder, kind, a), in_precision(builder, kind, b), flags=FUSE
        )

    for kinds in ((VectorType, VectorType), (VectorType, types.Float), (types.Float, VectorType)):
        lower_builtin(operation, *kinds)(generate)


for _python, _llvm in (("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv")):
    _define_operator(getattr(operator, _python), _llvm)
    _define_operator(getattr(operator, "i" + _python), _llvm)


def _slot(builder: Any, data: Any, slot: Any) -> Any:
    return advance(builder, data, builder.mul(slot, INT64(data.vector.count)))


@instruction(_VECTOR)
def splat(builder: Any, value: Any) -> Any:
    """The same float in every lane."""
    return value


@instruction(_VECTOR)
def lane_numbers(builder: Any, first: Any) -> Any:
    """first, first + 1, ..."""
    return builder.fadd(first, VECTOR([float(k) for k in range(LANES)]))


@instruction(_VECTOR)
def load(builder: Any, data: Any, element: Any) -> Any:
    return read(builder, advance(builder, data, element))


@instruction(_VECTOR)
def load_as_doubles(builder: Any, singles: Any, element: Any) -> Any:
    """`LANES` elements of an array of float32."""
    half = read(builder, advance(builder, singles, element), ir.VectorType(SINGLE, LANES))
    return builder.fpext(half, VECTOR)


@instruction(vector_for)
def get(builder: Any, data: Any, slot: Any) -> Any:
    """Vector number `slot` of a work space."""
    return read(builder, _slot(builder, data, slot), data.vector)


@instruction(types.void)
def put(builder: Any, data: Any, slot: Any, value: Any) -> None:
    write(builder, _slot(builder, data, slot), in_precision(builder, data.vector, value))


@instruction(types.void)
def add(builder: Any, data: Any, slot: Any, value: Any) -> None:
    place = _slot(builder, data, slot)
    write(builder, place, builder.fadd(read(builder, place, data.vector), value, flags=FUSE))


@instruction(types.int64)
def lanes_of(builder: Any, data: Any) -> Any:
    """The number of an array's elements in one vector, as a constant."""
    return INT64(data.vector.count)


@instruction(vector_for)
def get_as(builder: Any, like: Any, doubles: Any, number: Any, stride: Any, slot: Any) -> Any:
    """Vector `number`, in the precision of the array `like`, of some vectors of `doubles`.

    Those begin at `slot` and lie `stride` apart. A vector of singles takes two of them.
    """
    parts = like.vector.count // LANES
    first = builder.add(slot, builder.mul(builder.mul(number, INT64(parts)), stride))
    low = read(builder, _slot(builder, doubles, first))
    if parts == 1:
        return low
    high = read(builder, _slot(builder, doubles, builder.add(first, stride)))
    return builder.fptrunc(shuffle(builder, low, high, range(2 * LANES)), SINGLES)


@instruction(lambda array, _: array.dtype)
def peek(builder: Any, data: Any, element: Any) -> Any:
    """One element, without numba's test for a negative index."""
    return read(builder, advance(builder, data, element), data.pointer.type.pointee)


@instruction(_VECTOR)
def sqrt(builder: Any, x: Any) -> Any:
    kind = ir.FunctionType(VECTOR, [VECTOR])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.sqrt.v{LANES}f64")
    return builder.call(function, [x])


@instruction(_VECTOR)
def where_less(builder: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", a, b), then, otherwise)


@instruction(lambda a, b: _of_both(a, b) or _VECTOR)
def maximum(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def _fold(builder: Any, x: Any, combine: Callable[[Any, Any], Any]) -> Any:
    while (half := x.type.count // 2) >= 1:
        x = combine(*(shuffle(builder, x, x, range(k, k + half)) for k in (0, half)))
    return builder.extract_element(x, INT32(0))


@instruction(types.float64)
def total(builder: Any, x: Any) -> Any:
    """Sum over the lanes."""
    return _fold(builder, x, builder.fadd)


@instruction(types.float64)
def largest(builder: Any, x: Any) -> Any:
    most = _fold(builder, x, lambda a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
    return builder.fpext(most, DOUBLE)


@instruction(_VECTOR)
def put_truncated(builder: Any, integers: Any, slot: Any, x: Any) -> Any:
    """Store the whole parts of x as int32, and return them as floats."""
    whole = builder.fptosi(x, _INDICES)
    write(builder, _slot(builder, integers, slot), whole)
    return builder.sitofp(whole, VECTOR)


def _rows(builder: Any, data: Any, indices: Any, slot: Any, stride: Any) -> list[Any]:
    chosen = read_indices(builder, _slot(builder, indices, slot))
    return [advance(builder, data, builder.mul(index, stride)) for index in chosen]


@instruction(types.UniTuple(_VECTOR, 4))
def gather(builder: Any, data: Any, stride: Any, indices: Any, slot: Any, column: Any) -> Any:
    """Four columns of the rows that one vector of int32 `indices` names."""
    return gather_columns(builder, _rows(builder, data, indices, slot, stride), column)


@instruction(types.void)
def scatter(
    builder: Any, data: Any, stride: Any, indices: Any, slot: Any, column: Any, values: Any
) -> None:
    """Add four vectors where `gather` would read them."""
    add_columns(builder, _rows(builder, data, indices, slot, stride), column, values)


@instruction(types.int64)
def append_less(builder: Any, a: Any, b: Any, first: Any, out: Any, count: Any) -> Any:
    """Append first + lane to the int32 list `out` wherever a < b; return the new count.

    Writes a whole vector, so the list needs `LANES` spare places.
    """
    row = ir.VectorType(ir.IntType(8), LANES)
    set_bits = [[k for k in range(LANES) if mask >> k & 1] for mask in range(2**LANES)]
    rows = ir.ArrayType(row, 2**LANES)([row((bits + [0] * LANES)[:LANES]) for bits in set_bits])
    table = cgutils.global_constant(builder, "set_bits", rows)
    mask = builder.bitcast(builder.fcmp_ordered("<", a, b), ir.IntType(LANES))
    mask = builder.zext(mask, INT64)
    lanes = builder.zext(builder.load(builder.gep(table, [INT64(0), mask])), _INDICES)
    places = builder.add(lanes, broadcast(builder, builder.trunc(first, INT32)))
    write(builder, advance(builder, out, count), places)
    return builder.add(count, builder.ctpop(mask))


@instruction(types.int64)
def address(builder: Any, data: Any, element: Any) -> Any:
    """For a `call` in the same function; it holds until this line runs again."""
    return to_address(builder, advance(builder, data, element))


@instruction(types.void)
def call(builder: Any, target: Any, *arguments: Any) -> None:
    """Call the `jit.routine` at an address."""
    convention, kinds = cpu_target.target_context.call_conv, [types.int64] * len(arguments)
    callee = builder.inttoptr(target, convention.get_function_type(types.none, kinds).as_pointer())
    status, _ = convention.call_function(builder, callee, types.none, kinds, arguments)
    if CHECK_BOUNDS:
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
