"""Sites whose whole record is of another size than their neighbours', as in other units.

Neighbours that are alike are joined. A site, or a group, that is then cut off from a larger one is
doubtful. So steep but steady gradients pass, and gauges with the same error cannot hide each other.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.special import stdtrit

from bayes_nsbr import _rules as rules
from bayes_nsbr._margins.empirical.ties import nearest_others
from bayes_nsbr._margins.screening.record import NEIGHBOURS, Screened, median_of
from bayes_nsbr._types import Bools, Floats, Ints

_FEWEST_SITES = 4
_FEWEST_VALUES = 3
_FEW = 3  # sites. More than so many that agree may be a climate of their own.
_GROUP = 3.0  # times the smallest difference, for such a group
_ROUGHEST = 3.0  # times the usual differences. More are those at the edge of a wrong group.
_UNLIKE = 2.5  # standard deviations of the difference between two neighbours
_APART = 4.0  # the same, for a site's median difference from its neighbours


def sites_in_other_units(record: Screened, usable: Bools) -> dict[int, str]:
    """What is wrong, by the site's position. Only the `usable` sites are compared."""
    values = np.where(record.values == 0, np.nan, record.values)  # Zero is zero in any units.
    count = (~np.isnan(values)).sum(axis=0)
    level = median_of(values)
    spread = median_of(np.abs(values - level)) / 0.6745
    sites = np.flatnonzero(usable & (count >= _FEWEST_VALUES))
    if len(sites) < _FEWEST_SITES:
        return {}
    level, spread, count = level[sites], spread[sites], count[sites]
    near = record.neighbours
    if len(sites) < len(usable):
        near = nearest_others(record.points[sites], min(NEIGHBOURS, len(sites) - 1))
    length = np.linalg.norm(record.points[sites][near] - record.points[sites, None], axis=2)
    columns = list(_site_columns(record, sites))

    error = 1.25 * spread / np.sqrt(count)  # of a median
    least = np.log(rules.SMALLEST_FACTOR)
    if np.mean(level > 0) > 0.9 and np.median(level) > 0.5 * np.median(spread):
        positive = np.maximum(level, 1e-6 * np.median(level))
        error = np.minimum(error / positive, 2 * np.median(error / positive))
        measures = [("has values", level, np.log(positive), error, least)]
    elif not np.median(spread):  # The values are too coarse to set a yardstick.
        measures = []
    else:  # Such values have no natural zero, so a factor shows in their spread.
        size = np.log(np.where(spread > 0, spread, np.nan))
        measures = [
            ("varies by amounts", spread, size, 1.2 / np.sqrt(count), 2 * least),
            ("has values", level, level, error, 3 * np.median(spread)),
        ]
    found = {}
    for verb, shown, size, error, smallest in measures:
        for k, others in _cut_off(size, error, smallest, near, length, columns):
            found[int(sites[k])] = (
                f"{verb} of about {shown[k]:.3g}, where its neighbours have "
                f"{np.median(shown[others]):.3g}"
            )
    return found


def _site_columns(record: Screened, sites: Ints) -> Iterator[Floats]:
    """What else is known of the sites, such as elevation or a catchment's area, and its log."""
    for name, column in record.data.coords.items():
        is_other = name not in ("site", "x", "y", "lon", "lat")
        if is_other and column.dims == ("site",) and column.dtype.kind in "iuf":
            values = column.values[sites].astype(float)
            values[~np.isfinite(values)] = np.nan
            yield values
            if (values > 0).any() and not (values <= 0).any():
                yield np.log(values)


def _spread(differences: Floats) -> float:
    """A standard deviation that a few wrong sites cannot move."""
    known = np.abs(differences[~np.isnan(differences)])
    return float(np.median(known) / 0.6745) if known.size else 0.0


def _explained(differences: Floats, near: Ints, columns: list[Floats]) -> Floats:
    """The part of the neighbours' `differences` that the most telling site column accounts for."""
    best = np.zeros_like(differences)
    least = 0.9 * _spread(differences)
    for column in columns:
        change = np.nan_to_num(column[:, None] - column[near])
        usable = (change != 0) & ~np.isnan(differences)
        if usable.any():
            wide = usable & (np.abs(change) >= np.median(np.abs(change[usable])))
            fitted = np.median(differences[wide] / change[wide]) * change
            if (left := _spread(differences - fitted)) < least:
                best, least = fitted, left
    return best


def _cut_off(
    size: Floats, error: Floats, smallest: float, near: Ints, length: Floats, columns: list[Floats]
) -> Iterator[tuple[int, Ints]]:
    """Each site whose `size` is cut off from a larger group's, and its neighbours in that group.

    `error` is that of each size. `length` holds the distances to the sites that are `near`.
    """
    n_sites = len(size)
    differences = size[:, None] - size[near]
    explained = _explained(differences, near, columns)
    differences = differences - explained
    # Neighbours differ more on rough ground, where they are far apart, and in short records.
    stretch = np.sqrt(np.maximum(length / (np.median(length) or 1.0), 1))
    around = median_of(median_of(np.abs(differences / stretch).T)[near].T) / 0.6745
    usual = _spread(differences / stretch)
    sd = np.fmin(np.fmax(around, usual), _ROUGHEST * usual)[:, None] * stretch
    sd = np.maximum(sd, np.hypot(error[:, None], error[near]))
    # A small network says little about how much sites differ.
    sd *= max(stdtrit(n_sites, 1 - rules.SCREENING_CHANCE / 2 / n_sites) / _APART, 1)
    floor = smallest + np.abs(explained) / 2  # A column's effect is known only roughly.

    is_alike = ~(np.abs(differences) > np.maximum(_UNLIKE * sd, 0.75 * floor))
    own = np.broadcast_to(np.arange(n_sites)[:, None], near.shape)
    links = sparse.coo_array((is_alike[is_alike], (own[is_alike], near[is_alike])), (n_sites,) * 2)
    group = connected_components(links, directed=False)[1]
    members = np.bincount(group)
    rank = np.argsort(np.argsort(members, kind="stable"))[group]
    outward = rank[near] > rank[:, None]
    for label in np.unique(group[outward.any(axis=1)]):
        sites = np.flatnonzero(group == label)
        edges = outward[sites]
        needed = floor[sites] * (1 if len(sites) <= _FEW else _GROUP)
        excess = differences[sites] / np.maximum(_APART * sd[sites], needed)
        if abs(np.median(excess[edges])) > 1:
            yield from ((int(site), near[sites][edges]) for site in sites)
