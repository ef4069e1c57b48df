"""A series in the smallest type that gives it back exactly.

Records have a few decimals, which as binary fractions compress badly.
"""

from typing import Any

import numpy as np

from bayes_nsbr._types import Floats

_GAP = np.iinfo(np.int32).min
_MOST_DECIMALS = 4
_ROWS_AT_ONCE = 256


def unpack_values(stored: Any, decimals: int) -> Floats:
    if stored.dtype.kind == "f":
        return stored.astype(float, copy=False)
    values = stored / 10.0**decimals
    values[stored == _GAP] = np.nan
    return values


@np.errstate(all="ignore")
def _packed(values: Floats, dtype: type, decimals: int) -> Any:
    """`values` as `dtype`, or None if that would change any."""
    stored: Any = np.empty(values.shape, dtype)
    for start in range(0, len(values), _ROWS_AT_ONCE):
        rows = slice(start, start + _ROWS_AT_ONCE)
        if dtype is np.int32:
            stored[rows] = np.nan_to_num(np.rint(values[rows] * 10.0**decimals), nan=_GAP)
        else:
            stored[rows] = values[rows]
        if not np.array_equal(unpack_values(stored[rows], decimals), values[rows], equal_nan=True):
            return None
    return stored


def pack_values(values: Floats) -> tuple[Any, int]:
    """The arguments from which `unpack_values` makes `values` again."""
    whole_numbers = [(np.int32, decimals) for decimals in range(_MOST_DECIMALS + 1)]
    for dtype, decimals in [*whole_numbers, (np.float32, 0)]:
        stored = _packed(values, dtype, decimals)
        if stored is not None:
            return stored, decimals
    return values, 0
