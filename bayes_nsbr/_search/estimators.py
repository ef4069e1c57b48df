"""What a search calls to fit a candidate. It does not know whether MAP or a sampler answers."""

from functools import partial
from typing import Protocol

import numpy as np

from bayes_nsbr._errors import require_choice
from bayes_nsbr._inference.adjust.posterior import make_posterior
from bayes_nsbr._inference.adjust.score_variance import ScoreVariance, score_variance
from bayes_nsbr._inference.sampling.mean import posterior_mean
from bayes_nsbr._likelihood.surface import Surface
from bayes_nsbr._memo import Memo
from bayes_nsbr._model.prior import Prior
from bayes_nsbr._seeds import whole_seed
from bayes_nsbr._types import Floats

ESTIMATES = ("posterior-mean", "map")


class Estimator(Protocol):
    def __call__(self, surface: Surface, prior: Prior, mode: Floats) -> Floats:
        """The estimate of theta that is scored, given the penalised fit `mode`.

        After the first call on a likelihood, threads may make the others at once, in any order.
        """


def estimator(estimate: str, rng: np.random.Generator) -> Estimator:
    require_choice("estimate", estimate, ESTIMATES)
    return at_mode if estimate == "map" else PosteriorMean(rng)


def at_mode(surface: Surface, prior: Prior, mode: Floats) -> Floats:
    return mode


class PosteriorMean:
    """The mean of the magnitude-adjusted posterior whose mode is the MAP fit.

    One search's candidates have much the same a, so the first one's score variance serves them all.
    """

    def __init__(self, rng: np.random.Generator) -> None:
        self._seed = whole_seed(rng)
        self._noise = Memo(1)

    def __call__(self, surface: Surface, prior: Prior, mode: Floats) -> Floats:
        def noise_at(surface: Surface, theta: Floats) -> ScoreVariance:
            first = partial(score_variance, surface, theta, known_margins=True)
            return self._noise.get(surface.likelihood, first)

        posterior = make_posterior(
            surface, prior, "magnitude", noise_at=noise_at, start=mode, tuned=True
        )
        return posterior_mean(posterior, np.random.default_rng([self._seed, len(mode)]))
