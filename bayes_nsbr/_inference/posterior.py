"""An adjusted posterior on given regions, ready for a sampler or for PyMC."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayes_nsbr._errors import require_choice
from bayes_nsbr._inference.adjustment import ADJUSTMENTS, Adjusted, Expansion
from bayes_nsbr._inference.gaussian import Gaussian
from bayes_nsbr._inference.modes import best_mode
from bayes_nsbr._inference.newton import climb
from bayes_nsbr._inference.noise import ScoreNoise
from bayes_nsbr._inference.prior import Prior
from bayes_nsbr._likelihood.pairwise import Surface
from bayes_nsbr._types import Floats

PILOT_LAMBDA = 4.0  # for the first fit, before anything is known of a learned lambda


@dataclass(frozen=True)
class Posterior:
    surface: Surface
    prior: Prior
    adjusted: Adjusted
    gaussian: Gaussian
    noise: ScoreNoise | None

    @property
    def centre(self) -> Floats:
        """A theta near the posterior's mode."""
        return self.adjusted.centre[self.prior.slot]


def make_posterior(
    surface: Surface,
    prior: Prior,
    adjustment: str,
    noise_at: Callable[[Floats], ScoreNoise | None],
    *,
    start: Floats | None = None,
    tuned: bool = False,
) -> Posterior:
    """Scale the likelihood at a pilot fit, move to that posterior's mode, and adjust there.

    `noise_at` gives the score noise at a log a per pair. A `start` replaces the search over modes.
    A `tuned` lambda was chosen against the unadjusted likelihood, and is scaled down with it.
    """
    require_choice("adjustment", adjustment, ADJUSTMENTS)
    lam = np.array(prior.lam)
    pilot = prior.at(np.where(np.isnan(lam), PILOT_LAMBDA, lam))
    theta = (
        best_mode(surface, pilot) if start is None else climb(surface, pilot, start, rough=True)
    ).theta
    noise = None if adjustment == "none" else noise_at(surface.log_a(theta))
    local = Expansion(surface, prior.slot, theta, noise)
    adjusted, weight = local.magnitude(), local.weight
    if tuned:
        prior = prior.at(lam * weight)
    gaussian = Gaussian(adjusted, prior)
    if not tuned and prior.rank and (prior.learned or noise is not None):
        lam = np.where(np.isnan(lam), prior.lam_of(np.exp(gaussian.log_scale[0])), lam)
        theta = climb(surface, prior.at(lam / weight), theta, rough=True).theta
        local = Expansion(surface, prior.slot, theta, noise)
        adjusted = local.magnitude()
    if adjustment == "curvature":
        adjusted = local.curvature(gaussian.smoothing)
    return Posterior(surface, prior, adjusted, Gaussian(adjusted, prior), noise)
