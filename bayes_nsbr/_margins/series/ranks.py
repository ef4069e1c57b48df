"""A series on a scale that all sites share."""

from collections.abc import Iterator

import numpy as np

from bayes_nsbr._types import Floats, Ints

_SITES_AT_ONCE = 32


def each_column(values: Floats) -> Iterator[Floats]:
    """Each site's column of (time, site) `values`, contiguous, without a copy of the whole."""
    for start in range(0, values.shape[1], _SITES_AT_ONCE):
        yield from np.ascontiguousarray(values[:, start : start + _SITES_AT_ONCE].T)


def tied_ranks(column: Floats) -> tuple[Ints, Ints, Ints]:
    """The rows with a value, from the largest down, and for each how many are larger or as large.

    A value with no ties has the second count one above the first.
    """
    rows = np.flatnonzero(~np.isnan(column))
    rows = rows[np.argsort(-column[rows], kind="stable")]
    edges = np.flatnonzero(np.diff(column[rows], prepend=np.inf, append=-np.inf))
    sizes = np.diff(edges)
    return rows, np.repeat(edges[:-1], sizes), np.repeat(edges[1:], sizes)
