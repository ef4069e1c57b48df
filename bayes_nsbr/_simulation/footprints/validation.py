"""How well footprints predict each gauge from the other gauges."""

from typing import Any

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from bayes_nsbr._errors import InputError, as_count
from bayes_nsbr._margins.arguments import require_probability
from bayes_nsbr._margins.draws import Transform, draw_margins_left_out
from bayes_nsbr._margins.prediction.validation import chosen_covariates
from bayes_nsbr._margins.scores import values_of_scores
from bayes_nsbr._result.access import draws_of, require_result, sites_of
from bayes_nsbr._result.result import Result
from bayes_nsbr._risk.observed import record_of, row_label
from bayes_nsbr._seeds import RiskStream, Seed, generator, whole_seed
from bayes_nsbr._simulation.footprints.copula import Copula
from bayes_nsbr._simulation.footprints.fields import CHAINS
from bayes_nsbr._simulation.footprints.gauges import Gauges, gauge_groups
from bayes_nsbr._simulation.footprints.observation import Observation
from bayes_nsbr._threads import serial_blas
from bayes_nsbr._types import Floats, Ints

_MARGIN_DRAWS = 100
_SCORES_EACH = 10  # for each of those
_MOST_WEIGHTED = 500  # nearest gauges, in inverse-distance weighting
_COLUMNS = ("observed", "median", "lower", "upper", "crps", "idw_error")


def cross_validate_footprint(
    result: Result,
    observed: Any = None,
    *,
    largest: int | None = None,
    covariates: Any = None,
    probability: float = 0.9,
    time: Any = None,
    seed: Seed = None,
) -> xr.Dataset:
    """Check `simulate_footprint` by predicting each gauge's value from the other gauges.

    The left-out gauge is treated as a new place: its margin is interpolated from the other sites,
    with that uncertainty. The dependence is not fitted again, and stays at its estimate.

    Parameters
    ----------
    result
        What `fit`, `fit_events` or `load` returned.
    observed
        One event or block, as in `simulate_footprint`. By default, the record's `largest`.
    largest
        How many events or blocks of the record to check, by default 30. They are those with the
        most extreme mean over the sites, among those in which many sites have a value.
    covariates
        Names of the sites' coordinates from which margins are interpolated, such as "elevation".
        By default, the site covariates of the fit.
    probability
        Of the intervals.
    time
        As in `simulate_footprint`.
    seed
        Makes the figures repeatable.

    Returns
    -------
    xarray.Dataset
        Over (event, site), with NaN at gaps: the `observed` value, the predicted `median`, `lower`
        and `upper`, the continuous ranked probability score `crps`, and `idw_error`, the absolute
        error of a mean of the other gauges weighted by 1 / distance². As single values:
        `coverage`, the share of values within their bounds; and `crps_ratio`, the mean `crps` over
        the mean `idw_error`, which is below 1 if the footprints do better. Events of the record
        are labelled with their time, as text.

    Examples
    --------
    >>> import bayes_nsbr as nsbr
    >>> maxima = nsbr.simulate_example(seed=1).isel(site=slice(0, None, 7))
    >>> result = nsbr.fit(maxima, model="paper-s", seed=1)
    >>> check = nsbr.cross_validate_footprint(result, largest=5, seed=1)
    >>> bool(check["crps_ratio"] < 1)
    True
    """
    require_result(result)
    require_probability(probability)
    seed = whole_seed(seed)
    if largest is not None:
        largest = as_count("largest", largest, maximum=None)
        if observed is not None:
            raise InputError("Give observed, or largest, but not both.")
    events = _largest_events(result, largest or 30) if observed is None else [observed]
    observations = [Observation.of(result, event, time) for event in events]
    if any(np.isfinite(one.values).sum() < 2 for one in observations):
        raise InputError("To leave a gauge out, at least two sites must have a value.")

    margins = result.margins
    names = chosen_covariates(margins, covariates)
    rng = generator(seed, RiskStream.FOOTPRINTS)
    with serial_blas():
        columns = []
        transforms: list[Transform] = []
        for one in observations:
            if margins._varies or not transforms:
                own = one.result.margins
                transforms = list(draw_margins_left_out(own, names, _MARGIN_DRAWS, rng))
            columns.append(_judge(one.result, one, transforms, probability, rng))

    table = margins._over_sites({}).assign_attrs(probability=probability, seed=str(seed))
    for name, values in zip(_COLUMNS, np.stack(columns, axis=1), strict=True):
        table[name] = (("event", "site"), values, margins._units)
    covered = (table["lower"] <= table["observed"]) & (table["observed"] <= table["upper"])
    table["coverage"] = covered.sum() / table["observed"].count()
    table["crps_ratio"] = table["crps"].mean() / table["idw_error"].mean()
    return table.assign_coords(event=[one.label or "observed" for one in observations])


