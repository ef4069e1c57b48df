"""Which answers the priors decide, by power-scaling (Kallioinen et al. 2024).

Raising the prior to a power alpha reweights the draws. At alpha = 1, the rate at which a function's
mean then changes is its covariance with the log prior. For a normal posterior, minus the rate for
the standardised square is the prior's share of the precision.
"""

import numpy as np

from bayes_nsbr._result.draws import Draws
from bayes_nsbr._result.intervals import PERIOD
from bayes_nsbr._types import Floats

JOINT_RISK = "the joint risk of two sites"
_SITES = 12
_FEWEST_DRAWS = 400  # with which the share's Monte Carlo error is about 0.1
_MOST_OF_PRECISION = 0.5
_FAR = 1.0  # posterior standard deviations, by which the prior has moved an answer


def decided_by_priors(draws: Draws, distance: float) -> list[str] | None:
    """The answers that owe more to the priors than to the data, or None if that cannot be told.

    The joint risk is that of sites about this `distance` apart.
    """
    if len(draws) < _FEWEST_DRAWS or not all("log_prior" in table for table in draws.tables):
        return None
    groups = draws.posteriors()
    log_prior = _centred(draws.scalar("log_prior"), groups)
    decided = []
    for name, values in _answers(draws, distance).items():
        values = _centred(values, groups)
        if values.std() > 1e-9:
            values /= values.std()
            share = -np.mean((values**2 - 1) * log_prior)
            if share > _MOST_OF_PRECISION or abs(np.mean(values * log_prior)) > _FAR:
                decided.append(name)
    return decided


def _centred(values: Floats, groups: Floats) -> Floats:
    """Each posterior has a fixed share of the draws, so the prior acts within it alone."""
    return values - (np.bincount(groups, values) / np.bincount(groups))[groups]


def _answers(draws: Draws, distance: float) -> dict[str, Floats]:
    """Each answer's draws, on a scale where they are about normal."""
    sites = draws.sites
    some = np.unique(np.linspace(0, len(sites) - 1, _SITES).astype(int))
    every = np.arange(len(sites))
    gaps = [np.abs(sites.distance(0 * every + i, every) - distance) for i in some]
    partners = np.array(
        [np.where(every == i, np.inf, gap).argmin() for i, gap in zip(some, gaps, strict=True)]
    )
    both = draws.shared_chance(draws.a(some, partners), PERIOD)
    sill, range_ = draws.at(some).fields().values()
    found = {
        JOINT_RISK: np.log(np.maximum(both, 1e-300)).mean(axis=1),
        "the sill": sill.mean(axis=1),
        "the range": range_.mean(axis=1),
    }
    for p in draws.process.free:
        if not p.term:
            values = draws.terms[p.name]
            found[f"the {p.name.replace('_', ' ')}"] = (
                np.log(values) if (values > 0).all() else values
            )
    return found
