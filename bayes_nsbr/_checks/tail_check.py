"""Joint exceedances in the record, against records simulated from the fit."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from bayes_nsbr._errors import InputError, as_count
from bayes_nsbr._result.access import draws_of, require_result
from bayes_nsbr._result.draws import BOUNDS, Draws
from bayes_nsbr._result.records.events import SHORTEST_PERIOD
from bayes_nsbr._result.records.simulated import RECORDS, SITES, SimulatedRecords, both_tails
from bayes_nsbr._result.result import Result
from bayes_nsbr._risk.arguments import checked_periods
from bayes_nsbr._seeds import Seed, whole_seed
from bayes_nsbr._threads import serial_blas
from bayes_nsbr._types import Floats, Ints

PERIODS = (2, 5, 10, 20, 50, 100, 200, 500, 1000)
CLASSES = 3
_CURVE_DRAWS, _CURVE_PAIRS = 100, 60


def tail_check(
    result: Result,
    period: ArrayLike = PERIODS,
    *,
    classes: int = CLASSES,
    max_sites: int = SITES,
    records: int = RECORDS,
    seed: Seed = None,
) -> xr.Dataset:
    """Compare how often nearby sites share their extremes in the record, and under the fit.

    The statistic is the share of one site's exceedances of its `period`-block level in which the
    other site of a pair exceeds its own. Levels are set by rank, which biases that share in a short
    record. So it is held against simulated records with the same length, gaps and ranking.

    On a result of `fit_events`, levels are set by the ranks of the yearly maxima, and the share is
    that of the years with an event in which both sites exceed. Steps that cluster count once.

    Parameters
    ----------
    result
        What `fit`, `fit_events` or `load` returned.
    period
        Return periods, in blocks. Those above half the typical record get the model's values only.
        For events they are in years, and at least 2.
    classes
        Classes of distance, among which the nearest 30% or so of the pairs are divided.
    max_sites
        More sites than this are sampled, with some of their nearest neighbours.
    records
        The number of simulated records.
    seed
        Makes the check repeatable. With `result.seed` it is the check in the fit's verdict.

    Returns
    -------
    xarray.Dataset
        Over (distance_class, period): the `observed` share; the simulated records' `median`, with
        95% bounds `lower` and `upper`; the two-sided `tail_probability` of the observed share; and
        the model's own `chance`, with `chance_lower` and `chance_upper`. `pairs` and their mean
        `distance` describe the classes. The attributes sum up the `tested_periods` of all classes:
        `ratio` is the simulated shares over the observed, and `tail_probability` is one test.

    Examples
    --------
    >>> import bayes_nsbr as nsbr
    >>> maxima = nsbr.simulate_example(seed=1).isel(site=slice(0, None, 7))
    >>> result = nsbr.fit(maxima, model="paper-s", seed=1)
    >>> check = nsbr.tail_check(result, [10, 1000], seed=1)
    >>> check["observed"].notnull().all("distance_class").values  # 80 years show only the first
    array([ True, False])
    """
    require_result(result)
    periods = np.unique(checked_periods(period))
    classes = as_count("classes", classes)
    max_sites = as_count("max_sites", max_sites, 2, maximum=None)
    records = as_count("records", records, 20)
    if result.margins.series is not None and periods[0] < SHORTEST_PERIOD:
        raise InputError(
            f"For a fit to events, period must be at least {SHORTEST_PERIOD} years, not "
            f"{periods[0]:g}."
        )
    with serial_blas():
        draws = draws_of(result)
        simulated = SimulatedRecords.of(draws, result.margins, max_sites, records, whole_seed(seed))
        return tail_table(result, simulated, periods, classes)


def tail_table(
    result: Result, records: SimulatedRecords, periods: Floats, classes: int
) -> xr.Dataset:
    """`tail_check` on these records."""
    sites = records.sites
    length = records.length
    pairs = records.pairs
    noun = "years" if records.of_events else "blocks"
    seen = periods <= length / 2
    if not seen.any():
        raise InputError(f"The record has {length} {noun}. Include a period of at most half that.")
    if not len(pairs):
        raise InputError(f"No pair of sites shares enough {noun}. Raise max_sites.")
    groups = _near_pairs(pairs, sites.distance(*pairs.T), len(sites), classes)
    found = records.shares(groups, periods[seen])
    bounds = np.quantile(found[1:], list(BOUNDS.values()), axis=0)
    columns = {"observed": found[0], **dict(zip(("median", "lower", "upper"), bounds, strict=True))}
    columns["tail_probability"] = both_tails(found)
    padding = (0, 0), (0, int(np.sum(~seen)))
    columns = {name: np.pad(v, padding, constant_values=np.nan) for name, v in columns.items()}
    curves = _curves(draws_of(result).at(records.index).take(_CURVE_DRAWS), groups, periods)
    columns |= {f"chance{suffix}": curve for suffix, curve in zip(BOUNDS, curves, strict=True)}

    # Common levels say little of the tail, and the rarest have too few exceedances to count.
    tested = (periods[seen] >= 5) & (periods[seen] <= length / 4)
    if not tested.any():
        tested[-1] = True
    totals = found[..., tested].sum(axis=(1, 2))
    about = {
        "tail_probability": float(both_tails(records.scores(found)[..., tested].sum(axis=(1, 2)))),
        "ratio": float(totals[1:].mean() / totals[0]) if totals[0] else np.inf,
        "tested_periods": periods[seen][tested].tolist(),
        "record": length,
        "sites": sites.ids.tolist(),
    }
    if records.of_events:
        about["together"] = "event"
    distance = [sites.distance(*group.T).mean() for group in groups]
    return xr.Dataset(
        {
            "pairs": ("distance_class", list(map(len, groups))),
            "distance": ("distance_class", distance, {"units": "km"} if sites.spherical else {}),
            **{name: (("distance_class", "period"), values) for name, values in columns.items()},
        },
        {"distance_class": np.arange(len(groups)), "period": periods},
        about | {k: v for k, v in result.margins.maxima.attrs.items() if k == "block"},
    )


def _near_pairs(pairs: Ints, distance: Floats, sites: int, classes: int) -> list[Ints]:
    """Classes that grow by a constant factor. The first has about as many pairs as sites."""
    last = min(len(pairs), max(0.3 * len(pairs), 4 * sites))
    ends = np.unique(np.geomspace(last, min(sites, last / 4), classes).round().astype(int))
    return np.split(pairs[np.argsort(distance, kind="stable")], ends[ends > 0])[:-1]


def _curves(draws: Draws, groups: list[Ints], periods: Floats) -> Floats:
    """The median and the bounds of the model's mean share, (3, class, period)."""
    some = [group[:: -(-len(group) // _CURVE_PAIRS)] for group in groups]
    a = draws.a(*np.vstack(some).T)[..., None]
    share = draws.shared_chance(a, periods)
    parts = np.split(share, np.cumsum(list(map(len, some)))[:-1], axis=1)
    return np.quantile([part.mean(axis=1) for part in parts], list(BOUNDS.values()), axis=1)
