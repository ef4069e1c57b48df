"""From the argument `varies_with` to the variables of a record, and to strata of its rows."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.stats import rankdata

from bayes_nsbr._errors import InputError, list_some, suggest
from bayes_nsbr._files.blocks.calendars import Dates
from bayes_nsbr._likelihood.strata import Strata
from bayes_nsbr._margins.parametric.design import Columns, elapsed, season, split_covariates
from bayes_nsbr._model.variation import SEASON, SEASONS, TIME, TimeEffect, coded
from bayes_nsbr._model.variograms.base import MOST_EFFECTS
from bayes_nsbr._types import Floats, Ints

VariesWith = str | Sequence[Any] | Mapping[str, Any] | None
# Classes of each number, when there are one, two, or more variables. Each class costs as much as
# all pairs do, and four keep 94% of what an even trend tells.
_CLASSES = (4, 3, 2)
_FEWEST_IN_STRATUM = 3  # blocks, or steps


def wishes(varies_with: VariesWith) -> dict[str, Any]:
    """Each variable's name, with the values that were given for it, or None."""
    if isinstance(varies_with, pd.DataFrame):
        varies_with = dict(varies_with.items())
    if varies_with is None:
        return {}
    if isinstance(varies_with, str):
        return {varies_with: None}
    if isinstance(varies_with, Mapping):
        return {str(name): values for name, values in varies_with.items()}
    parts = varies_with if isinstance(varies_with, list | tuple) else [varies_with]
    if not all(isinstance(part, str | Mapping) for part in parts):
        raise InputError(
            'varies_with must be "time", "season", a dict such as {"enso": a value per block}, or '
            "a list of those."
        )
    return {name: values for part in parts for name, values in wishes(part).items()}


def block_variables(blocks: xr.DataArray, asked: Mapping[str, Any]) -> Columns:
    """Each variable's value in each of the `blocks` (time, site), apart from the season."""
    found = {}
    for name, values in asked.items():
        if name in (TIME, SEASON) and values is not None:
            raise InputError(f"In varies_with, the name {name!r} is taken. Rename your covariate.")
        if name == TIME:
            found[name] = elapsed(blocks)
        elif name != SEASON:
            found[name] = _covariate(blocks, name, values)
    return found


def _covariate(blocks: xr.DataArray, name: str, values: Any) -> Floats:
    known = [str(key) for key, own in blocks.coords.items() if own.dims == ("time",)]
    if values is None and name not in known:
        hint = suggest(name, [SEASON, *known])
        raise InputError(
            f"varies_with names {name!r}, and the data have no such coordinate over time. {hint} "
            f"For a covariate, give {{{name!r}: a value per block}}."
        )
    over_time = split_covariates(blocks, {name: blocks[name] if values is None else values})[0]
    if not over_time:
        raise InputError(
            f"varies_with takes values per block, and {name!r} runs over the sites. Give that as "
            "sill_covariates or range_covariates."
        )
    return over_time[name]


def seasons_of_blocks(maxima: xr.DataArray) -> Ints | None:
    """Each block's place in SEASONS, or None unless there are several blocks a year."""
    phase = season(maxima)
    if phase is None:
        return None
    if Dates.of(maxima["time"].values) is None:  # Then the first block is taken as January's.
        months = np.rint((phase - phase.min()) * 12).astype(int)
        return (months + 1) // 3 % 4
    return seasons_of_steps(maxima)


def seasons_of_steps(series: xr.DataArray) -> Ints | None:
    """The same for any dated rows."""
    dates = Dates.of(series["time"].values)
    return None if dates is None else (dates.months + 1) // 3 % 4


def season_name(place: int, data: xr.DataArray) -> str:
    """Such as "summer (JJA)"."""
    return f"{_season_words(data)[place]} ({SEASONS[place]})"


def season_named(word: Any, data: xr.DataArray) -> int | None:
    """The place in SEASONS of "JJA" or "summer", or None for any other `word`."""
    if not isinstance(word, str):
        return None
    word = word.strip().casefold().replace("fall", "autumn")
    for names in ([name.casefold() for name in SEASONS], _season_words(data)):
        if word in names:
            return names.index(word)
    return None


def _season_words(data: xr.DataArray) -> list[str]:
    """They are the north's, unless the sites' latitudes say otherwise."""
    words = ["winter", "spring", "summer", "autumn"]
    is_south = "lat" in data.coords and data["lat"].mean() < 0
    return words[2:] + words[:2] if is_south else words


def checked_seasons(seasons: Ints | None) -> Ints:
    if seasons is None:
        raise InputError(
            'varies_with="season" needs several dated blocks or steps a year. Take monthly maxima '
            '(block="month"), or fit the series itself with fit_events.'
        )
    return seasons


def require_effects(effects: Sequence[TimeEffect], variables: Columns) -> None:
    """Refuse `effects` that the record's `variables` cannot tell apart."""
    for name, values in variables.items():
        if np.ptp(values) <= 1e-12 * np.abs(values).max():
            same = f"all in {SEASONS[int(values[0])]}" if name == SEASON else "constant in it"
            raise InputError(f"varies_with names {name!r}, but the data are {same}. Leave it out.")
    if len(effects) > MOST_EFFECTS:
        raise InputError(
            f"varies_with asks for {len(effects)} effects, and at most {MOST_EFFECTS} can be "
            "fitted. Four seasons count as three."
        )
    if len({effect.name for effect in effects}) < len(effects):
        raise InputError(f"The names {list_some(variables)} are too much alike. Rename one.")


def stratify(effects: Sequence[TimeEffect], variables: Columns) -> tuple[Strata, Ints]:
    """The strata of rows with these `variables`, and each row's stratum.

    Each season is a class, and each number is cut into classes of about equal size.
    """
    count = _CLASSES[min(len(variables), len(_CLASSES)) - 1]
    classes = [v if name == SEASON else _classes(v, count) for name, v in variables.items()]
    stratum = np.unique(np.column_stack(classes), axis=0, return_inverse=True)[1].ravel()
    sums = [np.bincount(stratum, column) for column in coded(effects, variables).T]
    return Strata(np.column_stack(sums) / np.bincount(stratum)[:, None]), stratum


def require_strata(strata: Strata, stratum: Ints, variables: Columns) -> None:
    """Refuse strata that are too few, or too small, to fix the effects."""
    x = strata.x[np.bincount(stratum) >= _FEWEST_IN_STRATUM]
    if len(x) <= x.shape[1] or np.linalg.matrix_rank(x - x.mean(axis=0), 0.01) < x.shape[1]:
        raise InputError(
            f"The record cannot tell the effect of {list_some(variables)} on the dependence: too "
            "few blocks differ in it, or one variable repeats another. Leave one out."
        )


def _classes(values: Floats, count: int) -> Ints:
    levels, level = np.unique(values, return_inverse=True)
    if len(levels) <= count:
        return level
    # Tied values stay together, at their middle rank.
    return (count * (rankdata(values) - 0.5) // len(values)).astype(int)
