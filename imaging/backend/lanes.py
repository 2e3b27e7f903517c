"""Vectors of float32 as values in kernels, with `+`, `-` and `*`.

The hot loops gather and scatter short runs of complex samples, which the automatic vectoriser
cannot see. LLVM maps these vectors onto whatever registers the processor has. Indices are flat,
count the array's own elements, and are not checked.
"""

import operator
from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir

from imaging.backend.simd import primitive

_numba: Any = numba
WIDE_REGISTERS = (
    "+avx512f" in _numba.core.registry.cpu_target.target_context.codegen().magic_tuple()[2]
)
"""Whether one register holds sixteen floats."""
_FUSED = ("contract",)
_INDEX = ir.IntType(32)


class _Lanes(numba.types.Type):  # type: ignore[misc, name-defined, unused-ignore]
    def __init__(self, count: int) -> None:
        self.count = count
        self.vector = ir.VectorType(ir.FloatType(), count)
        _numba.types.Type.__init__(self, name=f"float32x{count}")


_NARROW = _Lanes(8)
WIDE = _Lanes(16)
_numba.extending.register_model(_Lanes)(
    lambda manager, kind: _numba.extending.models.PrimitiveModel(manager, kind, kind.vector)
)


def _define(operation: Any, instruction: str) -> None:
    def typer(left: Any, right: Any) -> Any:
        return left if isinstance(left, _Lanes) and left == right else None

    _numba.extending.type_callable(operation)(lambda context: typer)
    _numba.extending.lower_builtin(operation, _Lanes, _Lanes)(
        lambda context, builder, signature, values: getattr(builder, instruction)(
            *values, flags=_FUSED
        )
    )


for _pair in ((operator.add, "fadd"), (operator.sub, "fsub"), (operator.mul, "fmul")):
    _define(*_pair)


def _address(context: Any, builder: Any, kind: Any, array: Any, index: Any, target: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), target.as_pointer())


