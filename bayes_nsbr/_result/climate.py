"""A result as it is in one climate. Every risk and simulation starts from here."""

import copy
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from bayes_nsbr._errors import InputError
from bayes_nsbr._inference.covariates import season_name, season_named, seasons_of_blocks, stratify
from bayes_nsbr._margins.climate import Climate
from bayes_nsbr._margins.parametric.design import Columns
from bayes_nsbr._model.variation import SEASON, TIME, seasons_of
from bayes_nsbr._result.access import require_result
from bayes_nsbr._result.draws import Draws, LogAShift
from bayes_nsbr._result.result import Result
from bayes_nsbr._result.shift import climate_variables
from bayes_nsbr._types import Ints


def climate_named(result: Result, time: Any) -> Climate:
    """What the argument `time` means for this result."""
    margins = result.margins
    if not changes_with_time(result):
        raise InputError(
            "These margins do not change with time, nor does the dependence. Leave time= out, or "
            "fit with trend=True, a covariate or varies_with."
        )
    given = dict(time) if isinstance(time, Mapping) else {TIME: time}
    word = given.pop(SEASON, None)
    labels = given[TIME] if isinstance(given.get(TIME), list | tuple) else [given.get(TIME)]
    others = [label for label in labels if season_named(label, margins.maxima) is None]
    if word is None and len(others) == len(labels) - 1:  # A season may stand among the times.
        (word,) = (label for label in labels if label not in others)
        given[TIME] = others or None
    recorded = {k: v for k, v in result._variables.items() if k != TIME} | margins._covariates
    climate = Climate.named(margins.maxima, given, recorded, varies=True)
    return (
        climate
        if word is None
        else _in_season(result, climate, word, named=any(v is not None for v in given.values()))
    )


def _in_season(result: Result, climate: Climate, word: Any, named: bool) -> Climate:
    """The `climate` with one season's dependence, and only that season's blocks if it has any."""
    maxima = result.margins.maxima
    fitted = seasons_of(result._process.effects)
    of_blocks = seasons_of_blocks(maxima)
    if not fitted and of_blocks is None:
        raise InputError('This fit has no seasons. Fit it with varies_with="season".')
    known = fitted if of_blocks is None else np.unique(of_blocks[climate.rows]).tolist()
    season = season_named(word, maxima)
    if season is None or season not in known:
        names = ", ".join(season_name(own, maxima) for own in known)
        raise InputError(f"The season {word!r} is not among those of {climate.label}: {names}.")
    kept = slice(None) if of_blocks is None else of_blocks[climate.rows] == season
    label = season_name(season, maxima)
    label = f"{climate.label}, in {label}" if named else f"{label} of {climate.label}"
    rows, moved = climate.rows[kept], climate.moved[kept]
    return replace(climate, rows=rows, moved=moved, label=label, season=season)


def changes_with_time(result: Result) -> bool:
    return result.margins._varies or bool(result._process.effects)


def in_climate(result: Result, time: Any, stacklevel: int = 2) -> Result:
    """The result in the climate that `time` names, or itself for None.

    It warns of a climate beyond the record. `stacklevel` counts from the caller.
    """
    require_result(result)
    if time is None:
        return result
    climate = climate_named(result, time)
    climate.warn(stacklevel + 1)
    return seen_in(result, climate)


def seen_in(result: Result, climate: Climate) -> Result:
    """A copy whose margins are those of the `climate`. It shares all else, memos included."""
    seen = copy.copy(result)
    vars(seen).pop("_shift", None)
    object.__setattr__(seen, "margins", result.margins._seen_in(climate))
    return seen


def climate_of(result: Result) -> Climate:
    """The climate that the result is seen in: by default, all blocks of the record."""
    return result.margins._climate


def by_block(draws: Draws, result: Result) -> tuple[list[Draws], Ints]:
    """The `draws` in each stratum of the result's climate, and each of its blocks' stratum."""
    effects = draws.process.effects
    blocks = len(climate_of(result))
    if not effects or result.margins.series is not None:
        return [draws], np.zeros(blocks, np.int64)
    strata, stratum = stratify(
        effects, climate_variables(effects, result.margins, result._variables)
    )
    return [replace(draws, shift=LogAShift(x)) for x in strata.x], stratum


def recorded_variables(result: Result) -> Columns:
    """The numbers that the result's dependence varies with, in each block of the record."""
    return result._variables
