"""How much of the network the widest events cover, in the record and in simulated records."""

from typing import NamedTuple

import numpy as np

from bayes_nsbr._result.records.events import SHORTEST_PERIOD
from bayes_nsbr._result.records.simulated import SimulatedRecords, both_tails

_FEWEST_SITES = 5
_FEWEST_YEARS = 10


class Extent(NamedTuple):
    """The share of the sites that pass their `period`-year levels in a year's widest event.

    It is the mean over the `worst` years: `observed` in the record, and `simulated` on average.
    """

    period: int
    worst: int
    observed: float
    simulated: float
    tail_probability: float


def extent_check(records: SimulatedRecords) -> Extent | None:
    """None if there are too few sites or years to tell."""
    reporting = records.present.sum(axis=1)
    if len(records.sites) < _FEWEST_SITES or records.length < _FEWEST_YEARS:
        return None
    # A share of a few sites is mostly noise, and would be the largest by chance.
    fewest = np.median(reporting[reporting > 0]) / 2
    years = int(np.sum(reporting >= fewest))
    if records.of_events:
        period = SHORTEST_PERIOD
        worst = round(years / 4)
    else:  # Half of all maxima pass the 2-block level, which says little about the tail.
        period = 10 if records.length >= 40 else 5
        worst = round(years / period)
    found = np.array([np.sort(own.widest(period, fewest))[-worst:].mean() for own in records])
    # With few sites many records tie, which only the unadjusted statistic shows.
    chance = max(float(both_tails(records.scores(found))), float(both_tails(found)))
    return Extent(period, worst, float(found[0]), float(found[1:].mean()), chance)