def _shuffle(builder: Any, vector: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(
        vector, vector, ir.Constant(ir.VectorType(_INDEX, len(order)), order)
    )


def _loader(lanes: _Lanes, floats: int, each: int = 1) -> Callable[..., Any]:
    """Loads so many floats, `each` times in a row, and repeats them until they fill the lanes."""

    def load(_: Any, array: Any, index: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            part = ir.VectorType(ir.FloatType(), floats)
            value = builder.load(
                _address(context, builder, array, values[0], values[1], part), align=4
            )
            return _shuffle(builder, value, [lane // each % floats for lane in range(lanes.count)])

        return lanes(array, numba.intp), emit

    return primitive(load)


load = _loader(_NARROW, 8)
load_wide = _loader(WIDE, 16)
load_doubled = _loader(_NARROW, 4, 2)
load_doubled_wide = _loader(WIDE, 8, 2)
repeat_float = _loader(_NARROW, 1)
repeat_float_wide = _loader(WIDE, 1)
repeat_complex = _loader(_NARROW, 2)
repeat_complex_wide = _loader(WIDE, 2)


@primitive
def store(_: Any, array: Any, index: Any, lanes: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(
            values[2],
            _address(context, builder, array, values[0], values[1], lanes.vector),
            align=4,
        )
        return context.get_dummy_value()

    return numba.void(array, numba.intp, lanes), emit


@primitive
def fused(_: Any, left: Any, right: Any, addend: Any) -> Any:
    """`left * right + addend`. It says which product is fused, so that copies round alike."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.FunctionType(left.vector, [left.vector] * 3)
        name = f"llvm.fmuladd.v{left.count}f32"
        return builder.call(
            _numba.core.cgutils.get_or_insert_function(builder.module, kind, name), values
        )

    return left(left, left, left), emit


@primitive
def pairs_of(_: Any, like: Any, real: Any, imaginary: Any) -> Any:
    """As many lanes as `like` has, which hold the two numbers in turn."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pair = ir.Constant(ir.VectorType(ir.FloatType(), 2), None)
        for lane, value in enumerate(values[1:]):
            pair = builder.insert_element(pair, value, _INDEX(lane))
        return _shuffle(builder, pair, [0, 1] * (like.count // 2))

    return like(like, numba.float32, numba.float32), emit


@primitive
def one_pair_each(_: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    """The first complex number of `a`, the second of `b`, and so on."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        result = values[0]
        for pair, value in enumerate(values[1:], 1):
            order = [lane + 8 * (lane // 2 == pair) for lane in range(8)]
            result = builder.shuffle_vector(
                result, value, ir.Constant(ir.VectorType(_INDEX, 8), order)
            )
        return result

    return _NARROW(*[_NARROW] * 4), emit


@primitive
def zipped(_: Any, real: Any, imaginary: Any) -> Any:
    """Eight complex numbers from their parts."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        order = [lane // 2 + 8 * (lane % 2) for lane in range(16)]
        return builder.shuffle_vector(*values, ir.Constant(ir.VectorType(_INDEX, 16), order))

    return WIDE(_NARROW, _NARROW), emit


def _reorder(source_of: Callable[[int], int], result: _Lanes | None = None) -> Callable[..., Any]:
    def reorder(_: Any, lanes: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return _shuffle(
                builder, values[0], list(map(source_of, range((result or lanes).count)))
            )

        return (result or lanes)(lanes), emit

    return primitive(reorder)


swapped = _reorder(lambda lane: lane ^ 1)
"""Each complex number with its real and imaginary parts changed over."""
real_twice = _reorder(lambda lane: lane & ~1)
imaginary_twice = _reorder(lambda lane: lane | 1)
real_parts = _reorder(lambda i: 2 * i, _NARROW)
imaginary_parts = _reorder(lambda i: 2 * i + 1, _NARROW)


@primitive
def total(_: Any, lanes: Any) -> Any:
    """The sum of four complex numbers."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        value = values[0]
        for half in (4, 2):
            low, high = (_shuffle(builder, value, [*range(n, n + half)]) for n in (0, half))
            value = builder.fadd(low, high)
        result = context.make_complex(builder, numba.complex64)
        result.real, result.imag = (builder.extract_element(value, _INDEX(n)) for n in (0, 1))
        return result._getvalue()

    return numba.complex64(_NARROW), emit


def _each_place(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """Pointers to the complex64 at `index + offsets[lane]`, moved as one 64-bit word each."""
    for offset in _numba.core.cgutils.unpack_tuple(builder, values[2]):
        index = builder.add(values[1], offset)
        yield _address(context, builder, signature.args[0], values[0], index, ir.DoubleType())


@primitive
def gather(_: Any, array: Any, index: Any, offsets: Any) -> Any:
    """The complex64 at `index` plus each of a tuple of four or eight offsets."""
    lanes = _NARROW if len(offsets) == 4 else WIDE

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        words = ir.Constant(ir.VectorType(ir.DoubleType(), len(offsets)), None)
        for lane, place in enumerate(_each_place(context, builder, signature, values)):
            words = builder.insert_element(words, builder.load(place, align=4), _INDEX(lane))
        return builder.bitcast(words, lanes.vector)

    return lanes(array, numba.intp, offsets), emit


@primitive
def scatter(_: Any, array: Any, index: Any, offsets: Any, lanes: Any) -> Any:
    """The reverse of `gather`. Where offsets repeat, the first of their lanes is kept."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        words = builder.bitcast(values[3], ir.VectorType(ir.DoubleType(), len(offsets)))
        for lane, place in reversed(
            list(enumerate(_each_place(context, builder, signature, values)))
        ):
            builder.store(builder.extract_element(words, _INDEX(lane)), place, align=4)
        return context.get_dummy_value()

    return numba.void(array, numba.intp, offsets, lanes), emit


@primitive
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Ask for a cache line that will soon be needed. Any index is safe."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        place = _address(context, builder, array, values[0], values[1], ir.IntType(8))
        kind = ir.FunctionType(ir.VoidType(), [place.type, _INDEX, _INDEX, _INDEX])
        call = _numba.core.cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(call, [place, _INDEX(0), _INDEX(2), _INDEX(1)])
        return context.get_dummy_value()

    return numba.void(array, numba.intp), emit
