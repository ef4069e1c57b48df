"""Data and likelihoods for a dependence that varies in time."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bayes_nsbr._inference.censoring import stratified_exceedances
from bayes_nsbr._inference.covariates import (
    VariesWith,
    block_variables,
    checked_seasons,
    require_effects,
    require_strata,
    seasons_of_blocks,
    seasons_of_steps,
    stratify,
    wishes,
)
from bayes_nsbr._inference.data import Data
from bayes_nsbr._inference.optimise.modes import stationary_start
from bayes_nsbr._inference.optimise.newton import climb
from bayes_nsbr._likelihood.exceedances import Exceedances
from bayes_nsbr._likelihood.observations import Observations, filled_rows
from bayes_nsbr._likelihood.pairwise import ROUGH_PAIRS, Likelihood
from bayes_nsbr._likelihood.strata import Strata
from bayes_nsbr._likelihood.surface import Surface
from bayes_nsbr._margins.parametric.design import Columns
from bayes_nsbr._model import geometry
from bayes_nsbr._model.prior import Prior
from bayes_nsbr._model.variation import SEASON, TimeEffect, effects_of, seasons_of, variables_of
from bayes_nsbr._types import Floats, Ints


def varying(data: Data, varies_with: VariesWith) -> Data:
    """The `data` with the effects that the argument `varies_with` asks for, and their strata."""
    asked = wishes(varies_with)
    if not asked:
        return data
    by_block = block_variables(data.blocks, asked)
    variables = row_variables(data, list(asked), by_block)
    effects = effects_of(variables)
    require_effects(effects, variables)
    require_strata(*stratify(effects, variables), variables)
    return in_strata(data, effects, by_block)


def in_strata(data: Data, effects: tuple[TimeEffect, ...], by_block: Columns) -> Data:
    """The `data` in strata for these `effects`, given their numbers' values `by_block`."""
    if not effects:
        return data
    strata, stratum = stratify(effects, row_variables(data, variables_of(effects), by_block))
    steady = data.observations
    if isinstance(steady, Observations):
        return replace(data, observations=steady.in_strata(strata, stratum), effects=effects)
    return replace(data, observations=ranked_in_strata(data, strata, stratum), effects=effects)


def ranked_in_strata(
    data: Data,
    strata: Strata,
    stratum: Ints,
    sites: Ints | slice = slice(None),
    ties: str = "conditional",
) -> Exceedances:
    """The exceedances of a series at some `sites`, with each step in a `stratum`."""
    steady = data.observations
    assert isinstance(steady, Exceedances) and data.steps is not None
    filled = filled_rows(data.steps.values)
    series = data.steps
    if data.fitted is not None and data.fitted._varies:
        series = data.fitted._steady_events().series
    series = series.isel(site=sites)
    found = stratified_exceedances(series, steady.threshold, strata, stratum, filled, ties)
    return found.in_runs(steady.runs)


def row_variables(data: Data, names: Sequence[str], by_block: Columns) -> Columns:
    """The variables of these `names` in each block of maxima, or on each step of a series."""
    series = data.steps
    if series is None:
        if SEASON in names:
            by_block = by_block | {SEASON: checked_seasons(seasons_of_blocks(data.array))}
        return {name: by_block[name][data.filled] for name in names}
    years = data.blocks["time"].values
    block = np.minimum(np.searchsorted(years, series["year"].values), len(years) - 1)
    return {
        name: checked_seasons(seasons_of_steps(series)) if name == SEASON else by_block[name][block]
        for name in names
    }


def with_effects(steady: Likelihood, data: Data) -> Likelihood:
    """The `steady` likelihood on the data's strata, with their effects starting at estimates.

    The terms stay where they start, and one region is enough to place the effects.
    """
    if not data.effects:
        return steady
    sample = steady.thinned(ROUGH_PAIRS).under(steady.process.held())
    rough = sample.process.with_effects(data.effects)
    theta, level = _one_region(Likelihood(data.observations, rough, sample.pairs))
    process = replace(
        steady.process.with_effects(data.effects), given=rough.starting_at(theta).given
    )
    if data.steps is not None and seasons_of(data.effects):
        process = replace(process, whole_year=_one_region(sample)[1] - level)
    return Likelihood(data.observations, process, steady.pairs)


def _one_region(likelihood: Likelihood) -> tuple[Floats, float]:
    """The estimate of theta, and the pairs' mean log a there at the record's average."""
    process = likelihood.process
    surface = Surface(likelihood, np.zeros(len(process.sites), np.int64))
    start = stationary_start(likelihood)
    theta = climb(surface, Prior.stationary(process), start, rough=True).theta
    return theta, float(geometry.log_a(process, surface.by_site(theta), likelihood.pairs).mean())
