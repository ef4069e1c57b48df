"""The pairwise log-likelihood at given parameters."""

from typing import Any

from numpy.typing import ArrayLike

from bayes_nsbr._inference.data import Frechet, prepare
from bayes_nsbr._inference.problem import likelihood_of
from bayes_nsbr._model.terms import check_keywords, takes_terms, theta_of


@takes_terms
def pairwise_loglik(
    z: Frechet,
    sill: ArrayLike,
    range: ArrayLike,
    *,
    pairs: ArrayLike | str = "near-far",
    family: str = "brown-resnick",
    threshold: float | None = None,
    **terms: Any,
) -> float:
    """The log density of each pair of sites, summed over the pairs and the blocks.

    A missing value drops only the terms that it touches.

    Parameters
    ----------
    z
        Maxima on the unit Fréchet scale, (time, site); or the result of `fit_margins`.
    sill, range
        Each a number or a value per site, as in `simulate`.
    pairs
        The pairs of sites in the likelihood: a scheme of `select_pairs`, or an (n, 2) array of
        site positions. A scheme gives the same pairs in every call.
    family
        "brown-resnick", "inverted", or "mixture" with a `mixture_weight`.
    threshold
        A probability, such as 0.95. The rows of `z` are then the steps of a series, each value is
        censored at that probability, and years are the blocks. Margins of a series bring their own.
    **terms
        The shared terms below.

    Returns
    -------
    float
        The pairwise log-likelihood, with no penalty and no adjustment.

    Examples
    --------
    >>> z = nsbr.simulate(x=np.arange(20), y=np.zeros(20), sill=2, range=3, seed=0)
    >>> nsbr.pairwise_loglik(z, sill=2, range=3) > nsbr.pairwise_loglik(z, sill=2, range=30)
    True
    """
    check_keywords(terms, pairwise_loglik)
    likelihood = likelihood_of(prepare(z, threshold=threshold), pairs, family, terms, fits=False)
    return likelihood.total(likelihood.log_a(theta_of(likelihood.process, sill, range)))
