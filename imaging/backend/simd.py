"""Building blocks for CPU kernels: the compiler's settings, and maths that vectorises.

LLVM will not vectorise a loop that calls libm, so the few functions the kernels need are
polynomials here, good to float32's precision.
"""

import hashlib
import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba.core import event
from numba.extending import intrinsic

Function = TypeVar("Function", bound=Callable[..., Any])
f32 = np.float32

_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract", "nsz", "nnan", "ninf"},
}
_DIGEST = hashlib.sha256(Path(__file__).read_bytes()).hexdigest()[:8]


def kernel(function: Function) -> Function:
    """Compile serially and without the GIL: dask supplies the parallelism."""
    # numba's cache ignores edits to callees in other files, so its key must cover this one.
    function.__qualname__ += f"_{_DIGEST}"
    try:
        return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # no writable folder for the cache
        return cast(Function, numba.njit(**_OPTIONS)(function))


class _CompileNotice(event.Listener):
    """Explains the pause, once, when the cache has no code for a kernel."""

    said = False

    def on_start(self, happening: Any) -> None:
        if not self.said and happening.data["dispatcher"].py_func.__module__.startswith("imaging"):
            self.said = True
            logging.getLogger("plumesonar").info(
                "Compiling the CPU kernels; later runs reuse them."
            )

    def on_end(self, happening: Any) -> None:
        pass


cast(Any, event).register("numba:compile", _CompileNotice())


def inline(function: Function) -> Function:
    return cast(Function, numba.njit(forceinline=True, **_OPTIONS)(function))


def _intrinsic(function: Callable[..., Any]) -> Callable[..., Any]:
    return cast(Callable[..., Any], cast(Any, intrinsic)(function))


@_intrinsic
def use_widest_vectors(_: Any) -> Any:
    """Let the calling kernel use AVX-512 where there is any; LLVM holds back by default."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        # llvmlite's own `add` knows no attributes that have values.
        set.add(builder.function.attributes, '"prefer-vector-width"="512"')
        return context.get_dummy_value()

    return numba.void(), emit


@_intrinsic
def _float_bits(_: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], ir.IntType(32))

    return numba.int32(numba.float32), emit


@_intrinsic
def _bits_float(_: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], ir.FloatType())

    return numba.float32(numba.int32), emit


@inline
def log(value: Any) -> Any:
    """Natural logarithm of a positive, normal float32."""
    bits = _float_bits(value)
    exponent = np.int32(np.int32(bits - 0x3F3504F3) >> 23)  # mantissa in [sqrt(1/2), sqrt(2))
    mantissa = _bits_float(np.int32(bits - (exponent << 23)))
    s = (mantissa - f32(1)) / (mantissa + f32(1))
    q = s * s
    series = f32(2) + q * (f32(2 / 3) + q * (f32(2 / 5) + q * (f32(2 / 7) + q * f32(2 / 9))))
    return f32(exponent) * f32(0.6931471805599453) + s * series


@inline
def phasor(turns: Any) -> tuple[Any, Any]:
    """Cosine and sine of `2 pi turns`, by doubling the half angle."""
    half = (turns - np.rint(turns)) * f32(np.pi)
    q = half * half
    sine = f32(2.752398e-06) + q * f32(-2.386835e-08)
    sine = f32(-1.666666660e-01) + q * (f32(8.333330720e-03) + q * (f32(-1.984083e-04) + q * sine))
    sine = half + half * q * sine
    cosine = f32(-1.388836140e-03) + q * (f32(2.476016e-05) + q * f32(-2.605150e-07))
    cosine = f32(1) + q * (f32(-4.999999960e-01) + q * (f32(4.166663680e-02) + q * cosine))
    return f32(1) - f32(2) * sine * sine, f32(2) * sine * cosine


@inline
def arctan(t: Any) -> Any:
    """Arctangent on [-1, 1], to 2e-8 (Abramowitz and Stegun 4.4.49)."""
    q = t * t
    series = f32(0.0429096138) + q * (f32(-0.0161657367) + q * f32(0.0028662257))
    series = f32(0.1065626393) + q * (f32(-0.0752896400) + q * series)
    series = f32(0.1999355085) + q * (f32(-0.1420889944) + q * series)
    return t + t * q * (f32(-0.3333314528) + q * series)


# Eight float32 lanes as a value. The hot loops gather and scatter short runs of complex
# samples, which the automatic vectoriser cannot see.

_VECTOR = ir.VectorType(ir.FloatType(), 8)
_FAST = ("contract",)


class _Lanes(numba.types.Type):  # type: ignore[misc, name-defined, unused-ignore]
    def __init__(self) -> None:
        cast(Any, super()).__init__(name="float32x8")


_LANES = _Lanes()
_extending: Any = numba.extending
_extending.register_model(_Lanes)(
    lambda manager, kind: _extending.models.PrimitiveModel(manager, kind, _VECTOR)
)


def _address(context: Any, builder: Any, signature: Any, arguments: Any, kind: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.bitcast(builder.gep(data, [arguments[1]]), kind.as_pointer())


def _shuffle(builder: Any, vector: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(
        vector, vector, ir.Constant(ir.VectorType(ir.IntType(32), 8), order)
    )


@_intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """Eight floats from a contiguous array, starting at the flat `index`. Unchecked."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments, _VECTOR), align=4)

    return _LANES(array, numba.intp), emit


@_intrinsic
def store(_: Any, array: Any, index: Any, lanes: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments, _VECTOR)
        builder.store(arguments[2], address, align=4)
        return context.get_dummy_value()

    return numba.void(array, numba.intp, _LANES), emit


@_intrinsic
def load_repeated(_: Any, array: Any, index: Any) -> Any:
    """One complex64 of a contiguous array, as (real, imaginary) four times over."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pair = ir.VectorType(ir.FloatType(), 2)
        value = builder.load(_address(context, builder, signature, arguments, pair), align=4)
        return _shuffle(builder, value, [0, 1] * 4)

    return _LANES(array, numba.intp), emit


@_intrinsic
def splat(_: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = builder.insert_element(ir.Constant(_VECTOR, None), arguments[0], ir.IntType(32)(0))
        return _shuffle(builder, first, [0] * 8)

    return _LANES(numba.float32), emit


@_intrinsic
def multiply(_: Any, left: Any, right: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.fmul(*arguments, flags=_FAST)

    return _LANES(_LANES, _LANES), emit


@_intrinsic
def multiply_add(_: Any, left: Any, right: Any, addend: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.fadd(builder.fmul(*arguments[:2], flags=_FAST), arguments[2], flags=_FAST)

    return _LANES(_LANES, _LANES, _LANES), emit


@_intrinsic
def complex_sum(_: Any, lanes: Any) -> Any:
    """The sum of the four complex numbers that the lanes hold."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        total = arguments[0]
        total = builder.fadd(total, _shuffle(builder, total, [4, 5, 6, 7] * 2))
        total = builder.fadd(total, _shuffle(builder, total, [2, 3] * 4))
        result = context.make_complex(builder, numba.complex64)
        result.real = builder.extract_element(total, ir.IntType(32)(0))
        result.imag = builder.extract_element(total, ir.IntType(32)(1))
        return result._getvalue()

    return numba.complex64(_LANES), emit
