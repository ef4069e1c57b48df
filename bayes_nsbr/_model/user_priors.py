"""The priors that users set, each as a central 95% interval on a parameter's own scale."""

import math
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

import numpy as np
from scipy.special import ndtri

from bayes_nsbr._errors import InputError, suggest
from bayes_nsbr._model.parameters import Parameter

Priors = Mapping[str, Any] | None
Interval = tuple[float, float]
LEVELS = ("sill", "range")
SCALES = ("sill_scale", "range_scale")


def checked_priors(priors: Priors, parameters: Iterable[Parameter]) -> dict[str, Interval]:
    """The argument `priors`, for a model that may have these shared `parameters`."""
    if priors is None:
        return {}
    if not isinstance(priors, Mapping):
        raise InputError(
            f'priors must be a mapping such as {{"range": (20, 200)}}, not {priors!r}.'
        )
    bounds = dict.fromkeys(LEVELS + SCALES, (0.0, math.inf))
    bounds |= {p.name: (p.low, p.high) for p in parameters if not p.term}
    if "anisotropy" in bounds:
        bounds["anisotropy"] = (1.0, math.inf)
    checked = {}
    for name, interval in priors.items():
        if name not in bounds:
            raise InputError(f"priors: {name!r} can have no prior here. {suggest(name, bounds)}")
        low, high = bounds[name]
        ends = list(interval) if isinstance(interval, list | tuple | np.ndarray) else []
        numbers = all(isinstance(end, Real) and not isinstance(end, bool) for end in ends)
        if not (len(ends) == 2 and numbers and low < ends[0] < ends[1] < high):
            limits = (
                f"strictly between {low:g} and {high:g}" if high < math.inf else f"above {low:g}"
            )
            raise InputError(
                f"priors: {name} is {interval!r}. Give a 95% interval (lower, upper), with both "
                f"ends finite and {limits}."
            )
        checked[name] = (float(ends[0]), float(ends[1]))
    return checked


def normal_between(first: float, second: float) -> tuple[float, float]:
    """The mean and the standard deviation of the normal with this central 95% interval."""
    return (first + second) / 2, abs(second - first) / (2 * float(ndtri(0.975)))


def ring_normal(ratios: Interval) -> tuple[float, float]:
    """The normal of the log of (ratio - 1 / ratio) / 2, from an interval for the anisotropy."""
    return normal_between(*(math.log((ratio - 1 / ratio) / 2) for ratio in ratios))
