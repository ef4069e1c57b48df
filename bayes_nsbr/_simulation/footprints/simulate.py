"""Footprints: the public function, and its labelled array."""

import warnings
from typing import Any

import numpy as np
import xarray as xr

from bayes_nsbr._errors import DataWarning, InputError, as_count
from bayes_nsbr._result.access import require_result
from bayes_nsbr._result.result import Result
from bayes_nsbr._seeds import Seed, whole_seed
from bayes_nsbr._simulation.arguments import simulation_limits, targets_of
from bayes_nsbr._simulation.footprints.fields import footprint_fields
from bayes_nsbr._simulation.footprints.observation import Observation
from bayes_nsbr._simulation.layout import target_coordinates
from bayes_nsbr._threads import serial_blas

_MOST_VALUES = 200_000_000  # 1.6 GB, and as much again for their scores


def simulate_footprint(
    result: Result,
    observed: Any,
    n: int,
    *,
    x: Any = None,
    y: Any = None,
    lon: Any = None,
    lat: Any = None,
    grid: bool = False,
    covariates: Any = None,
    time: Any = None,
    seed: Seed = None,
) -> xr.DataArray:
    """Simulate what happened between the gauges, given their values in one event or block.

    At a gauge that has a value, every field has exactly that value. Elsewhere the fields differ
    as much as the gauges leave open, with the uncertainty of the dependence and of the margins.

    It is an approximation: a Gaussian copula, in which each pair of places passes the event's
    level together as often as in the fitted model. `cross_validate_footprint` checks it.

    Parameters
    ----------
    result
        What `fit`, `fit_events` or `load` returned.
    observed
        A time of the record, such as "2013-09-12". Or values in the data's units and sign: one for
        each site with NaN at gaps, or a dict, Series or DataArray with some of the sites' ids.
    n
        The number of fields.
    x, y, lon, lat, grid, covariates
        The places, as in `predict_return_level`. By default they are the sites, so that the
        fields fill the gaps. Unless `covariates` holds the elevation that the variogram uses, a
        place has that of its nearest site.
    time
        If `observed` holds values and the margins change with time, the block whose margins they
        have. It may lie beyond the record, or hold covariates' values, as in `areal_return_level`.
    seed
        Makes the fields repeatable. Without one, a seed is drawn and kept in the attributes.

    Returns
    -------
    xarray.DataArray
        In the data's units and sign, over (realization, site), or over `realization` and the
        places' dimensions. The fields are equally likely.

    Examples
    --------
    >>> import bayes_nsbr as nsbr
    >>> maxima = nsbr.simulate_example(seed=1).isel(site=slice(0, None, 7))
    >>> result = nsbr.fit(maxima, model="paper-s", seed=1)
    >>> fields = nsbr.simulate_footprint(result, maxima[-1], 50, x=[50, 80], y=[60, 60], seed=1)
    >>> fields.quantile([0.05, 0.5, 0.95], "realization").shape
    (3, 2)
    """
    require_result(result)
    n = as_count("n", n, maximum=None)
    seed = whole_seed(seed)
    observation = Observation.of(result, observed, time)
    places = {"x": x, "y": y, "lon": lon, "lat": lat, "grid": grid, "covariates": covariates}
    targets = targets_of(observation.result, None, places)
    layout = targets.layout
    if "realization" in layout.dims:
        raise InputError("The places have a dimension named realization. Rename it.")
    if int(n) * layout.size > _MOST_VALUES:
        raise InputError(
            f"{n:,} fields at {layout.size:,} places are more than {_MOST_VALUES:,} values. Ask "
            "for fewer at a time, each time with another seed."
        )
    for note in simulation_limits(targets, "data"):
        warnings.warn(note, DataWarning, stacklevel=2)
    with serial_blas():
        fields = footprint_fields(targets, observation, int(n), seed)

    number = {"standard_name": "realization", "units": "1"}
    coords = {"realization": ("realization", np.arange(n), number)}
    about = result.margins._units | {"long_name": "simulated footprint", "seed": str(seed)}
    if observation.label is not None:
        about["observed"] = observation.label
    return xr.DataArray(
        fields.reshape(n, *layout.shape),
        coords | target_coordinates(targets),
        ("realization", *layout.dims),
        "footprint",
        about,
    )
