"""A first pass over a series, which finds where it has values and keeps none of them."""

from dataclasses import dataclass

import numpy as np

from bayes_nsbr._errors import InputError
from bayes_nsbr._files import limits
from bayes_nsbr._files.options import Reading, flag
from bayes_nsbr._files.series import Series
from bayes_nsbr._types import Bools

_SAMPLED_SITES = 50


@dataclass(frozen=True)
class Survey:
    """Which `times` have any value, and which `sites` have one at a time that is wanted.

    `sample` (time, some sites) is true where there is a value: sites may keep hours of their own.
    """

    times: Bools
    sites: Bools
    sample: Bools


def survey(series: Series, reading: Reading, wanted: Bools | None = None) -> Survey:
    """Look through `series`. The times that are `wanted` must fit in memory."""
    n_times = len(series.time)
    n_sites = len(series.sites)
    sampled = np.arange(0, n_sites, max(1, n_sites // _SAMPLED_SITES))
    seen = np.zeros(n_times, dtype=bool)
    used = np.zeros(n_sites, dtype=bool)
    sample = np.zeros((n_times, len(sampled)), dtype=bool)
    for times, sites, tile in series.tiles(reading):
        observed = ~np.isnan(tile)
        seen[times] |= observed.any(axis=1)
        inside = (sampled >= sites.start) & (sampled < sites.stop)
        sample[times, inside] = observed[:, sampled[inside] - sites.start]
        if wanted is not None:
            used[sites] |= observed[wanted[times]].any(axis=0)
            require_room(series.source, int((seen & wanted).sum()), int(used.sum()))
    if not seen.any():
        raise reading.too_few(f"{series.source} has no values, only gaps.")
    return Survey(seen, used, sample)


def require_room(source: str, n_steps: int, n_sites: int) -> None:
    """Refuse a series that is too large to be held whole."""
    if n_steps * n_sites > limits.VALUES_IN_MEMORY:
        raise InputError(
            f"{source} is too large for a series: {n_steps:,} steps at {n_sites:,} sites already "
            f"pass the limit of {limits.VALUES_IN_MEMORY:,} values. Choose a season, as in "
            f"{flag('months', 'JJA')}, or cut it to the area and the years that you need, as with "
            "xarray's `sel`. Its block maxima can be read at any size."
        )
