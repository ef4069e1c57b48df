"""The error for sites whose records cannot be fitted."""

from typing import Any

import xarray as xr

from bayes_nsbr._errors import InputError, list_some
from bayes_nsbr._types import Bools


class UnusableSitesError(InputError):
    """Some sites' records cannot be fitted. `bad` says which, and `cause` why."""

    bad: Bools
    cause: str


def name_sites(data: xr.DataArray, chosen: Any) -> str:
    return f"site{'s' * int(chosen.sum() > 1)} {list_some(data['site'].values[chosen])}"


def refuse_sites(data: xr.DataArray, bad: Any, message: str) -> None:
    """Raise if any site is `bad`. The `message` is a cause with {sites} in it, and then a cure."""
    if bad.any():
        sites = name_sites(data, bad)
        error = UnusableSitesError(message.format(sites=sites))
        error.bad = bad
        error.cause = message.partition(". ")[0].format(sites=sites)
        raise error
