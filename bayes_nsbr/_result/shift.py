"""How far log a lies from the record's average in a climate, if the dependence varies in time."""

from collections.abc import Sequence

import numpy as np

from bayes_nsbr._inference.covariates import seasons_of_blocks, seasons_of_steps
from bayes_nsbr._margins.margins import Margins
from bayes_nsbr._margins.parametric.design import Columns
from bayes_nsbr._margins.parametric.sitewise import sample_of_sites
from bayes_nsbr._margins.series.events import SeriesEvents
from bayes_nsbr._model.variation import SEASON, TIME, TimeEffect, coded, seasons_of
from bayes_nsbr._result.draws import Draws, LogAShift
from bayes_nsbr._result.intervals import PERIOD
from bayes_nsbr._types import Floats

_SITES = 30  # whose pairs stand for all
_STEPS = 33


def climate_variables(
    effects: Sequence[TimeEffect], margins: Margins, recorded: Columns
) -> Columns:
    """The effects' variables in each block of the margins' climate.

    `recorded` has the numbers' values in the record. A year of a series has no one season, unless
    the climate names it.
    """
    climate = margins._climate
    variables = {
        name: climate.times(margins.maxima) if name == TIME else climate.values(name, values)
        for name, values in recorded.items()
    }
    if seasons_of(effects) and climate.season is not None:
        variables[SEASON] = np.full(len(climate), climate.season)
    elif seasons_of(effects) and (seasons := seasons_of_blocks(margins.maxima)) is not None:
        variables[SEASON] = seasons[climate.rows]
    return variables


def shift_in(draws: Draws, margins: Margins, recorded: Columns) -> LogAShift:
    """The one shift that stands for the margins' climate: its blocks' mean, and an offset."""
    effects = draws.process.effects
    b = np.array([np.median(draws.scalar(effect.name)) for effect in effects])
    variables = climate_variables(effects, margins, recorded)
    if SEASON in variables or not seasons_of(effects):
        x = coded(effects, variables)
        return LogAShift(x.mean(axis=0), _for_spread(draws, x @ b))

    # The whole year of a series. A season counts by its share of the extremes. Sites also differ in
    # when they have theirs, which the seasons' own ranks hide, so the level is the steady fit's.
    assert margins._events is not None
    shares = _shares_of_extremes(margins._events)
    blocks = len(margins._climate)
    each = [coded(effects, variables | {SEASON: np.full(blocks, k)}) for k in range(len(shares))]
    x = np.tensordot(shares, each, 1)
    is_season = np.array([effect.variable == SEASON for effect in effects])
    offset = draws.process.whole_year - x[0, is_season] @ b[is_season]
    return LogAShift(x.mean(axis=0), offset + _for_spread(draws, x @ b))


def _shares_of_extremes(events: SeriesEvents) -> Floats:
    """Each season's share of the values that a site passes once a year."""
    seasons = seasons_of_steps(events.series)
    assert seasons is not None
    largest = events.top[:, : len(np.unique(events.series["year"].values))]
    counts = np.bincount(seasons[largest[largest >= 0]])
    return counts / counts.sum()


def _for_spread(draws: Draws, shifts: Floats) -> float:
    """What to add to the mean of the `shifts`, for pairs to have their mean joint chance."""
    if np.ptp(shifts) < 1e-9:
        return 0.0
    sample = draws.at(sample_of_sites(len(draws.sites), _SITES))
    estimate = sample.point_estimate()
    process = estimate.process
    a = np.maximum(estimate.a(*np.triu_indices(len(sample.sites), 1)), 1e-6)
    chance = np.asarray(process.chance(PERIOD))

    def joint(shift: float) -> float:
        own = a * np.exp(shift)
        return process.family.joint_exceedance(own, chance, *process.family_values).sum()

    # The joint chance falls as the shift grows.
    grid = np.linspace(shifts.min(), shifts.max(), _STEPS)
    chances = np.array([joint(shift) for shift in grid])
    mean = np.interp(shifts, grid, chances).mean()
    return float(np.interp(-mean, -chances, grid) - shifts.mean())
