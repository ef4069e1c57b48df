"""log a and its derivatives for pairs of sites, under any variogram."""

import numpy as np

from bayes_nsbr._model.parameters import bounded
from bayes_nsbr._model.process import Compiled, Process
from bayes_nsbr._model.special import inline, kernel
from bayes_nsbr._model.variograms.base import (
    BY_SHARED,
    CHUNK,
    EFFECTS,
    FEATURES,
    FIRST,
    LOG_A,
    MOST_FEATURES,
    ROWS,
    SECOND,
    call_pairs,
    call_sites,
)
from bayes_nsbr._types import Floats, Ints


@kernel
def kernel_inputs(fields: Floats, free: Floats, v: Compiled) -> tuple[Floats, Floats, Floats]:
    """The regions' values, all shared values, and the learned ones' slopes in `free`."""
    shared = v.shared.copy()
    slopes = np.empty(len(v.learned))
    for k in range(len(v.learned)):
        shared[v.learned[k]], slopes[k] = bounded(free[k], v.low[k], v.high[k])
    values = np.empty((fields.shape[1], v.width))
    call_sites(v.sites, (fields, shared, values))
    return values, shared, slopes


@inline
def load_features(work: Floats, features: Floats, rows: Ints) -> None:
    """Any features beyond a variogram's are the effects' x, which is the slope of log a in them."""
    for k in range(len(features)):
        row = FEATURES + k if k < MOST_FEATURES else BY_SHARED + EFFECTS + k - MOST_FEATURES
        for p in range(len(rows)):
            work[row, p] = features[k, np.uint64(rows[p])]


@kernel
def evaluate(
    work: Floats, first: Floats, second: Floats, ends: Ints, shared: Floats, pairs: int
) -> None:
    """Run the kernel `pairs` on `work`, with the regions `ends` of each side's values."""
    for p in range(len(ends)):
        i, j = np.uint64(ends[p, 0]), np.uint64(ends[p, 1])
        work[FIRST, p], work[FIRST + 1, p] = first[i, 0], first[i, 1]
        work[SECOND, p], work[SECOND + 1, p] = second[j, 0], second[j, 1]
    if first.shape[1] > 2:
        for p in range(len(ends)):
            work[FIRST + 2, p] = first[np.uint64(ends[p, 0]), 2]
            work[SECOND + 2, p] = second[np.uint64(ends[p, 1]), 2]
    call_pairs(pairs, (work.reshape(-1), len(ends), shared))
    for k in range(EFFECTS, len(shared)):
        for p in range(len(ends)):
            work[LOG_A, p] += shared[k] * work[BY_SHARED + k, p]


@kernel
def log_a_and_gradient(
    fields: Floats, free: Floats, ends: Ints, features: Floats, v: Compiled, out: Floats
) -> None:
    """The first rows of: log a, its four derivatives in the fields, and those in `free`."""
    values, shared, slopes = kernel_inputs(fields, free, v)
    work = np.empty((ROWS, CHUNK))
    for first in range(0, len(ends), CHUNK):
        last = min(first + CHUNK, len(ends))
        load_features(work, features, np.arange(first, last))
        evaluate(work, values, values, ends[first:last], shared, v.pairs)
        for k in range(len(out)):
            row = LOG_A + k if k < 5 else BY_SHARED + v.learned[k - 5]
            scale = 1.0 if k < 5 else slopes[k - 5]
            for p in range(last - first):
                out[k, first + p] = scale * work[row, p]


def log_a(process: Process, theta: Floats, ends: Ints, features: Floats | None = None) -> Floats:
    """log a between the columns `ends` (pair, 2) of theta, which are sites without `features`."""
    ends = np.array(ends, np.int64, order="C")
    features = process.features(*ends.T) if features is None else features
    out = np.empty((1, len(ends)))
    fields, free = process.split(np.array(theta, float))
    log_a_and_gradient(fields, free, ends, features, process.compiled, out)
    return out[0]


def covariance(process: Process, theta: Floats) -> Floats:
    """The covariance (site, site) of a Gaussian field with this variogram, from theta by site."""
    count = len(process.sites)
    matrix = np.empty((count, count))
    step = max(1, 200_000 // count)
    for first in range(0, count, step):
        last = min(first + step, count)
        ends = np.column_stack(np.divmod(np.arange((last - first) * last), last)) + np.array(
            [first, 0]
        )
        matrix[first:last, :last] = -0.5 * np.exp(2 * log_a(process, theta, ends)).reshape(-1, last)
        matrix[:first, first:last] = matrix[first:last, :first].T
    np.fill_diagonal(matrix, 0.0)
    variance = process.variogram._variance(process.values | process.decode(theta))
    if variance is None:  # Only increments count, so the field may be anchored at the first site.
        variance = 1 - 2 * matrix[0]
    matrix += variance / 2
    matrix += variance[:, None] / 2
    return matrix
