"""exp, log and the normal tail as plain arithmetic, so that loops over them use SIMD.

Calls into the C maths library stop the compiler from vectorising. These agree with it to a few
units in the last place.
"""

import math
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba.extending import intrinsic
from numpy.polynomial import chebyshev
from scipy.special import erfcx

from bayes_nsbr._compiled import cached_njit

_OPTIONS: dict[str, Any] = {
    "fastmath": {"contract", "reassoc", "nsz", "arcp"},
    "error_model": "numpy",
    "nogil": True,
}
# Kernels stay serial: numba's thread pools do not survive forked chains or samplers' threads.
kernel: Callable[[Any], Any] = cached_njit(**_OPTIONS)
_UNWRAPPED: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
inline: Callable[[Any], Any] = numba.njit(forceinline=True, **_UNWRAPPED, **_OPTIONS)
# A kernel's machine code is optimised again in every kernel that calls it, however indirectly. So
# a deep stack of calls compiles sooner if its middle steps are only pasted into their callers.
pasted: Callable[[Any], Any] = cached_njit(inline="always", **_OPTIONS)

LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)
_LN2 = math.log(2)
_EXPM1 = np.array([1 / math.factorial(k) for k in range(1, 15)])
_ATANH = np.array([2 / (2 * k + 1) for k in range(12)])
_PIVOT = 5.0


def _scaled_mills(t: Any) -> Any:
    x = _PIVOT * (1 + t) / (1 - t)
    return (x + _PIVOT) * math.sqrt(math.pi / 2) * erfcx(x / math.sqrt(2))


_MILLS = chebyshev.cheb2poly(chebyshev.chebinterpolate(_scaled_mills, 63)[:22])


def _reinterpret(source: Any, target: Any) -> Any:
    def typer(context: Any, value: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return builder.bitcast(args[0], context.get_value_type(target))

        return target(source), emit

    return intrinsic(typer)


_bits = _reinterpret(numba.float64, numba.int64)
_from_bits = _reinterpret(numba.int64, numba.float64)


def _polynomial(coefficients: Any) -> Any:
    """Horner's rule on the even and odd powers, which halves the chain of dependent steps."""
    even, odd = tuple(coefficients[-2::-2]), tuple(coefficients[::-2])

    @inline
    def evaluate(x: float) -> float:
        square = x * x
        low = even[0]
        high = odd[0]
        for k in range(1, len(even)):
            low = low * square + even[k]
            high = high * square + odd[k]
        return low + x * high

    return evaluate


_expm1_series, _atanh_series, _mills_series = map(_polynomial, (_EXPM1, _ATANH, _MILLS))


@inline
def decay(x: float) -> tuple[float, float]:
    """exp(-x) and 1 - exp(-x), for x >= 0. The first stops at 1e-261, clear of denormals."""
    x = min(x, 600.0)
    whole = np.floor(0.5 - x / _LN2)
    rest = -x - whole * _LN2
    power = _from_bits((np.int64(np.int32(whole)) + 1023) << 52)
    change = power * (rest * _expm1_series(rest))
    return power + change, (-change if whole == 0 else 1 - power - change)


@inline
def log(x: float) -> float:
    """The logarithm of a positive normal number."""
    exponent = (_bits(x) - 0x3FE6A09E667F3BCD) >> 52  # the bits of sqrt(1/2)
    mantissa = _from_bits(_bits(x) - (exponent << 52))
    s = (mantissa - 1) / (mantissa + 1)
    return np.int32(exponent) * _LN2 + s * _atanh_series(s * s)


@inline
def log_rest(p: float, rest: float) -> float:
    """log(1 - p), accurate for a tiny `p` too, given `rest` = 1 - p."""
    s = p / (2 - p)
    return -s * _atanh_series(s * s) if p < 0.25 else log(rest)


@inline
def mills(x: float) -> float:
    """Mills' ratio Phi(-x) / phi(x), for x >= 0."""
    inverse = 1 / (x + _PIVOT)
    return inverse * _mills_series((x - _PIVOT) * inverse)


@inline
def exp(x: float) -> float:
    """The exponential, held within 1e-261 and 1e261."""
    return decay(max(-x, -600.0))[0]
