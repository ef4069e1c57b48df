"""The steps of the paper's Algorithm 1 that need no fit: thresholds, MergeSubregion, UpdateGrid."""

import math

import numpy as np

from bayes_nsbr._geometry.graphs import components, renumber
from bayes_nsbr._types import Floats, Ints

MERGE_RULES = ("neighbours", "group")

Grid = tuple[float, ...]


def differences(theta: Floats, edges: Ints) -> Floats:
    """The L1 distance between the (log-sill, log-range) at the two ends of each edge."""
    fields = theta.reshape(2, -1)
    return np.abs(fields[:, edges[:, 0]] - fields[:, edges[:, 1]]).sum(axis=0)


def thresholds(distances: Floats, tau: float | None) -> Floats:
    """The distinct values among the smallest share `tau` of `distances`, largest first.

    Without `tau` the share is that of the lower of two clusters. In one dimension the best k-means
    split is found exactly, by trying every cut.
    """
    ordered = np.sort(distances)
    count = len(distances)
    if tau is not None:
        small = max(1, math.floor(tau * count + 1e-9))
    elif count <= 2:
        small = count
    else:
        size = np.arange(1, count)
        between = np.cumsum(ordered - ordered.mean())[:-1] ** 2 / (size * (count - size))
        small = int(size[between.argmax()])
    return np.unique(ordered[:small])[::-1]


def merge_subregions(theta: Floats, edges: Ints, threshold: float, merge_rule: str) -> Ints:
    """Each region's new label, once neighbours within `threshold` of each other are joined.

    Under the "group" `merge_rule` the closest neighbours go first, and two groups join only if all
    their members are within the threshold.
    """
    count = len(theta) // 2
    distance = differences(theta, edges)
    close = edges[np.argsort(distance, kind="stable")[: (distance <= threshold).sum()]]
    if merge_rule == "neighbours":
        return components(count, close)
    points = theta.reshape(2, -1).T
    far = (
        np.abs(points[:, None] - points).sum(axis=2) > threshold
    )  # between groups, by first member
    group = np.arange(count)
    for edge in close:
        first, second = group[edge]
        if first != second and not far[first, second]:
            group[group == second] = first
            far[first] = far[:, first] = far[first] | far[second]
    return renumber(group)


def update_grid(grid: Grid, tuned: float, before: float) -> Grid:
    """If tuning left lambda where it was, add the midpoints on either side of it."""
    if tuned != before:
        return grid
    place = grid.index(tuned)
    middles = {(tuned + value) / 2 for value in grid[max(place - 1, 0) : place + 2]}
    return tuple(sorted(middles.union(grid), reverse=True))
