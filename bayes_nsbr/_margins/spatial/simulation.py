"""Draws of a Matérn field at many points, each given its nearest predecessors (Vecchia 1988)."""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve_triangular
from scipy.spatial import KDTree

from bayes_nsbr._margins.spatial.covariance import matern
from bayes_nsbr._types import Floats

_NEIGHBOURS = 16
_JITTER = 1e-10  # Points may coincide.
_MOST_AT_ONCE = 4096


def field_sampler(points: Floats, smoothness: float) -> Callable[[Floats], Floats]:
    """A map from independent normals (point, draw) to a field of variance 1 and range 1."""
    order = np.random.default_rng(0).permutation(len(points))
    points, count = points[order], len(points)
    sd = np.ones(count)
    matrix = sparse.eye_array(count, format="csr")
    start = 1
    while start < count:
        stop = min(2 * start, start + _MOST_AT_ONCE, count)
        own = np.arange(start, stop)
        near = KDTree(points[:stop]).query(points[own], min(3 * _NEIGHBOURS, stop))[1]
        earlier_first = np.argsort(near >= own[:, None], axis=1, kind="stable")
        near = np.take_along_axis(near, earlier_first[:, :_NEIGHBOURS], axis=1)
        used = near < own[:, None]
        offsets = points[near] - points[own, None]
        among = matern(np.linalg.norm(offsets[:, :, None] - offsets[:, None], axis=3), smoothness)
        among *= used[:, :, None] & used[:, None, :]
        among += np.eye(near.shape[1]) * np.where(used, _JITTER, 1.0)[:, None]
        towards = matern(np.linalg.norm(offsets, axis=2), smoothness) * used
        weights = np.linalg.solve(among, towards[:, :, None])[:, :, 0]
        sd[own] = np.sqrt(np.maximum(1 - (weights * towards).sum(axis=1), 0))
        entries = weights[used], (own[np.nonzero(used)[0]], near[used])
        matrix = matrix - sparse.csr_array(entries, shape=matrix.shape)
        start = stop
    matrix.indices, matrix.indptr = matrix.indices.astype(np.intc), matrix.indptr.astype(np.intc)
    back = np.argsort(order)
    return lambda normal: spsolve_triangular(matrix, sd[:, None] * normal)[back]
