"""The screening as a whole: which sites are doubtful, and the words for them."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from bayes_nsbr._files.options import flag
from bayes_nsbr._margins.screening.positions import misplaced_sites
from bayes_nsbr._margins.screening.record import Screened
from bayes_nsbr._margins.screening.steps import stepped_sites
from bayes_nsbr._margins.screening.units import sites_in_other_units
from bayes_nsbr._types import Bools


@dataclass(frozen=True, eq=False)
class Screening:
    """For each doubtful site's position, a clause with its id and what is wrong."""

    doubts: dict[int, str]
    n_sites: int

    @property
    def trusted(self) -> Bools:
        """The sites without a doubt, or all if they are a minority and so set no standard."""
        is_sound = ~np.isin(np.arange(self.n_sites), list(self.doubts))
        return is_sound | (2 * is_sound.sum() < self.n_sites)

    def listed(self, limit: int = 8) -> str:
        named = list(self.doubts.values())
        more = f"; and {len(named) - limit:,} more" if len(named) > limit else ""
        return "; ".join(named[:limit]) + more

    def warnings(self, limit: int = 8) -> list[str]:
        """A message that names up to `limit` sites, or else no message."""
        if not self.doubts:
            return []
        return [
            f"Doubtful sites, unlike their neighbours: {self.listed(limit)}. Check their units, "
            "their history and their coordinates. Levels between the sites do not use them, and "
            f"{flag('doubtful', 'drop')} leaves them out of a fit."
        ]


def screen(data: xr.DataArray, is_series: bool = False) -> Screening:
    """Compare each site of the maxima, or of the series, with its neighbours and its own past."""
    n_sites = data.sizes["site"]
    if n_sites < 2:
        return Screening({}, n_sites)
    record = Screened.of(data, is_series)
    # A misplaced site has the wrong neighbours, and one with a step has no one size.
    found = stepped_sites(record) | misplaced_sites(record)
    found = sites_in_other_units(record, Screening(found, n_sites).trusted) | found
    ids = data["site"].values
    return Screening({site: f"{ids[site]} {words}" for site, words in found.items()}, n_sites)
