"""Which shared terms the data ask for, on given regions or smooth fields.

All are fitted, and the least needed is dropped until each that is left passes its test. Dropping a
term loses D in log-likelihood, and moves the pairs' log a and the family's parameter by d. Along d,
let H be the curvature, and let the score have the variance K and, from estimated margins, the bias
b. Then

    sqrt(2 D H / K) - b / sqrt(K)

is the root of an adjusted likelihood ratio: the term's size in standard errors, whatever its
coordinates and however far the other parameters move to make up for it.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayes_nsbr import _rules as rules
from bayes_nsbr._inference.adjust.posterior import make_posterior
from bayes_nsbr._inference.adjust.score_variance import ScoreVariance, score_variance
from bayes_nsbr._inference.optimise.modes import START_PAIRS, best_mode, stationary_start
from bayes_nsbr._inference.optimise.newton import climb
from bayes_nsbr._inference.wide_events import Excess, WideEvents
from bayes_nsbr._likelihood.exceedances import Exceedances
from bayes_nsbr._likelihood.pairwise import ROUGH_PAIRS, Likelihood
from bayes_nsbr._likelihood.surface import Surface
from bayes_nsbr._model.basis import STIFF_LAMBDA, Basis
from bayes_nsbr._model.families.max_mixture import as_max_mixture
from bayes_nsbr._model.families.mixture import WEIGHT
from bayes_nsbr._model.prior import PILOT_LAMBDA, Prior
from bayes_nsbr._model.process import Process, Rival
from bayes_nsbr._types import Floats, Ints

_NUDGE = 0.1  # of d, over which H is measured
_ENOUGH_TERMS = 1_000_000  # pairs times blocks
_FEWEST_PAIRS = 5000
_MOST_SHIFTS = 8
_LONGEST_SHIFT = 1.5  # of the table's layers, on the free scale


@dataclass(frozen=True)
class _TermFit:
    """A fit with some of the terms."""

    surface: Surface
    prior: Prior
    theta: Floats

    @cached_property
    def process(self) -> Process:
        return self.surface.process.starting_at(self.theta)

    @cached_property
    def log_a(self) -> Floats:
        return self.surface.log_a(self.theta)

    @cached_property
    def loglik(self) -> float:
        return self.surface.at(self.theta).total(self.log_a)

    def without(self, keyword: str, value: float | None) -> "_TermFit":
        process = self.process.without(keyword, value)
        fields = self.process.split(self.theta)[0]
        return _climbed(self.surface.likelihood, process, self.surface.design, self.prior, fields)

    def lead(self, simpler: "_TermFit", tested: float | None, variance: ScoreVariance) -> float:
        """How many standard errors this fit lies from a `simpler` one.

        If that fixes the family's parameter, `tested` is the value.
        """
        gain = self.loglik - simpler.loglik
        if gain <= 0:
            return -math.inf
        # The move d: in each pair's log a, and last in the family's parameter.
        step = np.append(self.log_a - simpler.log_a, 0.0)
        curvature = 2 * gain  # as for a parabola
        if (parameter := self.process.layered) is not None:
            value = self.process.values[parameter.name]
            step[-1] = value - simpler.process.values.get(parameter.name, tested or 0.0)
            if rules.WEIGHT_CURVATURE and simpler.process.layered is None:
                curvature = max(curvature, self._curvature_along(step))
        spread = np.linalg.norm(step.astype(np.float32) @ variance.deviations)
        error = max(float(spread), math.sqrt(curvature))  # that of independent pairs, at least
        return float((math.sqrt(2 * gain * curvature) - step @ variance.bias) / error)

    def _curvature_along(self, step: Floats) -> float:
        """At this fit, from the change in the slopes over a small part of the `step` back."""
        nudged = self.process.with_family_value(self.process.family_values[0] - _NUDGE * step[-1])
        there = self.surface.likelihood.under(nudged).slopes(self.log_a - _NUDGE * step[:-1])
        here = self.surface.at(self.theta).slopes(self.log_a)
        return float((there - here) @ step / _NUDGE)


def choose_terms(likelihood: Likelihood, design: Ints | Basis, links: Ints) -> Process:
    """The likelihood's process without the optional terms that fail, starting at its estimates.

    The `design` is a region per site, or the basis of smooth fields.
    """
    if not likelihood.process.learned:
        return likelihood.process
    # Each term adds to a pair's cost and to what it tells, so a long record needs fewer pairs.
    enough = _ENOUGH_TERMS // likelihood.observations.n_terms
    fit = _with_all_terms(
        likelihood.thinned(min(max(enough, _FEWEST_PAIRS), ROUGH_PAIRS)), design, links
    )
    if not fit.process.optional and not fit.process.priors:
        return fit.process
    variance = score_variance(fit.surface, fit.theta)
    rival = None
    while fit.process.optional:
        trials = []
        for keyword, value, needed in _tests(fit.process):
            simpler = fit.without(keyword, value)
            trials.append(_Trial(fit.lead(simpler, value, variance) - needed, simpler))
        weakest = min(trials, key=lambda trial: trial.margin)
        if ends := [t for t in trials if t.simpler.process.family != fit.process.family]:
            rival = _rival(fit.process, min(ends, key=lambda trial: trial.margin))
        if weakest.margin > 0:
            break
        fit = weakest.simpler
    if WEIGHT in likelihood.process.optional and (tail := _tail_of_wide_events(fit)) is not None:
        fixed = likelihood.process.without(WEIGHT, tail.weight)
        return choose_terms(likelihood.under(replace(fixed, tail=tail.reason)), design, links)
    process = fit.process
    if process.priors:
        # The plain likelihood is so sure of itself that it drowns them. The searches hold the terms
        # where they start, so they start where the adjusted posterior has them.
        posterior = make_posterior(
            fit.surface, fit.prior, "curvature", noise_at=lambda *_: variance, start=fit.theta
        )
        process = posterior.process
    return replace(process, optional=frozenset(), rival=rival)


class _Tail(NamedTuple):
    weight: float
    reason: str  # a sentence for users


def _tail_of_wide_events(fit: _TermFit) -> _Tail | None:
    """A lower mixture weight, if the fit clearly has too many wide events for its series."""
    observations = fit.surface.likelihood.observations
    if not isinstance(observations, Exceedances) or fit.process.per_block == 1:
        return None
    if len(observations.strata) > 1:  # Their ranks do not say which events were the largest.
        return None
    if (record := WideEvents.of(observations)) is None:
        return None

    def excess(own: _TermFit) -> Excess:
        fields = own.process.split(own.surface.by_site(own.theta))[0]
        return record.excess(own.process.held(), fields.ravel())

    here = excess(fit)
    weight = as_max_mixture(fit.process.family, "a weight").share(*fit.process.family_values)
    # Too few is no sign of a wrong tail. A flood of several days joins more pairs than its worst
    # day does, and a weight that matched those would make single events too wide.
    if here.lead < rules.WIDE_LEVEL or weight == 0:
        return None
    inverted = fit.process.as_mixture().without(WEIGHT, 0.0)
    fields = fit.process.split(fit.theta)[0]
    surface = fit.surface
    there = excess(_climbed(surface.likelihood, inverted, surface.design, fit.prior, fields))
    if there.lead < -1:  # The end clearly overshoots. The count is about linear in the weight.
        chosen = round(weight * (1 - there.ratio) / (here.ratio - there.ratio), 3)
    elif here.lead**2 - there.lead**2 >= rules.WIDE_LEVEL**2:
        chosen = 0.0
    else:
        return None  # No weight mends it.
    reason = (
        f"The tail was set by the record's wide events. The likelihood's own mixture weight of "
        f"{weight:.2g} has sites pass their 2-year levels together {here.ratio:.2f} times as often "
        f"as the record does, so the weight is fixed at {chosen:.2g}."
    )
    return _Tail(chosen, reason)


class _Trial(NamedTuple):
    margin: float  # by which a term passes its test, in standard errors
    simpler: _TermFit


def _rival(mixture: Process, end: _Trial) -> Rival | None:
    """The family that loses this test between a mixture and one `end`, if the test is close."""
    share = rules.rival_share(abs(end.margin))
    if not share:
        return None
    if end.margin > 0:
        family = as_max_mixture(end.simpler.process.family, "an end of the mixture")
        return Rival(family.name, family.weight, share)
    return Rival(mixture.family.name, mixture.family_values[0], share)


def _tests(process: Process) -> Iterator[tuple[str, float | None, float]]:
    """Each optional term, the value to test it against (None for off), and the lead it needs."""
    for keyword in sorted(process.optional):
        own = [p for p in process.free if p._keyword == keyword]
        if own[0] is not process.layered:
            yield keyword, None, rules.TERM_LEVELS[min(len(own), 2)]
        elif limits := process.family._limits:
            # A mixture is tested against Brown-Resnick, and against the inverted end if it is near.
            nearest = min(limits, key=lambda limit: abs(limit - process.values[keyword]))
            for limit in dict.fromkeys((own[0].off, nearest)):
                yield keyword, limit, rules.WEIGHT_LEVEL
        else:
            yield keyword, own[0].off, rules.TERM_LEVELS[1]


def _with_all_terms(likelihood: Likelihood, design: Ints | Basis, links: Ints) -> _TermFit:
    """The fit on the `design`, started from one region on a few pairs."""
    process = likelihood.process
    sample = likelihood.thinned(START_PAIRS)
    held = process.starting_at(process.join(np.zeros(2))).held()
    fields = held.split(stationary_start(sample.under(held)))[0]
    one = np.zeros(len(process.sites), np.int64)
    fit = _climbed(sample, process, one, Prior.stationary(process), fields)
    fields = process.split(fit.theta)[0]
    if isinstance(design, Basis):
        prior = design.prior(process, "l2", (STIFF_LAMBDA,) * 2)
        return _climbed(likelihood, fit.process, design.matrix, prior, design.constant(fields))
    prior = Prior.on(process, design, links, "l2", (PILOT_LAMBDA,) * 2)
    if prior.count == 1:
        return _climbed(likelihood, fit.process, design, prior, fields)
    # The regions' modes are sought with the terms held, and the terms then follow the regions.
    start = None
    for _ in range(2):
        surface = Surface(likelihood.under(fit.process.held()), design)
        mode = best_mode(surface, replace(prior, process=surface.process), start, rough=True)
        fit = _climbed(likelihood, fit.process, design, prior, mode.theta)
        start = process.split(fit.theta)[0].ravel()
    return fit


def _climbed(
    likelihood: Likelihood, process: Process, design: Floats, prior: Prior, fields: Floats
) -> _TermFit:
    """The fit uphill of `fields`. The table's layers follow the family's parameter there."""
    for _ in range(_MOST_SHIFTS):
        surface = Surface(likelihood.under(process), design)
        prior = replace(prior, process=process)
        surface.build_at(start := process.join(fields))
        mode = climb(surface, prior, start, rough=True)
        # Smooth fields can run away towards a smoothness of zero, which is no fit to test or keep.
        ran_away = design.ndim == 2 and not mode.converged
        fit = _TermFit(surface, prior, start if ran_away else mode.theta)
        process = fit.process
        fields = process.split(fit.theta)[0]
        nodes = surface.rows.nodes
        parameter = process.layered
        if parameter is None or nodes[0] <= likelihood.under(process).nodes[1] <= nodes[2]:
            break
        middle = parameter._free(nodes[1])
        low, high = parameter._bounded(middle + _LONGEST_SHIFT * np.array([-1, 1]))
        process = process.with_family_value(min(max(process.family_values[0], low), high))
    return fit
