"""Variables whose values a function fetches when they are asked for."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing


@dataclass
class _Fetched(BackendArray):
    shape: tuple[int, ...]
    dtype: np.dtype
    fetch: Callable[[tuple[Any, ...]], Any]

    def __getitem__(self, key: Any) -> Any:
        support = indexing.IndexingSupport.OUTER_1VECTOR
        return indexing.explicit_indexing_adapter(key, self.shape, support, self.fetch)


def lazy_like(like: xr.Variable, fetch: Callable[[tuple[Any, ...]], Any]) -> xr.Variable:
    """`fetch` gets an index or a slice for each dimension, or for one a list of rising indices."""
    values = indexing.LazilyIndexedArray(_Fetched(like.shape, like.dtype, fetch))
    return xr.Variable(like.dims, values, like.attrs)
