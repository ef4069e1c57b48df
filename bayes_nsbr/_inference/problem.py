"""From the arguments that the public steps share to a likelihood on regions and a prior."""

from dataclasses import dataclass

from numpy.typing import ArrayLike

from bayes_nsbr._errors import require_choice
from bayes_nsbr._geometry.graphs import region_edges
from bayes_nsbr._geometry.pairs import resolve_pairs
from bayes_nsbr._geometry.partitions import encode
from bayes_nsbr._inference.adjustment import ADJUSTMENTS
from bayes_nsbr._inference.data import Data
from bayes_nsbr._inference.holdout import tune_lambda
from bayes_nsbr._inference.noise import score_noise
from bayes_nsbr._inference.posterior import Posterior, make_posterior
from bayes_nsbr._inference.prior import Lambda, Prior, parse_lambda
from bayes_nsbr._likelihood.pairwise import Likelihood, Surface
from bayes_nsbr._types import Floats, Ints


@dataclass(frozen=True)
class Problem:
    """`names` are the users' own labels for regions 0, 1, ..."""

    data: Data
    surface: Surface
    prior: Prior
    names: Floats
    runs: Ints
    tuned: bool

    def posterior(self, adjustment: str) -> Posterior:
        require_choice("adjustment", adjustment, ADJUSTMENTS)
        return make_posterior(
            self.surface,
            self.prior,
            adjustment,
            lambda log_a: score_noise(self.surface.likelihood, log_a, self.runs, self.data.margins),
            tuned=self.tuned,
        )


def pose(
    data: Data,
    regions: ArrayLike,
    *,
    penalty: str,
    lam: Lambda,
    pairs: ArrayLike | str,
    family: str,
    run_length: int | None,
    bayesian: bool = True,
) -> Problem:
    """Check the arguments and tune lambda if asked. Only a `bayesian` prior has a level part."""
    labels, names = encode(regions, data.sites)
    values = parse_lambda(lam, learn=bayesian)
    edges = region_edges(labels, data.cells.edges)
    prior = Prior(
        len(names), edges, penalty, values or (0.0, 0.0), data.sites.extent if bayesian else None
    )
    likelihood = Likelihood(data.z, data.sites, resolve_pairs(pairs, data.sites), family)
    runs = data.runs(run_length)
    if values is None:
        prior = prior.at(tune_lambda(likelihood, labels, prior, runs))
    return Problem(data, Surface(likelihood, labels), prior, names, runs, values is None)
