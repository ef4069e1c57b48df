"""The coordinates of a simulated set, as CF NetCDF describes them."""

from typing import Any

from bayes_nsbr._places.targets import Targets
from bayes_nsbr._result.access import sites_of

STOCK_METHOD = {"method": "stock of storms"}  # the attribute of a set that is not exact
CF_AXES = {
    "lon": {"standard_name": "longitude", "units": "degrees_east"},
    "lat": {"standard_name": "latitude", "units": "degrees_north"},
    # CF's standard names for these two need a unit of length, and theirs is not known.
    "x": {"long_name": "planar x coordinate"},
    "y": {"long_name": "planar y coordinate"},
}


def target_coordinates(targets: Targets) -> dict[Any, Any]:
    """The labels of the targets' dimensions, and where each target is."""
    layout = targets.layout
    return {
        name: (values.dims, values.values, CF_AXES.get(str(name), {}))
        for name, values in layout.coords.items()
        if name in layout.dims or name in sites_of(targets.result).axes
    }
