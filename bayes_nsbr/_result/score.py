"""How well a result predicts blocks that it has not seen."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from bayes_nsbr._errors import InputError, list_some, require_count
from bayes_nsbr._geometry.pairs import resolve_pairs
from bayes_nsbr._inference.data import Frechet, prepare
from bayes_nsbr._likelihood.observations import Observations
from bayes_nsbr._likelihood.pairwise import Likelihood
from bayes_nsbr._model import geometry
from bayes_nsbr._model.families.base import pack
from bayes_nsbr._model.families.kernels import VALUE
from bayes_nsbr._result.result import Result, draws_of
from bayes_nsbr._threads import serial_blas


def score(
    result: Result, z: Frechet, *, pairs: ArrayLike | str = "near-far", draws: int | None = None
) -> xr.DataArray:
    """How well a result predicts blocks that it has not seen. Higher is better.

    The score is the log copula density, which is 0 for independence, summed over pairs of sites.
    Each pair's density is averaged over the posterior.

    Parameters
    ----------
    result
        What `fit`, `load` or `as_result` returned.
    z
        Unit Fréchet data (time, site) at the result's sites, in their order. For a fair score,
        transform these blocks apart from those that were fitted.
    pairs
        A scheme of `select_pairs`, or an (n, 2) array of site positions.
    draws
        How many posterior draws to use. By default all.

    Returns
    -------
    xarray.DataArray
        The score of each block, over `time`.

    Examples
    --------
    >>> x, y = result.sites["x"].values, result.sites["y"].values
    >>> new = nsbr.simulate(x=x, y=y, sill=np.where(x < 0.5, 0.5, 4), range=0.3, n=20, seed=1)
    >>> float(nsbr.score(result, new, draws=20).sum()) > 0
    True
    """
    posterior = draws_of(result)
    data = prepare(z)
    if draws is not None:
        require_count("draws", draws)
    posterior, sites = posterior.take(draws), posterior.sites
    if len(data.sites) != len(sites) or data.sites.spherical != sites.spherical:
        raise InputError(
            f"z must be at the result's {len(sites)} sites, with the same coordinates."
        )
    if (
        moved := np.linalg.norm(data.sites.points - sites.points, axis=1) > 1e-6 * sites.extent
    ).any():
        raise InputError(
            f"Site {list_some(data.sites.ids[moved])} of z is not where the result has it. "
            "Give the same sites in the same order."
        )
    chosen = resolve_pairs(pairs, sites, twins="nugget" in posterior.process.active)
    features = posterior.process.features(*chosen.T)
    i, j = chosen.T
    values = np.array(data.array.values, float)  # with any empty rows, which score 0
    top = np.full((len(chosen), len(values)), -np.inf)
    total = np.zeros_like(top)
    likelihood: Any = None
    with serial_blas():
        for draw in posterior:
            if likelihood is None or draw.process.family_values != likelihood.process.family_values:
                likelihood = Likelihood(Observations.independent(values), draw.process, chosen)
            log_a = geometry.log_a(draw.process, draw.theta, chosen, features)
            for part, terms in likelihood.terms(log_a, VALUE):
                if (terms > top[part] + 300).any():  # The sum is kept in units of exp(top).
                    higher = np.maximum(top[part], terms)
                    total[part] *= np.exp(top[part] - higher)
                    top[part] = higher
                total[part] += np.exp(terms - top[part])
    # A value's own term in the density, less its unit Fréchet log density.
    own = pack(draw.process.family, values, draw.process.family_values)[1]
    own = own + 2 * np.log(values) + 1 / values
    terms = (top + np.log(total / len(posterior))).T + own[:, i] + own[:, j]
    return xr.DataArray(np.nansum(terms, axis=1), {"time": data.array["time"]}, "time", "score")
