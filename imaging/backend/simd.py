"""Building blocks for CPU kernels: the compiler's settings, and maths that vectorises.

LLVM will not vectorise a loop that calls libm, so the few functions the kernels need are
polynomials here, good to float32's precision.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from imaging.backend.buffers import zeros
from imaging.backend.compiling import Kernel

Function = TypeVar("Function", bound=Callable[..., Any])
f32 = np.float32

_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    # Kernels allocate nothing. Without reference counts and wrappers they compile far sooner.
    "_nrt": False,
    "no_cfunc_wrapper": True,
    "fastmath": {"contract", "nsz", "nnan", "ninf"},
}
_INNER: dict[str, Any] = {**_OPTIONS, "no_cpython_wrapper": True}


def kernel(function: Function) -> Function:
    """Compile serially and without the GIL: dask supplies the parallelism."""
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return function
    return cast(Function, Kernel(function, _OPTIONS))


def inline(function: Function) -> Function:
    return cast(Function, numba.njit(forceinline=True, **_INNER)(function))


def routine(function: Function) -> Function:
    """A part of other kernels, which Python cannot call."""
    return cast(Function, numba.njit(**_INNER)(function))


def section(function: Function) -> Function:
    """Pasted into the kernel that calls it, so that it is optimised once and not twice."""
    return cast(Function, numba.njit(inline="always", **_OPTIONS)(function))


def scratch(size: int, dtype: Any) -> Any:
    return zeros((size,), dtype)


def primitive(function: Callable[..., Any]) -> Callable[..., Any]:
    return cast(Callable[..., Any], cast(Any, intrinsic)(function))


@primitive
def use_widest_vectors(_: Any) -> Any:
    """Let the calling kernel use AVX-512 where there is any; LLVM holds back by default."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        # llvmlite's own `add` knows no attributes that have values.
        set.add(builder.function.attributes, '"prefer-vector-width"="512"')
        return context.get_dummy_value()

    return numba.void(), emit


@primitive
def _float_bits(_: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], ir.IntType(32))

    return numba.int32(numba.float32), emit


@primitive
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


@inline
def path_excess(distance: Any, sine: Any, element_m: Any) -> tuple[Any, Any]:
    """The range `d` from an element, and `d - r` without the cancellation of subtracting."""
    excess_m2 = element_m * (element_m - f32(2) * distance * sine)
    slant = np.sqrt(max(distance * distance + excess_m2, f32(1e-8)))
    return slant, excess_m2 / (slant + distance)
