"""How far log a lies from the record's average in a climate, if the dependence varies in time."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from bayes_nsbr._inference.covariates import seasons_of_blocks, seasons_of_steps
from bayes_nsbr._margins.margins import Margins
from bayes_nsbr._margins.parametric.design import Columns
from bayes_nsbr._margins.parametric.sitewise import sample_of_sites
from bayes_nsbr._margins.series.events import SeriesEvents
from bayes_nsbr._model.variation import SEASON, TIME, TimeEffect, coded, seasons_of
from bayes_nsbr._result.draws import Draws, Shift
from bayes_nsbr._result.intervals import PERIOD
from bayes_nsbr._types import Floats

_SITES = 30  # whose pairs stand for all
_FARTHEST = 3.0  # offset that is tried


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


@dataclass(frozen=True)
class _Cases:
    """The kinds of replicate in a climate, each with its `x` (case, effect) and its `share`.

    A case's `rate` is how many times as often as the average one it passes a site's yearly level.
    """

    x: Floats
    share: Floats
    rate: Floats

    @classmethod
    def of(cls, effects: Sequence[TimeEffect], margins: Margins, recorded: Columns) -> "_Cases":
        variables = climate_variables(effects, margins, recorded)
        blocks = len(margins._climate)
        seasons = seasons_of(effects)
        if SEASON in variables or not seasons:
            return cls(coded(effects, variables), np.full(blocks, 1 / blocks), np.ones(blocks))
        assert margins._events is not None
        steps, extremes = _shares_by_season(margins._events)
        x = [coded(effects, variables | {SEASON: np.full(blocks, own)}) for own in seasons]
        share = steps[seasons].repeat(blocks) / blocks
        return cls(np.vstack(x), share, (extremes[seasons] / steps[seasons]).repeat(blocks))


def _shares_by_season(events: SeriesEvents) -> tuple[Floats, Floats]:
    """Each season's share of the steps, and of the values that a site passes once a year."""
    seasons = seasons_of_steps(events.series)
    assert seasons is not None
    largest = events.top[:, : len(np.unique(events.series["year"].values))]
    counts = [np.bincount(own, minlength=4) for own in (seasons, seasons[largest[largest >= 0]])]
    return counts[0] / counts[0].sum(), counts[1] / counts[1].sum()


def shift_in(draws: Draws, margins: Margins, recorded: Columns) -> Shift:
    """The one shift that stands for the margins' climate.

    Over several blocks or seasons it is their mean, by their shares of the extremes. An offset then
    gives pairs of sites, on average, the joint chance that those have together. It allows for the
    curve of that chance in a, and for extremes that meet more often because they share a season.
    """
    effects = draws.process.effects
    cases = _Cases.of(effects, margins, recorded)
    mean = (cases.share * cases.rate) @ cases.x
    if not np.ptp(cases.x, axis=0).any():
        return Shift(mean)
    sample = draws.at(sample_of_sites(len(draws.sites), _SITES))
    estimate = sample.point_estimate()
    process = estimate.process
    b = np.array([np.median(draws.scalar(effect.name)) for effect in effects])
    a = np.maximum(estimate.a(*np.triu_indices(len(sample.sites), 1)), 1e-6)
    chance = np.asarray(process.chance(PERIOD))

    def joint(shift: float, rate: float = 1.0) -> float:
        own = a * np.exp(shift)
        return process.family.joint_exceedance(own, rate * chance, *process.family_values).sum()

    together = sum(
        share * joint(x @ b, rate)
        for x, share, rate in zip(cases.x, cases.share, cases.rate, strict=True)
        if rate
    )

    def excess(offset: float) -> float:
        return joint(mean @ b + offset) - together

    if excess(-_FARTHEST) * excess(_FARTHEST) >= 0:  # The sites are about independent anyway.
        return Shift(mean)
    return Shift(mean, brentq(excess, -_FARTHEST, _FARTHEST))
