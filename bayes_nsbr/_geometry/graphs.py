"""Graphs of sites and of regions, held as (n, 2) arrays of edges."""

import numpy as np

from bayes_nsbr._compiled import cached_njit
from bayes_nsbr._types import Floats, Ints


def unique_edges(edges: Ints) -> Ints:
    """Each edge once, smaller end first, sorted, without loops."""
    edges = np.asarray(edges, np.int64).reshape(-1, 2)
    low, high = np.minimum(*edges.T), np.maximum(*edges.T)
    keys = np.unique((low << 32 | high)[low != high])
    return np.column_stack([keys >> 32, keys & 0xFFFFFFFF])


def components(count: int, edges: Ints) -> Ints:
    """The connected component of each of `count` nodes, numbered by first appearance."""
    return _union_find(int(count), np.array(edges, np.int64, order="C").reshape(-1, 2))


@cached_njit(nogil=True)
def _union_find(count: int, edges: Ints) -> Ints:
    """A search asks this of thousands of tiny graphs, where SciPy's checks outweigh the work."""
    parent = np.arange(count)
    ends = np.empty(2, np.int64)
    for e in range(len(edges)):
        for side in range(2):
            node = edges[e, side]
            while parent[node] != node:
                parent[node] = parent[parent[node]]
                node = parent[node]
            ends[side] = node
        parent[max(ends[0], ends[1])] = min(ends[0], ends[1])
    found = 0
    for node in range(count):  # parents come first, so theirs is already a component's number
        root = parent[node] == node
        parent[node] = found if root else parent[parent[node]]
        found += root
    return parent


def renumber(labels: Ints) -> Ints:
    """The same partition, with regions numbered 0, 1, ... by their first site."""
    _, first, inverse = np.unique(labels, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[inverse]


def region_edges(labels: Ints, edges: Ints) -> Ints:
    """The pairs of regions that the sites' `edges` join."""
    return unique_edges(labels[edges])


def pieces(labels: Ints, edges: Ints) -> Ints:
    """The partition with every region split into its connected pieces."""
    return components(len(labels), edges[labels[edges[:, 0]] == labels[edges[:, 1]]])


def absorb_small(labels: Ints, edges: Ints, smallest: int) -> Ints:
    """Join each region of fewer than `smallest` sites to the neighbour that it touches most."""
    labels = labels.copy()
    size = np.bincount(labels)
    for region in np.argsort(size, kind="stable"):
        if 0 < size[region] < smallest:
            ends = labels[edges]
            others = ends[:, ::-1][ends == region]
            if len(others := others[others != region]):
                host = np.bincount(others).argmax()
                labels[labels == region] = host
                size[host] += size[region]
                size[region] = 0
    return renumber(labels)


def incidence(count: int, edges: Ints) -> tuple[Ints, Ints, Ints]:
    """Compressed rows: node k's entries start at `start[k]`, and hold (other end, edge).

    An edge from a node to itself has one entry.
    """
    ends = edges.T.ravel()
    listed = np.flatnonzero(np.r_[np.ones(len(edges), bool), edges[:, 0] != edges[:, 1]])
    order = listed[np.argsort(ends[listed], kind="stable")]
    start = np.concatenate([[0], np.cumsum(np.bincount(ends[listed], minlength=count))])
    return start, edges.T[::-1].ravel()[order], np.tile(np.arange(len(edges)), 2)[order]


def laplacian(count: int, edges: Floats, weight: Floats) -> Floats:
    """The matrix of sum_e weight_e (x_i - x_j)^2."""
    matrix = np.zeros((count, count))
    np.subtract.at(matrix, tuple(edges.T), weight)
    matrix = matrix + matrix.T
    return matrix - np.diag(matrix.sum(axis=1))
