"""The covariates of a series: over its sites, or with one value a year."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_nsbr._errors import list_some
from bayes_nsbr._margins.parametric.design import Columns, Covariates, split_covariates


def yearly_covariates(
    series: xr.DataArray, maxima: xr.DataArray, covariates: Covariates | None
) -> tuple[Columns, Columns, list[str]]:
    """Those over the years of `maxima`, those over the sites, and any warning.

    A covariate in time is given by year, or by step and then counts with each year's mean.
    """
    by_year = {}
    if isinstance(covariates, Mapping | pd.DataFrame):
        given = dict(covariates.items())
        by_year = {name: v for name, v in given.items() if _is_yearly(v, series)}
        covariates = {name: v for name, v in given.items() if name not in by_year}
    over_steps, over_sites = split_covariates(series, covariates)
    over_years = split_covariates(maxima, by_year)[0]
    year = np.unique(series["year"].values, return_inverse=True)[1]
    averaged = []
    for name, column in over_steps.items():
        over_years[name] = np.bincount(year, column) / np.bincount(year)
        if np.abs(column - over_years[name][year]).max() > 0.1 * np.ptp(over_years[name]):
            averaged.append(name)
    note = (
        f"The covariate {list_some(averaged)} varies within a year. Margins of a series change "
        "only from year to year, so each year's mean is used."
    )
    return over_years, over_sites, [note] * bool(averaged)


def _is_yearly(given: Any, series: xr.DataArray) -> bool:
    """Whether its labels are years, or without labels, whether it lacks a value for each step."""
    if isinstance(given, pd.Series) and given.index.name in ("time", "site"):
        given = given.to_xarray()
    if isinstance(given, xr.DataArray) and given.dims != ("time",):
        return False
    if isinstance(given, xr.DataArray) and "time" in given.indexes:
        labels = given.indexes["time"]
        return labels.dtype.kind in "iuf" and not series.indexes["time"].isin(labels).all()
    return np.asarray(given, dtype=object).shape != (series.sizes["time"],)
