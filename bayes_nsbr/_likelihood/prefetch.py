"""A hint to the processor's cache, for which numba has no function."""

from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

_LINE = 8  # values in a line of the cache


def prefetcher(count: int) -> Any:
    """For kernels: `call(array, first)` starts to load `count` values of the flattened array.

    It changes nothing, and any index is safe.
    """

    @intrinsic
    def call(typing: Any, array: Any, first: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
            data = context.make_array(signature.args[0])(context, builder, values[0]).data
            pointer, word = cgutils.voidptr_t, cgutils.int32_t
            kind = cgutils.ir.FunctionType(cgutils.ir.VoidType(), [pointer, word, word, word])
            hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
            for offset in (*range(0, count - 1, _LINE), count - 1):
                place = builder.gep(data, [builder.add(values[1], values[1].type(offset))])
                # To read, into every level, as data.
                builder.call(hint, [builder.bitcast(place, pointer), word(0), word(3), word(1)])

        return types.void(array, types.int64), emit

    return call