def _largest_events(result: Result, count: int) -> list[str]:
    """Their times. An event counts if it has half as many values as the median one, and two."""
    values = record_of(result).values
    present = np.isfinite(values).sum(axis=1)
    rows = np.flatnonzero(present >= max(np.median(present) / 2, 2))
    means = np.nansum(values, axis=1)[rows] / present[rows]
    return [row_label(result, row) for row in rows[np.argsort(-means, kind="stable")[:count]]]


def _judge(
    result: Result,
    observation: Observation,
    transforms: list[Transform],
    probability: float,
    rng: np.random.Generator,
) -> Floats:
    """The table's columns for one event, (column, site)."""
    gauges = Gauges.of(result, observation.values, observation.rows)
    scores = np.split(_left_out_scores(result, gauges, rng), len(transforms))
    parts = [
        values_of_scores(transform, own, gauges.sites, observation.rows)
        for transform, own in zip(transforms, scores, strict=True)
    ]
    drawn = np.maximum(np.vstack(parts), observation.floor)
    truth = observation.values[gauges.sites]
    bounds = np.quantile(drawn, [0.5, (1 - probability) / 2, (1 + probability) / 2], axis=0)
    weighted = _inverse_distance(result, gauges.sites, truth)
    columns = np.full((len(_COLUMNS), len(observation.values)), np.nan)
    columns[:, gauges.sites] = [truth, *bounds, sample_crps(drawn, truth), abs(weighted - truth)]
    return columns


def _left_out_scores(result: Result, gauges: Gauges, rng: np.random.Generator) -> Floats:
    copula = Copula.matching(draws_of(result).at(gauges.sites).point_estimate(), gauges.level)
    scores = np.empty((_MARGIN_DRAWS * _SCORES_EACH, len(gauges.sites)))
    for group in gauge_groups(gauges, copula):
        states = group.sample(CHAINS, rng)
        scores[:, group.members[group.own]] = group.left_out(states, len(scores), rng)
    return scores


def sample_crps(drawn: Floats, truth: Floats) -> Floats:
    """E|X - truth| - E|X - X'| / 2, without bias, from independent draws X (draw, ...)."""
    n = len(drawn)
    signs = 2 * np.arange(n) - (n - 1)  # how many draws lie below one, less how many above
    return np.abs(drawn - truth).mean(axis=0) - signs @ np.sort(drawn, axis=0) / (n * (n - 1))


def _inverse_distance(result: Result, gauges: Ints, values: Floats) -> Floats:
    """Each gauge's value from the others', weighted by 1 / distance^2."""
    sites = sites_of(result)
    points = sites.points[gauges]
    distance, near = KDTree(points).query(points, min(_MOST_WEIGHTED, len(points)))
    is_other = near != np.arange(len(points))[:, None]
    weights = is_other / (distance + 1e-9 * sites.extent) ** 2
    return (weights * values[near]).sum(axis=1) / weights.sum(axis=1)
