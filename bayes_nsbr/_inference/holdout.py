"""Held-out replicates, and lambda tuned on them."""

import math

import numpy as np

from bayes_nsbr._errors import InputError
from bayes_nsbr._inference.modes import best_mode
from bayes_nsbr._inference.newton import climb
from bayes_nsbr._inference.prior import Prior
from bayes_nsbr._likelihood.pairwise import Likelihood, Surface
from bayes_nsbr._types import Bools, Ints

_GRID = (*(4.0**k for k in range(-1, 7)), math.inf)
_FOLDS = 4


def hold_out(runs: Ints, fraction: float, rng: np.random.Generator) -> Bools:
    """Which blocks to hold out: about `fraction` of the runs, whole."""
    if not 0 < fraction < 1:
        raise InputError(f"holdout must be a fraction between 0 and 1, not {fraction!r}.")
    count = int(runs.max()) + 1
    return np.isin(
        runs, rng.choice(count, np.clip(round(fraction * count), 2, count - 2), replace=False)
    )


def tune_lambda(
    likelihood: Likelihood, labels: Ints, prior: Prior, runs: Ints
) -> tuple[float, float]:
    """The lambdas whose MAP fits best predict held-out replicates, over four folds.

    It walks the grid 1/4, 1, 4, ..., 4096, infinity, one field at a time, until no step helps.
    """
    if prior.count == 1:
        return 0.0, 0.0
    fold = runs % _FOLDS
    surfaces = [
        [
            Surface(likelihood.replicates(np.flatnonzero(rows)), labels)
            for rows in (fold != k, fold == k)
        ]
        for k in range(_FOLDS)
    ]
    start = best_mode(Surface(likelihood, labels), prior.at((4.0, 4.0))).theta
    scores: dict[tuple[int, int], float] = {}

    def score(place: tuple[int, int]) -> float:
        if place not in scores:
            trial = prior.at([_GRID[k] for k in place])
            scores[place] = sum(
                held.value_and_gradient(climb(train, trial, start, rough=True).theta)[0]
                for train, held in surfaces
            )
        return scores[place]

    here, top = (2, 2), len(_GRID) - 1
    while True:
        i, j = here
        steps = [here, (i - 1, j), (i + 1, j), (i, j - 1), (i, j + 1), (top, j), (i, top)]
        best = max((s for s in steps if 0 <= min(s) <= max(s) <= top), key=score)
        if best == here:
            return _GRID[i], _GRID[j]
        here = best
