"""The pairwise log-likelihood at given parameters."""

from numpy.typing import ArrayLike

from bayes_nsbr._geometry.pairs import resolve_pairs
from bayes_nsbr._inference.data import Frechet, prepare
from bayes_nsbr._likelihood.pairwise import Likelihood


def pairwise_loglik(
    z: Frechet,
    sill: ArrayLike,
    range: ArrayLike,
    *,
    pairs: ArrayLike | str = "near-far",
    family: str = "brown-resnick",
) -> float:
    """The log density of unit Fréchet `z` (time, site), summed over pairs and replicates.

    `sill` and `range` are numbers or hold a value per site. `pairs` is an (n, 2) array of site
    positions, or "near-far", "random", "stratified" or "all". `family` is "brown-resnick" or
    "inverted". A missing value drops only the terms that it touches.
    """
    data = prepare(z)
    likelihood = Likelihood(data.z, data.sites, resolve_pairs(pairs, data.sites), family)
    return likelihood.total(
        likelihood.log_a(data.sites.per_site(sill, "sill"), data.sites.per_site(range, "range"))
    )
