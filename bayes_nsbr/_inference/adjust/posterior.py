"""An adjusted posterior on given regions, ready for a sampler or for PyMC."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from bayes_nsbr import _rules as rules
from bayes_nsbr._errors import require_choice
from bayes_nsbr._inference.adjust.adjustment import ADJUSTMENTS, Adjusted, LocalLikelihood
from bayes_nsbr._inference.adjust.gaussian import Gaussian
from bayes_nsbr._inference.adjust.score_variance import ScoreVariance, score_variance
from bayes_nsbr._inference.optimise.modes import best_mode
from bayes_nsbr._inference.optimise.newton import climb
from bayes_nsbr._likelihood.surface import Surface
from bayes_nsbr._model.prior import PILOT_LAMBDA, Prior, to_theta
from bayes_nsbr._model.process import Process
from bayes_nsbr._model.user_priors import LEVELS
from bayes_nsbr._types import Floats

_LOOSE_SCALE = np.ones(2)  # tau of both fields, at the scale of its default prior


@dataclass(frozen=True)
class Posterior:
    surface: Surface
    prior: Prior
    adjusted: Adjusted
    gaussian: Gaussian
    noise: ScoreVariance | None
    names: Floats | None = None  # the users' own labels for regions 0, 1, ...

    @property
    def centre(self) -> Floats:
        """A theta near the posterior's mode."""
        return self.adjusted.centre[self.prior.slot]

    @property
    def region_names(self) -> Floats:
        return np.arange(self.prior.count) if self.names is None else self.names

    @property
    def process(self) -> Process:
        return self.prior.process.starting_at(self.centre)


def make_posterior(
    surface: Surface,
    prior: Prior,
    adjustment: str,
    *,
    noise_at: Callable[[Surface, Floats], ScoreVariance] = score_variance,
    start: Floats | None = None,
    tuned: bool = False,
) -> Posterior:
    """Scale the likelihood at a pilot fit, move to that posterior's mode, and adjust there.

    `noise_at` gives the score's variance at a theta. A `start` replaces the search over modes.
    A `tuned` lambda was chosen against the unadjusted likelihood, and is scaled down with it.
    Smooth fields keep the pilot's loose penalty at the centre: see `rules.LOOSE_CENTRE`.
    """
    require_choice("adjustment", adjustment, ADJUSTMENTS)
    lam = np.array(prior.lam)
    learns_smooth_fields = surface.design.ndim == 2 and bool(prior.learned)
    loose = rules.LOOSE_CENTRE and learns_smooth_fields and adjustment == "curvature"
    pilot_lam = prior.lam_of(_LOOSE_SCALE) if loose else PILOT_LAMBDA
    pilot = prior.at(np.where(np.isnan(lam), pilot_lam, lam))
    theta = best_mode(surface, pilot).theta if start is None else _uphill(surface, pilot, start)
    if prior.process.priors and prior.process.layered is not None:
        theta = _at_the_starting_weight(surface, pilot, theta)
    noise = None if adjustment == "none" else noise_at(surface, theta)

    def expand(theta: Floats) -> LocalLikelihood:
        centre = np.bincount(prior.slot, theta) / np.bincount(prior.slot)
        return LocalLikelihood(surface, to_theta(prior.slot), centre, theta, noise)

    local = expand(theta)
    adjusted = local.magnitude()
    weight = local.weight
    if tuned:
        prior = prior.at(lam * weight)
    gaussian = Gaussian(adjusted, prior)
    contrasts = _levels_and_terms(prior)
    ridge = (
        adjustment == "curvature" and local.sandwich.variances(contrasts)[0][0] > rules.NO_SILL**2
    )
    # A level's default prior is too weak to move the centre, except along that ridge.
    moving = np.array([name in prior.process.priors for name in LEVELS]) | [ridge, ridge]
    smoothed = not tuned and prior.rank and (prior.learned or noise is not None)
    if moving.any() or smoothed or prior.process.free:
        # Each prior is as much stronger as the likelihood is too sure of its parameter. With no
        # sill in sight the pilot lies far up a ridge, whose flat likelihood does not show that low
        # sills are excluded. So the centre comes down to where the levels' prior holds it.
        smoothing = pilot if loose else prior.at(_typical_lam(gaussian) / weight)
        for _ in range(1 + moving.any()):
            ratios = np.full(len(contrasts), 1 / weight)
            if adjustment == "curvature":
                own = slice(None if rules.OWN_STRENGTH else 2)
                ratios[own] = local.sandwich.variances(contrasts)[1][own]
            if "range" not in prior.process.priors:  # On the ridge the two levels move as one.
                ratios[1] = ratios[0]
            scaled = replace(smoothing, strength=ratios[2:], level_strength=ratios[:2] ** moving)
            theta = _uphill(surface, scaled, theta)
            local = expand(theta)
        adjusted = local.magnitude()
        if loose:
            gaussian = Gaussian(adjusted, prior)
    if adjustment == "curvature":
        adjusted = local.curvature(gaussian.smoothing)
    return Posterior(surface, prior, adjusted, Gaussian(adjusted, prior), noise)


def _typical_lam(gaussian: Gaussian) -> Floats:
    """Each field's lambda: as it is fixed, or at its typical learned scale."""
    prior = gaussian.prior
    return np.where(np.isnan(prior.lam), prior.lam_of(np.exp(gaussian.log_scale[0])), prior.lam)


def _uphill(surface: Surface, prior: Prior, start: Floats) -> Floats:
    """The mode uphill of `start`, or `start` itself if the climb runs away.

    It can where the smoothness is learned. The prior holds smoothness times log-range, so a climb
    can escape it towards a smoothness of zero, where no sampler could move.
    """
    mode = climb(surface, prior, start, rough=True)
    return mode.theta if mode.converged else start


def _at_the_starting_weight(surface: Surface, prior: Prior, theta: Floats) -> Floats:
    """The mode with the family's parameter held where it starts.

    Under users' priors it starts away from the likelihood's own maximum. The table is a parabola
    around the start, which a free climb could follow to either bound.
    """
    process = surface.process
    assert process.layered is not None
    held = process.without(process.layered.name, process.family_values[0])
    there = Surface(surface.likelihood.under(held), surface.design)
    return np.append(_uphill(there, replace(prior, process=held), theta[:-1]), process.start[-1])


def _levels_and_terms(prior: Prior) -> Floats:
    """Rows that take the free parameters to each field's mean, and to each shared parameter."""
    fields, shared = prior.process.split(prior.slot)
    size = prior.slot.max() + 1
    levels = [np.bincount(own[: prior.knots], minlength=size) / prior.knots for own in fields]
    return np.vstack([*levels, np.eye(size)[shared]])
