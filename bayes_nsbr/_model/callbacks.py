"""Calls from one compiled kernel to another through its address.

So the likelihood, the search and the sampler compile once, and serve every variogram and family.
An address holds in one process only: never pickle or cache it.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numba
from numba import types
from numba.core import cgutils
from numba.core.errors import NumbaError
from numba.extending import intrinsic

from bayes_nsbr._errors import InputError


@cache
def address(function: Any, signature: Any) -> int:
    """Where the `kernel` `function` starts, once compiled for `signature`."""
    wrapper: Any = types.CompileResultWAP(function.get_compile_result(signature))
    return wrapper.address


def caller(signature: Any) -> Any:
    """A function `call(address, arguments)` for use in kernels. `arguments` is a tuple."""
    packed = types.Tuple(signature.args)

    @intrinsic
    def call(typing: Any, start: Any, arguments: Any) -> Any:
        def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
            items = cgutils.unpack_tuple(builder, values[1])
            kind = cgutils.ir.FunctionType(
                context.get_value_type(signature.return_type), [item.type for item in items]
            )
            return builder.call(builder.inttoptr(values[0], kind.as_pointer()), items)

        return signature.return_type(types.int64, packed), emit

    return call


# For kernels that are made from users' functions. Numba's disk cache cannot tell those apart.
uncached: Callable[[Any], Any] = numba.njit(nogil=True, error_model="numpy")


def compile_users(function: Any, arguments: tuple[str, ...], title: str) -> Any:
    """A user's function of so many numbers, compiled. `title` names it in an error."""
    compiled = uncached(getattr(function, "py_func", function))
    try:
        compiled.compile(types.float64(*[types.float64] * len(arguments)))
    except (NumbaError, TypeError) as error:
        raise InputError(
            f"Numba cannot compile the {title}. Write it as a static method of "
            f"({', '.join(arguments)}) that gives one number, with math and plain arithmetic."
        ) from error
    compiled.disable_compile()
    return compiled
