"""Sites as people name them: in any collection, and by a station's name as well as its id."""

from collections.abc import Collection, Iterator, Mapping, Set
from typing import Any

import numpy as np
import xarray as xr

from bayes_nsbr._errors import InputError, list_some


def station_names(data: xr.DataArray | xr.Dataset) -> dict[str, str]:
    """Each id's name, from the first site column that is called `name` or like `station_name`."""
    for heading, column in data.coords.items():
        if str(heading).casefold().endswith("name") and column.dims == ("site",):
            return dict(zip(map(str, data["site"].values), map(str, column.values), strict=True))
    return {}


def in_sequence(sites: Any) -> Any:
    """A set, the keys of a dict or a generator as a list. A plain set is sorted."""
    if isinstance(sites, set | frozenset):
        return sorted(sites, key=lambda site: (isinstance(site, str), str(site).zfill(20)))
    return list(sites) if isinstance(sites, Set | Iterator) else sites


def named_ids(given: Any, ids: Collection[str], names: Mapping[str, str]) -> Any:
    """An array of text in which each station's name has become its id. Ids outrank names."""
    known = set(ids)

    def id_of(label: Any) -> Any:
        if not isinstance(label, str) or label in known:
            return label
        wanted = label.strip().casefold()
        found = [site for site, name in names.items() if name.strip().casefold() == wanted]
        if len(found) > 1:
            raise InputError(f"Sites {list_some(found)} are all called {label!r}. Give the id.")
        return found[0] if found and wanted else label

    return np.array([id_of(label) for label in given.ravel().tolist()], object).reshape(given.shape)
