"""Margins of the sites that can have them, so that a few poor records do not stop a fit."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np
import xarray as xr

from bayes_nsbr._errors import DataWarning, InputError
from bayes_nsbr._files.options import count
from bayes_nsbr._margins.margins import Margins
from bayes_nsbr._margins.parametric.design import Covariates, split_covariates
from bayes_nsbr._margins.refusals import UnusableSitesError
from bayes_nsbr._margins.screening.screen import screen
from bayes_nsbr._types import Bools


def fit_usable_sites(
    fit: Callable[..., Margins],
    data: xr.DataArray,
    covariates: Covariates | None,
    is_series: bool,
    drops_doubtful: bool,
) -> Margins:
    """`fit(data, covariates=covariates)` without the sites that it refuses, with a warning.

    If it refuses half of the sites, the fault is more likely in the settings, and the error stands.
    """
    fewest = data.sizes["site"] / 2
    notes = []
    while True:
        screening = screen(data, is_series) if drops_doubtful else None
        if screening is not None and screening.doubts:
            kept = screening.trusted
            if kept.all():
                raise InputError(
                    f"Most sites are doubtful, so they cannot be left out: {screening.listed()}. "
                    "Mend their records, or keep them."
                )
            sites = count(len(screening.doubts), "doubtful site")
            notes.append(f"Left out {sites}: {screening.listed(20)}.")
        else:
            try:
                margins = fit(data, covariates=covariates)
                break
            except UnusableSitesError as error:
                kept = ~error.bad
                if kept.sum() <= fewest:
                    raise
                notes.append(f"Left out {count(int(error.bad.sum()), 'site')}. {error.cause}.")
        covariates = _covariates_at(data, covariates, kept)
        data = data.isel(site=np.flatnonzero(kept))
    for note in notes:
        warnings.warn(note, DataWarning, stacklevel=3)
    return replace(margins, warnings=(*notes, *margins.warnings)) if notes else margins


def _covariates_at(
    data: xr.DataArray, covariates: Covariates | None, kept: Bools
) -> Covariates | None:
    if not isinstance(covariates, Mapping):  # Names of coordinates follow the data by themselves.
        return covariates
    over_sites = split_covariates(data, covariates)[1]
    return {**covariates} | {k: xr.DataArray(v[kept], dims="site") for k, v in over_sites.items()}
