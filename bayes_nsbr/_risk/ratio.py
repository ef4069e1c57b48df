"""How many times more likely something is in one climate than in another."""

import warnings

import numpy as np

from bayes_nsbr._errors import FitWarning
from bayes_nsbr._result.draws import BOUNDS
from bayes_nsbr._types import Floats

RATIO_NAMES = tuple(f"ratio{suffix}" for suffix in BOUNDS)


def ratio_bounds(chances: Floats, baseline: Floats) -> Floats:
    """The median and the 95% bounds of the ratio, from chances (draw,) under the same draws.

    It is infinite in a draw whose baseline rules the event out. A draw that rules it out in both
    climates has no ratio, and is left out.
    """
    possible = (chances > 0) | (baseline > 0)
    if not possible.any():
        return np.full(len(BOUNDS), np.nan)
    with np.errstate(divide="ignore", over="ignore"):
        ratios = chances[possible] / baseline[possible]
    # Interpolating next to an infinite ratio would give NaN.
    return np.quantile(ratios, list(BOUNDS.values()), method="nearest")


def warn_if_ruled_out(chances: Floats, baseline: Floats) -> None:
    """Warn when enough draws have no ratio to move its bounds."""
    share = np.mean(~((chances > 0) | (baseline > 0)))
    if share > BOUNDS["_lower"]:
        warnings.warn(
            f"In {share:.0%} of the draws this has no chance in either climate, and the ratio "
            "leaves those out. Ask about something milder.",
            FitWarning,
            stacklevel=3,
        )
