"""One polynomial and its slopes, four coefficients at a time.

Numba makes SIMD code only across the passes of a loop. Each row of a table lies in a panel of its
own, so there the coefficients of one polynomial must go side by side, and that is spelled out here.

With y = x^4, the polynomial is q_0(y) + x q_1(y) + x^2 q_2(y) + x^3 q_3(y). Horner's rule runs on
the four q at once.
"""

from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

ir = cgutils.ir
_WIDTH = 4
_VECTOR = ir.VectorType(ir.DoubleType(), _WIDTH)
_FLAGS = ("contract",)


class _Vectors:
    """Writes arithmetic on vectors of four numbers."""

    def __init__(self, builder: Any) -> None:
        self._builder = builder

    def of(self, numbers: list[Any]) -> Any:
        """Those numbers, and then zeros."""
        vector = _VECTOR([0.0] * _WIDTH)
        for lane, number in enumerate(numbers):
            vector = self._builder.insert_element(vector, number, cgutils.int32_t(lane))
        return vector

    def load(self, data: Any, first: int, count: int) -> Any:
        """The `count` numbers from `first` on. Nothing beyond them is read."""
        builder = self._builder
        place = builder.gep(data, [cgutils.intp_t(first)])
        if count < _WIDTH:
            places = [builder.gep(place, [cgutils.intp_t(k)]) for k in range(count)]
            return self.of([builder.load(own) for own in places])
        return builder.load(builder.bitcast(place, _VECTOR.as_pointer()), align=8)

    def times(self, first: Any, second: Any) -> Any:
        return self._builder.fmul(first, second, flags=_FLAGS)

    def times_plus(self, first: Any, second: Any, added: Any) -> Any:
        return self._builder.fadd(self.times(first, second), added, flags=_FLAGS)

    def total(self, vector: Any) -> Any:
        builder = self._builder
        upper = ir.VectorType(cgutils.int32_t, _WIDTH)([2, 3, 2, 3])
        halves = builder.fadd(vector, builder.shuffle_vector(vector, vector, upper))
        return builder.fadd(*(builder.extract_element(halves, cgutils.int32_t(k)) for k in (0, 1)))


def evaluator(count: int) -> Any:
    """For kernels: `call(array, first, x)` gives a polynomial's value and two derivatives at x.

    Its `count` coefficients, lowest first, begin at `first` in the flattened array.
    """
    assert count > 2 * _WIDTH, "the second derivative needs three steps of Horner's rule"

    @intrinsic
    def call(typing: Any, array: Any, first: Any, x: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            data = context.make_array(signature.args[0])(context, builder, values[0]).data
            start = builder.gep(data, [values[1]])
            found = _derivatives(_Vectors(builder), start, count, values[2])
            return context.make_tuple(builder, signature.return_type, found)

        return types.UniTuple(types.float64, 3)(array, types.int64, types.float64), emit

    return call


def _derivatives(vectors: _Vectors, data: Any, count: int, x: Any) -> list[Any]:
    """The value, the slope and the second derivative. The compiler drops any that is not used."""
    powers = [ir.DoubleType()(1.0), x]
    for k in range(2, 10):
        powers.append(vectors.times(powers[k // 2], powers[k - k // 2]))
    y = vectors.of([powers[_WIDTH]] * _WIDTH)

    # These hold the four q, their slopes in y, and half their second derivatives.
    q = slopes = bends = None
    for first in reversed(range(0, count, _WIDTH)):
        coefficients = vectors.load(data, first, min(_WIDTH, count - first))
        bends = slopes if bends is None else vectors.times_plus(bends, y, slopes)
        slopes = q if slopes is None else vectors.times_plus(slopes, y, q)
        q = coefficients if q is None else vectors.times_plus(q, y, coefficients)

    def weights(factors: tuple[float, ...], shift: int) -> Any:
        """Lane j has its factor times x^(j + shift). They come from the chain rule."""
        own = vectors.of([powers[max(lane + shift, 0)] for lane in range(_WIDTH)])
        return vectors.times(own, _VECTOR([float(factor) for factor in factors]))

    value = vectors.times(q, weights((1, 1, 1, 1), 0))
    slope = vectors.times(q, weights((0, 1, 2, 3), -1))
    slope = vectors.times_plus(slopes, weights((4, 4, 4, 4), 3), slope)
    bend = vectors.times(q, weights((0, 0, 2, 6), -2))
    bend = vectors.times_plus(slopes, weights((12, 20, 28, 36), 2), bend)
    bend = vectors.times_plus(bends, weights((32, 32, 32, 32), 6), bend)
    return [vectors.total(own) for own in (value, slope, bend)]
