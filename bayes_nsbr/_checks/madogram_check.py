"""A posterior predictive check of the dependence, against the F-madogram."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayes_nsbr._diagnostics.replicates import DistanceClasses
from bayes_nsbr._errors import InputError, as_count
from bayes_nsbr._geometry.sites import Sites
from bayes_nsbr._result.access import draws_of, require_result, sites_of
from bayes_nsbr._result.draws import BOUNDS
from bayes_nsbr._result.result import Result
from bayes_nsbr._seeds import Seed, generator
from bayes_nsbr._threads import serial_blas
from bayes_nsbr._types import Floats, Ints

MAX_GROUPS = 30


def madogram_check(
    result: Result,
    *,
    by: str | ArrayLike | None = None,
    classes: int = 8,
    max_sites: int = 100,
    draws: int = 200,
    seed: Seed = None,
) -> xr.Dataset:
    """Compare the data's F-madogram extremal coefficients with those of replicate data sets.

    The statistic is the mean coefficient of the pairs in each class of distance.

    Parameters
    ----------
    result
        What `fit` or `load` returned. For a fit to events, use `tail_check`.
    by
        The name of a column of `result.sites`, such as "region", or a label per site. It adds a
        `group` dimension, for the pairs with both sites in a group.
    classes
        The number of classes of distance.
    max_sites
        More sites than this are sampled, with some of their nearest neighbours.
    draws
        Posterior draws. Each gives one data set, with the record's length and gaps.
    seed
        Makes the check repeatable.

    Returns
    -------
    xarray.Dataset
        Over `distance_class`: `pairs`, their mean `distance`, the `observed` statistic, the
        replicates' `median` with 95% bounds `lower` and `upper`, and the two-sided
        `tail_probability` of the observed value. A class without pairs holds NaN.

    Examples
    --------
    >>> import bayes_nsbr as nsbr
    >>> maxima = nsbr.simulate_example(seed=1).isel(site=slice(0, None, 7))
    >>> result = nsbr.fit(maxima, model="paper-s", seed=1)
    >>> nsbr.madogram_check(result, classes=4, draws=20, seed=1)["observed"].shape
    (4,)
    """
    require_maxima(result, "madogram_check")
    classes = as_count("classes", classes)
    max_sites = as_count("max_sites", max_sites, 2, maximum=None)
    draws = as_count("draws", draws, 20)
    where = sites_of(result)
    rng = generator(seed)
    codes, names = groups_of(result, by)
    z = result.margins.frechet.values
    cells = DistanceClasses.of(where, z, codes, classes, max_sites, rng)
    if cells is None:
        raise InputError("No pair in a group shares enough blocks. Raise max_sites, or drop by=.")
    with serial_blas():
        posterior = draws_of(result).at(cells.index).take(draws)
        records = (draw.simulate(cells.blocks, rng) for draw in posterior)
        replicates = np.array([cells.coefficients(record) for record in records])
    sites = where.take(cells.index)
    table = madogram_table(cells.observed, replicates, cells.counts, cells.distance, names, sites)
    table.attrs |= {"by": by} if isinstance(by, str) else {}
    return table.isel(group=0, drop=True) if by is None else table


def require_maxima(result: Result, purpose: str) -> None:
    """Refuse a fit to events, whose process is not that of its yearly maxima."""
    require_result(result)
    if result.margins.series is not None:
        raise InputError(
            f"{purpose} rests on the F-madogram of block maxima, and this is a fit to single "
            "events. Use tail_check, which counts the joint exceedances in one event."
        )


def madogram_table(
    observed: Floats,
    replicates: Floats,
    counts: Ints,
    distance: Floats,
    names: list[Any],
    sites: Sites,
) -> xr.Dataset:
    """The answer of `madogram_check`, from arrays that run over each group's classes in turn."""
    beyond = np.minimum((replicates >= observed).sum(axis=0), (replicates <= observed).sum(axis=0))
    chance = np.minimum(2 * (beyond + 1) / (len(replicates) + 1), 1)
    bounds = np.quantile(replicates, list(BOUNDS.values()), axis=0)
    columns = {
        "pairs": counts,
        "distance": distance,
        "observed": observed,
        **dict(zip(("median", "lower", "upper"), bounds, strict=True)),
        "tail_probability": np.where(counts, chance, np.nan),
    }
    table = xr.Dataset(
        {k: (("group", "distance_class"), v.reshape(len(names), -1)) for k, v in columns.items()},
        {"group": names, "distance_class": np.arange(len(counts) // len(names))},
        {"sites": sites.ids.tolist()},
    )
    table["distance"].attrs = {"units": "km"} if sites.spherical else {}
    return table


def groups_of(result: Result, by: str | ArrayLike | None) -> tuple[Ints, list[Any]]:
    """Each site's group from 0, or -1 if its label is missing, and the groups' names."""
    count = len(sites_of(result))
    if by is None:
        return np.zeros(count, int), ["all sites"]
    if isinstance(by, str):
        if by not in result.sites.variables:
            columns = ", ".join(map(str, result.sites.variables))
            raise InputError(f"by={by!r} is not a column of result.sites, which has {columns}.")
        by = result.sites[by]
    if np.shape(by) != (count,):
        raise InputError(f"by has shape {np.shape(by)}. Give a label for each of {count} sites.")
    groups = pd.Categorical(by.values if isinstance(by, xr.DataArray) else by)
    groups = groups.remove_unused_categories()
    if not 0 < len(groups.categories) <= MAX_GROUPS:
        raise InputError(
            f"by has {len(groups.categories)} groups. Use 1 to {MAX_GROUPS}: cut a continuous "
            "variable into classes first, as with pandas.qcut(elevation, 3)."
        )
    names = [str(n) if isinstance(n, pd.Interval) else n for n in groups.categories.tolist()]
    return groups.codes.astype(int), names
