"""The generalised Pareto distribution of the excesses over a threshold, at many sites at once.

An excess x is passed with the chance exp(-e), where

    e = log(1 + shape x / scale) / shape

is its exponential value. Excesses are (site, rank), largest first, and padded with zeros.
"""

import numpy as np
from scipy.special import softmax

from bayes_nsbr._margins.parametric import gev
from bayes_nsbr._types import Floats, Ints

_NODES = 48
_HALVINGS = 40
_LEAST_REGULAR = -0.25  # Towards a shape of -0.5 the scores' variance grows without bound.


def own_shape(excess: Floats, count: Ints) -> Floats:
    """Each site's shape, by the estimator of Zhang and Stephens (2009).

    Given the ratio shape / scale, the best shape is the mean of log(1 + ratio x). The ratio is
    averaged under that profile likelihood. Unlike the likelihood's maximum this always exists, and
    has little bias for pooling to lay bare.
    """
    sites = np.arange(len(count))
    quartile = np.maximum(excess[sites, (3 * count) // 4 - 1], 1e-6 * excess[:, 0])
    nodes = np.sqrt(_NODES / (np.arange(_NODES)[:, None] + 0.5)) - 1
    ratios = nodes / (3 * quartile) - 1 / excess[:, 0]

    def best_shape(ratio: Floats) -> Floats:
        return np.log1p(ratio[:, None] * excess).sum(axis=1) / count

    shapes = np.array([best_shape(ratio) for ratio in ratios])
    profile = count * (np.log(ratios / shapes) - shapes - 1)
    return best_shape((softmax(profile, axis=0) * ratios).sum(axis=0))


def scale_given_shape(excess: Floats, count: Ints, shape: Floats) -> Floats:
    """The most likely scale, at which the mean of (1 + shape) x / (scale + shape x) is 1."""
    end = np.maximum(-shape * excess[:, 0], 0)  # A smaller scale would rule out the largest value.
    low = np.log(1e-9 * excess[:, 0])
    high = np.log(2 * excess[:, 0])
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        local_scale = (end + np.exp(middle))[:, None] + shape[:, None] * excess
        too_small = (1 + shape) * (excess / local_scale).sum(axis=1) > count
        low = np.where(too_small, middle, low)
        high = np.where(too_small, high, middle)
    return end + np.exp(high)


def exponential_values(excess: Floats, scale: Floats, shape: Floats) -> Floats:
    """e for each excess."""
    return gev.log_frechet(excess / scale[:, None], shape[:, None])


def chance_slopes(exponential: Floats, shape: Floats) -> tuple[Floats, Floats]:
    """The derivatives of -e, the log chance of an excess, in the log scale and in the shape."""
    shape = np.where(np.abs(shape) < 1e-5, 1e-5, shape)[:, None]
    by_log_scale = -np.expm1(-shape * exponential) / shape
    return by_log_scale, (exponential - by_log_scale) / shape


def regular_shape(shape: Floats) -> Floats:
    """The shape at which the large-sample formulas for errors are taken."""
    return np.maximum(shape, _LEAST_REGULAR)


def pareto_influence(exponential: Floats, shape: Floats) -> tuple[Floats, Floats]:
    """Terms whose means are the errors of the log scale at a known shape, and of the shape.

    They are the scores over the expected information. Their variances are 1 + 2 shape and
    (1 + shape)².
    """
    shape = regular_shape(shape)
    by_log_scale, by_shape = chance_slopes(exponential, shape)
    rise = 1 + shape[:, None]
    scale_score = rise * by_log_scale - 1
    shape_score = by_shape - by_log_scale
    return (2 * rise - 1) * scale_score, rise * (rise * shape_score - scale_score)
