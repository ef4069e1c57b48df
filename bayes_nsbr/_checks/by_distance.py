"""The dependence in each class of distance, in the record and in simulated records."""

import numpy as np
import xarray as xr

from bayes_nsbr._checks.madogram_check import madogram_table
from bayes_nsbr._result.records.events import SHORTEST_PERIOD
from bayes_nsbr._result.records.simulated import LEVEL, SimulatedRecords, upper_tail
from bayes_nsbr._types import Floats, Ints

_CLASSES, _PAIRS = 8, 150  # in each class


def distance_table(records: SimulatedRecords) -> xr.Dataset | None:
    """As `madogram_check`, but on fewer pairs and with each site ranked once.

    For events the statistic is the share of joint exceedances, and the attribute `period` gives
    their level. The one `tail_probability` is that of the class which departs most. Every record is
    judged by its own worst class, which allows for their number and their correlation. `lower`
    and `upper` hold for all classes at once, so the test fails just if a class lies beyond them.
    """
    if not len(records.pairs):
        return None
    groups = records.pairs_by_distance(_CLASSES)
    if records.of_events:
        found = records.shares(groups, np.array([SHORTEST_PERIOD]))[..., 0]
    else:
        groups = [group[:: -(-len(group) // _PAIRS)] for group in groups]
        found = _coefficients(records, groups)
    counts = np.array(list(map(len, groups)))
    distance = np.array([records.sites.distance(*group.T).mean() for group in groups])
    table = madogram_table(found[0], found[1:], counts, distance, ["all sites"], records.sites)
    worst = np.abs(records.scores(found)).max(axis=1)
    table.attrs["tail_probability"] = float(upper_tail(worst))
    # The test fails if the real record and those that match it are at most this many.
    allowed = np.sort(worst[1:])[-int(LEVEL * len(worst))]
    middle, reach = found[1:].mean(axis=0), allowed * records.spread(found)
    table["lower"][0] = middle - reach
    table["upper"][0] = middle + reach
    table.attrs["simultaneous"] = True
    if records.of_events:
        table.attrs["period"] = SHORTEST_PERIOD
    return table.isel(group=0, drop=True)


def _coefficients(records: SimulatedRecords, groups: list[Ints]) -> Floats:
    """(record, group): the mean F-madogram extremal coefficient of the pairs."""
    i, j = np.vstack(groups).T
    counts = np.array(list(map(len, groups)))
    both = records.present.T[i] & records.present.T[j]
    both = (both / both.sum(axis=1, keepdims=True)).astype(np.float32)
    gaps = np.array([np.einsum("pt,pt->p", np.abs(r.ranks[i] - r.ranks[j]), both) for r in records])
    return np.add.reduceat((1 + gaps) / (1 - gaps), np.cumsum(counts) - counts, axis=1) / counts
