"""What the slab's kernel does to sixteen floats at once: sums with numbers, bounds and look-ups.

Indices are floats too, which hold whole numbers up to 2**24 exactly. They are not checked.
"""

import operator
from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir

from imaging.backend.lanes import WIDE
from imaging.backend.simd import primitive

_numba: Any = numba
_COUNT = WIDE.count
_FLAGS = ("contract", "nnan", "nsz")
_FLOAT = ir.FloatType()
_INDEX = ir.IntType(32)


def _lanes_of(builder: Any, value: Any) -> Any:
    """Put a single number into every lane."""
    if isinstance(value.type, ir.VectorType):
        return value
    blank = ir.Constant(ir.VectorType(value.type, _COUNT), None)
    first = builder.insert_element(blank, value, _INDEX(0))
    return builder.shuffle_vector(first, blank, ir.Constant(ir.VectorType(_INDEX, _COUNT), None))


def _define(operation: Any, instruction: str, *pairs: tuple[Any, Any]) -> None:
    def typer(left: Any, right: Any) -> Any:
        return WIDE if (left, right) in pairs else None

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        left, right = (_lanes_of(builder, value) for value in values)
        return getattr(builder, instruction)(left, right, flags=_FLAGS)

    _numba.extending.type_callable(operation)(lambda context: typer)
    for pair in pairs:
        _numba.extending.lower_builtin(operation, *pair)(emit)


_MIXED = (WIDE, numba.float32), (numba.float32, WIDE)
_define(operator.add, "fadd", *_MIXED)
_define(operator.sub, "fsub", *_MIXED)
_define(operator.mul, "fmul", *_MIXED)
_define(operator.truediv, "fdiv", *_MIXED, (WIDE, WIDE))


@primitive
def filled(_: Any, number: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _lanes_of(builder, values[0])

    return WIDE(numba.float32), emit


def _chooser(comparison: str) -> Callable[..., Any]:
    def choose(_: Any, lanes: Any, other: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            left, right = (_lanes_of(builder, value) for value in values)
            return builder.select(builder.fcmp_ordered(comparison, left, right), left, right)

        return WIDE(WIDE, WIDE if other == WIDE else numba.float32), emit

    return primitive(choose)


lesser = _chooser("<")
greater = _chooser(">")


def _call(builder: Any, name: str, result: Any, *values: Any) -> Any:
    kind = ir.FunctionType(result, [value.type for value in values])
    function = _numba.core.cgutils.get_or_insert_function(builder.module, kind, name)
    return builder.call(function, values)


def _elementwise(name: str) -> Callable[..., Any]:
    def apply(_: Any, lanes: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return _call(builder, f"llvm.{name}.v{_COUNT}f32", WIDE.vector, values[0])

        return WIDE(WIDE), emit

    return primitive(apply)


floored = _elementwise("floor")
square_root = _elementwise("sqrt")


@primitive
def any_positive(_: Any, lanes: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        signs = builder.fcmp_ordered(">", values[0], ir.Constant(WIDE.vector, None))
        bits = builder.bitcast(signs, ir.IntType(_COUNT))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return numba.boolean(WIDE), emit


def _each_index(builder: Any, lanes: Any) -> list[Any]:
    """They pass through memory, from which a processor takes single ones fastest."""
    whole = builder.fptosi(lanes, ir.VectorType(_INDEX, _COUNT))
    room = _numba.core.cgutils.alloca_once(builder, whole.type)
    builder.store(whole, room)
    first = builder.bitcast(room, _INDEX.as_pointer())
    places = (builder.gep(first, [_INDEX(lane)]) for lane in range(_COUNT))
    return [builder.load_atomic(place, "monotonic", 4) for place in places]


def _item(builder: Any, kind: Any, address: Any, index: Any) -> Any:
    return builder.load(builder.gep(builder.inttoptr(address, kind.as_pointer()), [index]))


def _joined(builder: Any, items: list[Any]) -> Any:
    lanes = ir.Constant(ir.VectorType(items[0].type, _COUNT), None)
    for lane, item in enumerate(items):
        lanes = builder.insert_element(lanes, item, _INDEX(lane))
    return lanes


@primitive
def floats_at(_: Any, address: Any, indices: Any) -> Any:
    """Give these items of the array of float32 that starts at an address."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        each = _each_index(builder, values[1])
        return _joined(builder, [_item(builder, _FLOAT, values[0], index) for index in each])

    return WIDE(numba.int64, WIDE), emit


@primitive
def store_whole(_: Any, array: Any, index: Any, lanes: Any) -> Any:
    """Put whole numbers into an array of int32."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        whole = builder.fptosi(values[2], ir.VectorType(_INDEX, _COUNT))
        first = context.make_array(array)(context, builder, values[0]).data
        place = builder.bitcast(builder.gep(first, [values[1]]), whole.type.as_pointer())
        builder.store(whole, place, align=4)
        return context.get_dummy_value()

    return numba.void(array, numba.intp, WIDE), emit


def _reader(kind: Any) -> Callable[..., Any]:
    def read(_: Any, address: Any, index: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return _item(builder, context.get_value_type(kind), *values)

        return kind(numba.int64, numba.intp), emit

    return primitive(read)


byte_at = _reader(numba.int8)
float_at = _reader(numba.float32)
"""An item of the array that starts at an address."""
