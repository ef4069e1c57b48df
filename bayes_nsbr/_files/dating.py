"""Sites whose values seem dated one step off those of their neighbours.

Year by year, each site's changes from step to step are correlated with those of its nearest
neighbours on the same step, the step before and the step after. Changes, unlike levels, show a
shift of one step even in a smooth series. They are changes of rank, so no one storm decides.
"""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from bayes_nsbr._errors import list_some
from bayes_nsbr._files.options import flag
from bayes_nsbr._files.summary import site_points
from bayes_nsbr._types import Bools, Floats, Ints

_NEIGHBOURS = 5
# With one neighbour there is no telling which of the two is off.
_FEWEST_NEIGHBOURS = 2
_FEWEST_CHANGES = 20
# The next three are in nominal standard errors. Successive changes are correlated, and a network
# makes many thousands of comparisons, so they are set high enough for unrelated sites to be quiet.
_CLEAR_MATCH = 7.0
_CLEAR_GAIN = 4.0
_LISTED_GAIN = 2.0
_LEAST_CORRELATION = 0.3
_POOLED_YEARS = 3


@dataclass(frozen=True)
class _Evidence:
    """Sums (year, site) that compare a site's changes u with its neighbours' v on a shifted step.

    `match` sums u v, `own` u², and `others` v², over `steps` steps. `gain` sums u (v - w), with w
    the neighbours' change on the same step, and `noise` sums its square.
    """

    steps: Floats
    match: Floats
    own: Floats
    others: Floats
    gain: Floats
    noise: Floats

    @property
    def correlation(self) -> Floats:
        return self.match / np.sqrt(np.maximum(self.own * self.others, 1e-12))

    def gains(self, errors: float) -> Bools:
        """Where the shift fits well, and better than none by so many standard errors."""
        return (self.correlation > _LEAST_CORRELATION) & (self.gain > errors * np.sqrt(self.noise))

    def is_clear(self) -> Bools:
        """Which sites are shifted beyond doubt in some year."""
        is_matched = self.correlation * np.sqrt(self.steps) > _CLEAR_MATCH
        return np.asarray((is_matched & self.gains(_CLEAR_GAIN)).any(axis=0))

    def pooled(self, years: int) -> "_Evidence":
        """The sums over each run of `years`, since one short season says little."""
        windows = np.lib.stride_tricks.sliding_window_view
        years = min(years, len(self.steps))
        return _Evidence(*(windows(sums, years, 0).sum(axis=-1) for sums in vars(self).values()))


def dating_concerns(series: xr.DataArray, limit: int = 8) -> list[str]:
    """A message that names up to `limit` sites that seem dated a step off, or else no message.

    `series` has the layout that `read_series` and `as_series` give.
    """
    years, starts = np.unique(series["year"].values, return_index=True)
    points = site_points(series)
    sums = np.array([_sums(rows, points) for rows in np.split(series.values, starts[1:])])
    step = str(series.attrs.get("step", "step"))
    amount = {"hour": "an hour"}.get(step, step if step[0].isdigit() else f"a {step}")
    found = []
    for side, direction in enumerate(("late", "early")):
        evidence = _Evidence(*sums[:, side].swapaxes(0, 1))
        is_named = evidence.is_clear()
        for span in (_POOLED_YEARS, len(years)):
            is_named |= evidence.pooled(span).is_clear()
        shifted = evidence.gains(_LISTED_GAIN)
        for site in np.flatnonzero(is_named):
            own = years[shifted[:, site]]
            when = _year_runs(own, int((evidence.steps[:, site] > 0).sum()))
            words = f"{series['site'].values[site]} is {amount} {direction} {when}"
            found.append((-len(own), site, words))
    if not found:
        return []
    named = [words for *_, words in sorted(found)]
    more = f"; and {len(named) - limit:,} more" if len(named) > limit else ""
    return [
        f"Some sites rise and fall a step before or after their neighbours: "
        f"{'; '.join(named[:limit])}{more}. One event then looks like two, and the dependence too "
        "weak. If the dates are wrong, correct them. If the delay is real, as along a river or "
        f"between gauges that are read at different hours, {flag('window', 3)} in a fit of events "
        "counts peaks a step apart as one event."
    ]


def _sums(values: Floats, points: Floats) -> Floats:
    """One year's `_Evidence` as (late or early, field, site)."""
    from scipy.spatial import KDTree

    sums = np.zeros((2, 6, values.shape[1]))
    observed = ~np.isnan(values)
    n_changes = (observed[1:] & observed[:-1]).sum(axis=0)
    active = np.flatnonzero(n_changes >= _FEWEST_CHANGES)
    if len(active) <= _FEWEST_NEIGHBOURS:
        return sums
    changes, known = _rank_changes(values.T[active])
    nearest = KDTree(points[active]).query(points[active], min(_NEIGHBOURS + 1, len(active)))[1]
    around = np.zeros_like(changes)
    reporting = np.zeros(changes.shape, dtype=np.int8)
    # A site is among its own nearest, but not always first if others share its place.
    own_last = np.argsort(nearest == np.arange(len(active))[:, None], axis=1, kind="stable")
    for column in np.take_along_axis(nearest, own_last, axis=1).T[:-1]:
        around += changes[column]
        reporting += known[column]
    enough = reporting >= _FEWEST_NEIGHBOURS
    usable = known[:, 1:-1] & enough[:, :-2] & enough[:, 1:-1] & enough[:, 2:]
    own = changes[:, 1:-1] * usable
    # A site that is late has today the change that its neighbours had yesterday.
    for side, shifted in enumerate((around[:, :-2], around[:, 2:])):
        gain = own * (shifted - around[:, 1:-1])
        terms = (usable, own * shifted, own**2, shifted**2 * usable, gain, gain**2)
        sums[side][:, active] = [term.sum(axis=1) for term in terms]
    return sums


def _rank_changes(values: Floats) -> tuple[Floats, Bools]:
    """The changes of rank along each row, scaled alike and 0 at gaps, and where they are known."""
    gaps = np.isnan(values)
    ranks = _ranks(np.where(gaps, np.inf, values))
    known = ~(gaps[:, 1:] | gaps[:, :-1])
    changes = np.diff(ranks, axis=1) * known
    spread = np.sqrt((changes**2).sum(axis=1) / known.sum(axis=1, dtype=np.float32))
    return changes / np.where(spread > 0, spread, 1)[:, None], known


def _ranks(values: Floats) -> Floats:
    """Ranks along each row, shared by ties. It is several times faster than SciPy's `rankdata`."""
    order = np.argsort(values, axis=1)
    ordered = np.take_along_axis(values, order, axis=1)
    is_new = np.ones(values.shape, dtype=bool)
    is_new[:, 1:] = ordered[:, 1:] != ordered[:, :-1]
    starts = np.flatnonzero(is_new)
    ties = np.diff(starts, append=values.size)
    middle = (starts % values.shape[1] + ties / 2).astype(np.float32)
    ranks = np.empty(values.shape, dtype=np.float32)
    np.put_along_axis(ranks, order, np.repeat(middle, ties).reshape(values.shape), axis=1)
    return ranks


def _year_runs(years: Ints, n_years: int) -> str:
    """Words such as "in 1981-1990, 1994" for `years`, out of a site's `n_years`."""
    if not len(years):
        return "over its record as a whole"
    runs = np.split(years, np.flatnonzero(np.diff(years) > 1) + 1)
    if len(runs) > 3:
        return f"in {len(years)} of its {n_years} years, from {years[0]} to {years[-1]}"
    return "in " + list_some(f"{run[0]}-{run[-1]}" if len(run) > 1 else run[0] for run in runs)
