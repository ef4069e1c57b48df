"""Held-out replicates, and lambda tuned on them."""

import math
from collections.abc import Callable
from dataclasses import replace
from numbers import Real

import numpy as np

from bayes_nsbr._errors import InputError
from bayes_nsbr._inference.optimise.modes import best_mode
from bayes_nsbr._inference.optimise.newton import climb
from bayes_nsbr._likelihood.pairwise import Likelihood
from bayes_nsbr._likelihood.surface import Surface
from bayes_nsbr._model.prior import Prior
from bayes_nsbr._types import Bools, Ints

_GRID = (*(4.0**k for k in range(-1, 7)), math.inf)
_FOLDS = 4

Lambdas = tuple[float, float]


def hold_out(runs: Ints, fraction: float, rng: np.random.Generator) -> Bools:
    """Which blocks to hold out: about `fraction` of the runs, whole."""
    if not (isinstance(fraction, Real) and 0 < fraction < 1):
        raise InputError(f"holdout must be a fraction between 0 and 1, not {fraction!r}.")
    count = int(runs.max()) + 1
    return np.isin(
        runs, rng.choice(count, np.clip(round(fraction * count), 2, count - 2), replace=False)
    )


def walk_grid(score: Callable[[Lambdas, Lambdas], float], start: Lambdas) -> Lambdas:
    """Step one lambda at a time along 1/4, 1, 4, ..., 4096, infinity, until no step helps.

    `score` takes the lambdas to try and those that the walk stands at, and is asked once for each.
    """
    scores: dict[tuple[int, int], float] = {}
    here = (_GRID.index(start[0]), _GRID.index(start[1]))
    top = len(_GRID) - 1
    while True:
        i, j = here
        steps = [here, (i - 1, j), (i + 1, j), (i, j - 1), (i, j + 1), (top, j), (i, top)]
        steps = [step for step in steps if 0 <= min(step) <= max(step) <= top]
        for step in steps:
            if step not in scores:
                scores[step] = score((_GRID[step[0]], _GRID[step[1]]), (_GRID[i], _GRID[j]))
        if (here := max(steps, key=scores.__getitem__)) == (i, j):
            return _GRID[i], _GRID[j]


def tune_lambda(likelihood: Likelihood, labels: Ints, prior: Prior) -> Lambdas:
    """The lambdas whose MAP fits best predict held-out replicates, over four folds."""
    if prior.count == 1:
        return 0.0, 0.0
    likelihood = likelihood.under(likelihood.process.held())
    prior = replace(prior, process=likelihood.process)
    fold = likelihood.observations.runs % _FOLDS
    surfaces = [
        [Surface(likelihood.part(rows), labels) for rows in (fold != k, fold == k)]
        for k in range(_FOLDS)
    ]
    start = best_mode(Surface(likelihood, labels), prior.at((4.0, 4.0))).theta

    def score(lam: Lambdas, _: Lambdas) -> float:
        return sum(
            held.value_and_gradient(climb(train, prior.at(lam), start, rough=True).theta)[0]
            for train, held in surfaces
        )

    return walk_grid(score, (4.0, 4.0))
