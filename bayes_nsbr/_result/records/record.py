"""A record, real or simulated, as events with years. Maxima have one event in each block."""

from dataclasses import dataclass

import numpy as np

from bayes_nsbr._types import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Record:
    """Values as their ranks among the site's n yearly maxima, over n + 1. A gap is 0.

    Whatever is counted here is counted once a year, so it does not matter how many steps of a
    series one storm fills.
    """

    ranks: Floats  # (site, event)
    yearly: Floats  # (site, year): the largest of those in each year
    year: Ints  # (event,), which never falls
    reporting: Ints  # (event,): how many of the sites have a value

    def exceeding(self, period: float) -> Bools:
        """(site, event): whether the site passes its level of this return period."""
        return self.ranks > _rank_of(period)

    def exceeding_years(self, period: float) -> Bools:
        """(site, year): the same, for any event of the year."""
        return self.yearly > _rank_of(period)

    def years_together(self, period: float) -> Floats:
        """(site, site): the number of years with an event in which two sites pass their levels.

        The diagonal means nothing.
        """
        above = self.exceeding(period).astype(np.float32)
        if self.ranks is self.yearly:
            return above @ above.T
        joint = above.sum(axis=0) > 1
        events = above.T[joint]
        counts = np.zeros((len(above), len(above)), np.float32)
        for year in np.split(events, np.flatnonzero(np.diff(self.year[joint])) + 1):
            counts += year.T @ year > 0
        return counts

    def widest(self, period: float, fewest: float) -> Floats:
        """(year,): the largest share of the reporting sites that pass their levels in one event.

        An event at which fewer than `fewest` sites report is left out.
        """
        share = self.exceeding(period).sum(axis=0) / np.maximum(self.reporting, 1)
        widest = np.zeros(self.yearly.shape[1])
        np.maximum.at(widest, self.year, share * (self.reporting >= fewest))
        return widest


def _rank_of(period: float) -> np.float32:
    """What a rank must be strictly above, whatever its rounding."""
    return np.float32(1 - 1 / period + 1e-6)
