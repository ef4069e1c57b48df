"""Return levels at any place."""

import warnings
from typing import Any

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from bayes_nsbr._errors import DataWarning, list_some
from bayes_nsbr._margins.arguments import as_periods, require_probability
from bayes_nsbr._margins.margins import Margins
from bayes_nsbr._margins.parametric import gev
from bayes_nsbr._margins.prediction.elevation import unknown_elevation
from bayes_nsbr._margins.prediction.places import Places, fitted_covariates, margins_of
from bayes_nsbr._margins.prediction.surface import screening_of, surface_of
from bayes_nsbr._margins.prediction.validation import poor_interpolation
from bayes_nsbr._types import Bools

_PLACES_AT_ONCE = 5000


def predict_return_level(
    fitted: Any,
    period: Any,
    *,
    x: Any = None,
    y: Any = None,
    lon: Any = None,
    lat: Any = None,
    grid: bool = False,
    covariates: Any = None,
    time: Any = None,
    probability: float = 0.95,
) -> xr.Dataset:
    """The level exceeded once in `period` blocks on average, at places with no record.

    The sites' GEV parameters are kriged, so the intervals widen away from the sites. The chance
    of exceeding the level is averaged over how far the place may differ from its kriged estimate.
    Close to a site, it passes smoothly into that site's own level. A `DataWarning` says when places
    lie beyond the sites' reach, when their elevation matters and is not given, and when left-out
    sites show that interpolation does not work. `cross_validate_return_level` gives the details.

    Parameters
    ----------
    fitted
        The result of `fit` or of `fit_margins`. Margins of the kinds "gev", "max-and-smooth" and
        "rank" are fitted again as "pooled".
    period
        In blocks, so 100 years of monthly maxima are 1200. A list adds a `period` dimension.
    x, y, lon, lat
        The places, in the same pair of coordinates as the sites. Lists give the dimension `site`,
        and 2-D arrays `row` and `column`. Two DataArrays keep their own dimensions.
    grid
        Take the two coordinates as the axes of a grid, whose dimensions are (lat, lon) or (y, x).
    covariates
        A dict from names to values at the places, such as `{"elevation": heights}`. Each name is
        a coordinate of the maxima, or a site covariate of the fit. The effects are linear.
    time
        For margins that change with time, the climate: one or more times, also beyond the
        record, or covariates' values such as ``{"warming": 1.5}``. The chance is averaged
        over its blocks; by default, over the whole record.
    probability
        Of the interval.

    Returns
    -------
    xarray.Dataset
        `level`, `lower` and `upper` in the data's units and sign, and the coordinate
        `extrapolated`, which marks the places beyond the sites' reach. The attribute `climate` says
        which climate the levels are for.

    Examples
    --------
    >>> import bayes_nsbr as nsbr
    >>> margins = nsbr.fit_margins(nsbr.simulate_example(seed=1), seed=1)
    >>> levels = nsbr.predict_return_level(margins, 100, x=[60, 320], y=[100, 170])
    >>> plain, mountain = levels["level"].values
    >>> bool(plain < mountain), levels["level"].attrs["units"]
    (True, 'mm')
    """
    margins = margins_of(fitted)
    periods = as_periods(period)
    require_probability(probability)
    places = Places.of(margins, x=x, y=y, lon=lon, lat=lat, covariates=covariates, grid=grid)
    margins = margins._at(time)
    levels = np.empty((3, periods.size, len(places.points)))
    if margins.kind == "frechet":
        levels[:] = np.exp(gev.log_level(periods.reshape(-1, 1)))
    else:
        surface = surface_of(margins, places.covariate_names)
        for start in range(0, len(places.points), _PLACES_AT_ONCE):
            part = slice(start, start + _PLACES_AT_ONCE)
            found = surface.at(places.points[part], places.covariates[part]).in_climate_of(margins)
            for k, blocks in enumerate(periods.flat):
                levels[:, k, part] = found.levels(blocks, slice(None), probability)
    remote, notes = check_places(margins, places)
    for note in notes:
        warnings.warn(note, DataWarning, stacklevel=2)

    layout = places.layout
    table = xr.Dataset(coords=layout.coords, attrs={"probability": probability})
    table.attrs["climate"] = margins._climate_words
    table = table.assign_coords(
        period=periods.ravel(), extrapolated=(layout.dims, remote.reshape(layout.shape))
    )
    for name, value in zip(margins._bound_names, margins._sign * levels, strict=True):
        table[name] = (("period", *layout.dims), value.reshape(-1, *layout.shape), margins._units)
    table = table[["level", "lower", "upper"]]
    return table if periods.ndim else table.isel(period=0)


def check_places(margins: Margins, places: Places) -> tuple[Bools, list[str]]:
    """Which places are beyond the sites' reach, and the warnings that margins there deserve."""
    if margins.kind == "frechet":
        return np.zeros(len(places.points), dtype=bool), []
    surface = surface_of(margins, places.covariate_names)
    far, beyond = surface.remoteness(places.points, places.covariates)
    causes = ["are far from every site"] * bool(far.any())
    causes += [
        f"have {name} beyond the sites' range"
        for name, column in zip(places.covariate_names, beyond.T, strict=True)
        if column.any()
    ]
    remote = far | beyond.any(axis=1)
    notes = []
    if remote.any():
        notes.append(
            f"The margins are extrapolated at {remote.sum():,} of {len(remote):,} places, which "
            f"{' or '.join(causes)}. The intervals assume that these are like the sites."
        )
    if unused := [
        name for name in fitted_covariates(margins) if name not in places.covariate_names
    ]:
        notes.append(
            f"The margins were fitted with {list_some(unused)}, which is not known at the places "
            "and so is left out. Give it with covariates=."
        )
    if not unused:
        notes += unknown_elevation(margins, places, surface)
    nearest = np.unique(KDTree(surface.points).query(places.points)[1])
    if (ignored := nearest[~surface.trusted[nearest]]).size:
        doubts = screening_of(margins).doubts
        notes.append(
            "Some places are nearest to a doubtful site. Their levels come from the other sites, "
            f"and may be far from its own: {list_some((doubts[site] for site in ignored), 3)}."
        )
    doubt = poor_interpolation(surface)
    return remote, notes + ([doubt] if doubt else [])
