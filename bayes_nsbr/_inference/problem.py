"""From the arguments that the public steps share to a likelihood on regions and a prior."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bayes_nsbr._errors import DataWarning, InputError, list_some, require_choice
from bayes_nsbr._geometry.pairs import draw_pairs, resolve_pairs
from bayes_nsbr._geometry.partitions import encode
from bayes_nsbr._inference.adjust.posterior import Posterior, make_posterior
from bayes_nsbr._inference.data import Data
from bayes_nsbr._inference.optimise.tuning import tune_lambda
from bayes_nsbr._inference.selection import choose_terms
from bayes_nsbr._likelihood.exceedances import Exceedances
from bayes_nsbr._likelihood.pairwise import Likelihood
from bayes_nsbr._likelihood.surface import Surface
from bayes_nsbr._model.families.max_mixture import MaxMixture
from bayes_nsbr._model.prior import PENALTIES, Lambda, Prior, parse_lambda, require_learned_scales
from bayes_nsbr._model.terms import describe
from bayes_nsbr._model.user_priors import Priors
from bayes_nsbr._types import Floats, Ints


def likelihood_of(
    data: Data,
    pairs: ArrayLike | str,
    family: str,
    terms: Mapping[str, Any],
    rng: np.random.Generator | None = None,
    *,
    fraction: float | None = None,
    fits: bool = True,
    priors: Priors = None,
) -> Likelihood:
    """The likelihood that the arguments of these names ask for."""
    sites = data.sites
    raw = data.array.values if data.fitted is None else data.fitted.maxima.values
    process = describe(sites, data.columns, family, terms, fits=fits, priors=priors)
    process = process.with_effects(data.effects)
    if isinstance(data.observations, Exceedances) and not isinstance(process.family, MaxMixture):
        raise InputError(
            f"The family {family!r} has no censored likelihood, which only the built-in families "
            "have. Choose one of those, or fit block maxima."
        )
    if data.fitted is not None and data.fitted._events is not None:
        process = replace(process, per_block=data.fitted._events.per_year)

    def copies(i: Ints, j: Ints) -> Floats:
        return ~(np.abs(raw[:, i] - raw[:, j]) > 0).any(axis=0)

    twins = np.flatnonzero(sites.location != np.arange(len(sites)))
    # Two unequal records from one place are proof of a nugget, and only a nugget can pair them.
    paired = "nugget" in process.active and not copies(twins, sites.location[twins]).all()
    if paired:
        process = replace(process, optional=process.optional - {"nugget"})
    elif len(twins) and fits:
        named = list_some(f"{sites.ids[sites.location[k]]} and {sites.ids[k]}" for k in twins)
        message = f"Sites {named} are at the same location. Both are kept, but not paired together."
        warnings.warn(message, DataWarning, stacklevel=3)
    if isinstance(pairs, str) and rng is not None:
        pairs = draw_pairs(sites, pairs, rng, fraction=fraction, twins=paired)
    chosen = resolve_pairs(pairs, sites, twins=paired)
    if paired:
        together = np.flatnonzero(np.equal(*sites.location[chosen].T))
        chosen = np.delete(chosen, together[copies(*chosen[together].T)], axis=0)
    return Likelihood(data.observations, process, chosen)


@dataclass(frozen=True)
class Problem:
    """`names` are the users' labels for regions 0, 1, ... A `tuned` lambda came from holdouts."""

    surface: Surface
    prior: Prior
    names: Floats
    tuned: bool

    def posterior(self, adjustment: str) -> Posterior:
        posterior = make_posterior(self.surface, self.prior, adjustment, tuned=self.tuned)
        return replace(posterior, names=self.names)


def pose(
    data: Data,
    likelihood: Likelihood,
    regions: ArrayLike,
    *,
    penalty: str,
    lam: Lambda,
    bayesian: bool = True,
) -> Problem:
    """Check the arguments, and choose terms and tune lambda if asked.

    Only a `bayesian` prior has the default priors on the levels and the shared terms.
    """
    require_choice("penalty", penalty, PENALTIES)
    labels, names = encode(regions, data.sites)
    values = parse_lambda(lam, learn=bayesian)
    process = likelihood.process
    require_learned_scales(process.priors, values)
    if process.optional or not process.started:
        process = choose_terms(likelihood, labels, data.cells.edges)
        likelihood = likelihood.under(process)
    prior = Prior.on(likelihood.process, labels, data.cells.edges, penalty, values or (0.0, 0.0))
    prior = replace(prior, levels=bayesian)
    if values is None:
        prior = prior.at(tune_lambda(likelihood, labels, prior))
    return Problem(Surface(likelihood, labels), prior, names, tuned=values is None)
