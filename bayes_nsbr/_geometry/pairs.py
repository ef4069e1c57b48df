"""Which pairs of sites enter the likelihood. Only the scheme "all" holds sites x sites."""

import warnings
from collections.abc import Iterator
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from bayes_nsbr._errors import DataWarning, InputError, as_count, require_choice
from bayes_nsbr._geometry.graphs import unique_edges
from bayes_nsbr._geometry.sites import Sites, as_array
from bayes_nsbr._types import Floats, Ints

SCHEMES = ("near-far", "random", "stratified", "all")
MAX_PAIRS = 20_000_000
PAIRS_PER_SITE = 8  # about what near-far gives


def draw_pairs(
    sites: Sites,
    scheme: str,
    rng: np.random.Generator,
    *,
    fraction: float | None = None,
    near: int = 8,
    far: int = 4,
    classes: int = 10,
    twins: bool = False,
) -> Ints:
    """Pairs (n, 2) of site positions under a named scheme. `twins` keeps those at one location."""
    require_choice("pairs", scheme, SCHEMES)
    near = as_count("near", near, 0, maximum=None)
    far = as_count("far", far, 0, maximum=None)
    classes = as_count("classes", classes)
    n = len(sites)
    total = n * (n - 1) // 2
    if fraction is None:
        count = total if scheme == "all" else min(total, PAIRS_PER_SITE * n)
    elif scheme not in ("random", "stratified"):
        raise InputError(
            f'A fraction of pairs applies to "random" and "stratified", not {scheme!r}.'
        )
    elif not (isinstance(fraction, Real) and 0 < fraction <= 1):
        raise InputError(f"The fraction of pairs must be above 0 and at most 1, not {fraction}.")
    else:
        count = max(1, round(fraction * total))
    if count > MAX_PAIRS:
        raise InputError(
            f"pairs={scheme!r} gives {count:,} pairs, and the limit is {MAX_PAIRS:,}. "
            'Use "near-far", or a smaller fraction.'
        )
    if scheme == "near-far":
        origin = np.repeat(np.arange(n), far)
        distant = np.column_stack([origin, (origin + rng.integers(1, n, n * far)) % n])
        pairs = unique_edges(np.vstack([nearest_pairs(sites, near), distant]))
    elif scheme == "stratified":
        pairs = _stratified(sites, count / total, classes, rng)
    else:
        chosen = (
            np.arange(total) if count == total else np.sort(rng.choice(total, count, replace=False))
        )
        row_start = np.concatenate([[0], np.cumsum(np.arange(n - 1, 0, -1))])
        row = np.searchsorted(row_start, chosen, side="right") - 1
        pairs = np.column_stack([row, row + 1 + chosen - row_start[row]])
    return pairs[twins | np.not_equal(*sites.location[pairs].T)]


def nearest_pairs(sites: Sites, count: int) -> Ints:
    """Each site with its `count` nearest sites."""
    ranks = list(range(1, min(count + 1, len(sites)) + 1))
    nearest = KDTree(sites.points).query(sites.points, k=ranks)[1]
    return unique_edges(
        np.column_stack([np.repeat(np.arange(len(sites)), len(ranks)), nearest.ravel()])
    )


def _stratified(sites: Sites, fraction: float, classes: int, rng: np.random.Generator) -> Ints:
    """The same fraction, and at least one pair, from each of equally wide distance classes."""

    def rows() -> Iterator[Floats]:
        for i in range(len(sites) - 1):
            yield np.linalg.norm(sites.points[i + 1 :] - sites.points[i], axis=1)

    longest = max(row.max() for row in rows())

    def classify(row: Floats) -> Ints:
        return np.minimum((row / longest * classes).astype(int), classes - 1)

    counts = np.array([np.bincount(classify(row), minlength=classes) for row in rows()])
    ends = counts.cumsum(axis=0)
    wanted: list[list[tuple[int, int]]] = [[] for _ in counts]
    for k in np.flatnonzero(ends[-1]):
        picks = rng.choice(ends[-1, k], max(1, round(fraction * ends[-1, k])), replace=False)
        for pick, i in zip(picks, np.searchsorted(ends[:, k], picks, side="right"), strict=True):
            wanted[i].append((k, pick - ends[i, k] + counts[i, k]))
    pairs = []
    for i, row in enumerate(rows()):
        if wanted[i]:
            kind, rank = np.array(wanted[i]).T
            order = np.argsort(classify(row), kind="stable")
            others = i + 1 + order[(counts[i].cumsum() - counts[i])[kind] + rank]
            pairs.append(np.column_stack([np.full(len(others), i), others]))
    return unique_edges(np.vstack(pairs))


def resolve_pairs(
    pairs: ArrayLike | str,
    sites: Sites,
    rng: np.random.Generator | None = None,
    *,
    twins: bool = False,
) -> Ints:
    """The pairs that a `pairs` argument asks for.

    Without `rng` a scheme always gives the same pairs, so that separate calls are comparable. Only
    a nugget gives `twins`, two sites at one location, a density.
    """
    if isinstance(pairs, str):
        chosen = draw_pairs(sites, pairs, rng or np.random.default_rng(0), twins=twins)
    else:
        given = as_array(pairs, "pairs")
        if given.ndim != 2 or given.shape[1] != 2:
            raise InputError(
                f"pairs has shape {given.shape}. Give an (n, 2) array of site positions, "
                f"or one of {', '.join(map(repr, SCHEMES))}."
            )
        chosen = sites.positions(given, "pairs")
        if (loop := chosen[:, 0] == chosen[:, 1]).any():
            raise InputError(f"pairs: row {loop.argmax()} pairs a site with itself. Remove it.")
        if not twins and (twin := np.equal(*sites.location[chosen].T)).any():
            message = f"{twin.sum()} of the pairs join two sites at one location and are left out."
            warnings.warn(message, DataWarning, stacklevel=3)
            chosen = chosen[~twin]
    if not len(chosen):
        raise InputError("pairs holds no pair of sites at different locations. Give at least one.")
    return np.ascontiguousarray(chosen)
