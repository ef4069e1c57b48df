"""The model's extremal coefficients, and how far they lie from the data's."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy.special import ndtr

from bayes_nsbr._diagnostics.madogram import array_behind, over_pairs
from bayes_nsbr._errors import InputError
from bayes_nsbr._geometry.pairs import resolve_pairs
from bayes_nsbr._geometry.sites import Sites, as_array
from bayes_nsbr._margins.margins import Margins
from bayes_nsbr._model import geometry
from bayes_nsbr._model.terms import check_keywords, describe, takes_terms, theta_of

TOTAL = "total"


@takes_terms
def extremal_coefficient(
    z: xr.DataArray | Margins,
    sill: ArrayLike,
    range: ArrayLike,
    *,
    pairs: ArrayLike | str = "near-far",
    **terms: Any,
) -> xr.DataArray:
    """The model's extremal coefficients: 1 for complete dependence, and 2 for none.

    They are those of the Brown-Resnick process, ``2 Phi(a / 2)`` with a as in `simulate`.

    Parameters
    ----------
    z
        Data (time, site), or the result of `fit_margins`. Only the sites are used.
    sill, range
        Each a number or a value per site, as in `simulate`.
    pairs
        A scheme of `select_pairs`, or an (n, 2) array of site positions. A scheme gives the same
        pairs as in `empirical_extremal_coefficient`.
    **terms
        The shared terms below.

    Returns
    -------
    xarray.DataArray
        Over `pair`, with the coordinates `i` and `j` (site positions) and `distance`.

    Examples
    --------
    >>> z = nsbr.simulate(x=[0, 1, 10], y=[0, 0, 0], sill=2, range=3, seed=0)
    >>> nsbr.extremal_coefficient(z, 2, 3, pairs=[[0, 1], [0, 2]]).values.round(2)
    array([1.41, 1.67])
    """
    array = array_behind(z)
    check_keywords(terms, extremal_coefficient)
    family = "brown-resnick" if terms.get("mixture_weight") is None else "mixture"
    process = describe(sites := Sites.of(array), array.coords, family, terms, fits=False)
    chosen = resolve_pairs(pairs, sites, twins="nugget" in process.active)
    a = np.exp(geometry.log_a(process, theta_of(process, sill, range), chosen))
    return over_pairs(2 * ndtr(a / 2), sites, chosen)


def mean_absolute_difference(
    empirical: xr.DataArray, model: xr.DataArray, *, by: ArrayLike | None = None
) -> pd.DataFrame:
    """How far a model's extremal coefficients lie from the data's, in total and by group.

    Parameters
    ----------
    empirical
        The result of `empirical_extremal_coefficient`.
    model
        The result of `extremal_coefficient`, on the same pairs.
    by
        A label per site, such as ``pandas.qcut(elevation, 3)``. A group takes the pairs with both
        sites in it, and a site with a missing label is in no group.

    Returns
    -------
    pandas.DataFrame
        The row "total", and one per group. `mad` is the mean absolute difference, and `pairs` the
        number of pairs that have an estimate.

    Examples
    --------
    >>> z = nsbr.simulate(x=np.arange(20), y=np.zeros(20), sill=2, range=3, n=500, seed=0)
    >>> seen, true = nsbr.empirical_extremal_coefficient(z), nsbr.extremal_coefficient(z, 2, 3)
    >>> float(nsbr.mean_absolute_difference(seen, true).loc["total", "mad"]) < 0.05
    True
    """
    for name, value in (("empirical", empirical), ("model", model)):
        if (
            not isinstance(value, xr.DataArray)
            or value.dims != ("pair",)
            or "i" not in value.coords
        ):
            raise InputError(
                f"{name} must be a DataArray over pair, as empirical_extremal_coefficient and "
                "extremal_coefficient return."
            )
    if not all(np.array_equal(empirical[end], model[end]) for end in "ij"):
        raise InputError("empirical and model are on different pairs. Pass both the same pairs=.")
    gap = pd.Series(np.abs(empirical.values - model.values))
    rows: list[tuple[object, pd.Series]] = [(TOTAL, gap)]
    if by is not None:
        i, j = empirical["i"].values, empirical["j"].values
        if as_array(by, "by").ndim != 1 or np.size(by) <= max(i.max(), j.max()):
            raise InputError(f"by has shape {np.shape(by)}. Give one label for each site.")
        groups = pd.Categorical(by.values if isinstance(by, xr.DataArray) else by)
        inside = np.where(groups.codes[i] == groups.codes[j], groups.codes[i], -1)
        if not (inside >= 0).any():
            raise InputError(
                "No pair has both its sites in one group of by. Cut a continuous variable into "
                "classes first, as with pandas.qcut(elevation, 3)."
            )
        rows += [(name, gap[inside == k]) for k, name in enumerate(groups.categories)]
    return pd.DataFrame(
        [(part.mean(), part.count()) for _, part in rows],
        index=pd.Index([name for name, _ in rows], dtype=object, name="group"),
        columns=["mad", "pairs"],
    )
