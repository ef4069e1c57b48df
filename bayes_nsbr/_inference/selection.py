"""Which shared terms the data ask for, on given regions or smooth fields.

All are fitted, and the least needed is dropped until each that is left passes its test. Dropping a
term loses D in log-likelihood, and moves the pairs' log a and the weight by d. Along d, let H be
the curvature, and let the score have the variance K and, from estimated margins, the bias b. Then

    sqrt(2 D H / K) - b / sqrt(K)

is the root of an adjusted likelihood ratio: the term's size in standard errors, whatever its
coordinates and however far the other parameters move to make up for it.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import expit, logit

from bayes_nsbr import _rules as rules
from bayes_nsbr._inference.adjust.score_variance import ScoreVariance, score_variance
from bayes_nsbr._inference.optimise.modes import best_mode, spread_sample, stationary_start
from bayes_nsbr._inference.optimise.newton import climb
from bayes_nsbr._likelihood.pairwise import Likelihood
from bayes_nsbr._likelihood.surface import Surface
from bayes_nsbr._margins.margins import Margins
from bayes_nsbr._model.basis import STIFF_LAMBDA, Basis
from bayes_nsbr._model.prior import PILOT_LAMBDA, Prior
from bayes_nsbr._model.process import WEIGHT, Process
from bayes_nsbr._types import Floats, Ints

_NUDGE = 0.1  # of d, over which H is measured
_ENOUGH_TERMS = 1_000_000  # pairs times blocks
_FEWEST_PAIRS = 5000
_MOST_SHIFTS = 8
_LONGEST_SHIFT = 1.5  # in the weight's logit


@dataclass(frozen=True)
class _Fit:
    surface: Surface
    prior: Prior
    theta: Floats

    @cached_property
    def process(self) -> Process:
        return self.surface.process.starting_at(self.theta)

    @cached_property
    def place(self) -> Floats:
        return np.append(self.surface.log_a(self.theta), self.process.weight)

    @cached_property
    def loglik(self) -> float:
        return self.surface.at(self.theta).total(self.place[:-1])

    def without(self, keyword: str, value: float | None) -> "_Fit":
        process = self.process.without(keyword, value)
        fields = self.process.split(self.theta)[0]
        return _climbed(self.surface.likelihood, process, self.surface.design, self.prior, fields)

    def lead(self, other: "_Fit", variance: ScoreVariance) -> float:
        """How many standard errors this fit lies from the simpler `other`."""
        step, gain = self.place - other.place, self.loglik - other.loglik
        if gain < rules.LEAST_GAIN:
            return -math.inf
        curvature = 2 * gain
        # Only in the weight is the likelihood far from a parabola.
        if rules.WEIGHT_CURVATURE and self.process.family is not other.process.family:
            near = self.place - _NUDGE * step
            there = self.surface.likelihood.under(_at_weight(self.process, near[-1]))
            change = there.slopes(near[:-1]) - self.surface.at(self.theta).slopes(self.place[:-1])
            curvature = max(curvature, change @ step / _NUDGE)
        error = max(
            np.linalg.norm(step.astype(np.float32) @ variance.deviations), math.sqrt(curvature)
        )
        return float((math.sqrt(2 * gain * curvature) - step @ variance.bias) / error)


def _at_weight(process: Process, weight: float) -> Process:
    return replace(process, given=process.values | {WEIGHT: weight})


def _climbed(
    likelihood: Likelihood, process: Process, design: Floats, prior: Prior, fields: Floats
) -> _Fit:
    """The fit uphill of `fields`. The table's layers follow a learned weight to its estimate."""
    for _ in range(_MOST_SHIFTS):
        surface, prior = Surface(likelihood.under(process), design), replace(prior, process=process)
        surface.build_at(start := process.join(fields))
        fit = _Fit(surface, prior, climb(surface, prior, start, rough=True).theta)
        process, fields, nodes = fit.process, process.split(fit.theta)[0], surface.rows.nodes
        if len(nodes) == 1 or nodes[0] <= likelihood.under(process).nodes[1] <= nodes[2]:
            break
        reach = logit(nodes[1]) + np.array([-_LONGEST_SHIFT, _LONGEST_SHIFT])
        process = _at_weight(process, np.clip(process.weight, *expit(reach)))
    return fit


def _enough(likelihood: Likelihood) -> Likelihood:
    """An even sample of very many pairs. Each block adds to a pair's cost, so they count too."""
    likelihood = likelihood.thinned or likelihood
    count = len(likelihood.pairs)
    step = min(count * len(likelihood.z) // _ENOUGH_TERMS, count // _FEWEST_PAIRS)
    return likelihood.on_pairs(likelihood.pairs[::step]) if step > 1 else likelihood


def choose_terms(
    likelihood: Likelihood,
    design: Ints | Basis,
    links: Ints,
    runs: Ints,
    margins: Margins | None,
) -> Process:
    """The likelihood's process without the optional terms that fail, starting at its estimates.

    The `design` is a region per site, or the basis of smooth fields.
    """
    process = likelihood.process
    if not process.learned:
        return process
    likelihood, one = _enough(likelihood), np.zeros(len(process.sites), np.int64)
    sample = spread_sample(likelihood)
    held = process.starting_at(process.join(np.zeros(2))).held()
    fields = held.split(stationary_start(sample.under(held)))[0]
    fit = _climbed(sample, process, one, Prior.stationary(process), fields)
    if isinstance(design, Basis):
        prior = design.prior(process, "l2", (STIFF_LAMBDA,) * 2)
        fields = design.constant(process.split(fit.theta)[0])
        fit = _climbed(likelihood, fit.process, design.matrix, prior, fields)
    else:
        prior = Prior.on(process, design, links, "l2", (PILOT_LAMBDA,) * 2)
        for _ in range(2 if prior.count > 1 else 1):
            fields = process.split(fit.theta)[0]
            if prior.count > 1:
                surface = Surface(likelihood.under(fit.process.held()), design)
                start = fields.ravel() if fields.shape[1] > 1 else None
                own = replace(prior, process=surface.process)
                fields = best_mode(surface, own, start, rough=True).theta
            fit = _climbed(likelihood, fit.process, design, prior, fields)
    variance = score_variance(fit.surface, fit.theta, runs, margins) if process.optional else None
    while variance is not None and fit.process.optional:
        trials = []
        for keyword in sorted(fit.process.optional):
            size = sum(p.keyword == keyword for p in fit.process.free)
            for value, needed in (
                dict.fromkeys((1.0, 0.0), rules.WEIGHT_LEVEL)
                if keyword == WEIGHT
                else {None: rules.TERM_LEVELS[min(size, 2)]}
            ).items():
                if value != 0 or fit.process.weight < 0.5:
                    simpler = fit.without(keyword, value)
                    trials.append((fit.lead(simpler, variance) - needed, simpler))
        margin, simpler = min(trials, key=lambda trial: trial[0])
        if margin > 0:
            break
        fit = simpler
    return replace(fit.process, optional=frozenset())
