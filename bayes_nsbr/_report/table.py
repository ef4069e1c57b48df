"""Tables that are safe to open in a spreadsheet."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_nsbr._errors import DataWarning
from bayes_nsbr._result.access import sites_of
from bayes_nsbr._result.draws import BOUNDS
from bayes_nsbr._result.effects import effect_columns
from bayes_nsbr._result.result import Result
from bayes_nsbr._result.spreadsheet import safe_csv

_PERIODS = (2, 5, 10, 20, 50, 100)


def sites_csv(result: Result) -> str:
    """A row per site: its id and coordinates, the results, then the data's other site columns."""
    frame = result.sites.to_dataframe().reset_index()
    where = frame[["site", *sites_of(result).axes]]
    own = list(result.sites.data_vars)
    found = dependence_columns(frame[own], result).assign(**effect_columns(result.margins))
    others = frame.drop(columns=[*where, *own])
    others = others.rename(columns={name: f"site_{name}" for name in found})
    return safe_csv(pd.concat([where, found, others], axis=1))


def dependence_columns(frame: pd.DataFrame, result: Result) -> pd.DataFrame:
    """Columns like those of `result.sites`, led by the identified ones and how to read them."""
    added = {
        "shared_chance_distance": result.sites["shared_chance"].attrs["distance"],
        "structure": result.structure,
    }
    if result.margins.series is not None:
        added["together"] = "event"
    leading = [name + suffix for name in ("half_distance", "shared_chance") for suffix in BOUNDS]
    return frame.assign(**added)[list(dict.fromkeys([*leading, *added, *frame]))]


def level_periods(result: Result) -> list[int]:
    """The periods, in blocks, whose levels the output folder gives. Ranks end with the record."""
    margins = result.margins
    if margins.kind == "frechet":
        return []
    blocks = 12 if margins.maxima.attrs.get("block") == "month" else 1
    longest = margins.maxima.count("time").median().item() if margins.kind == "rank" else np.inf
    return [blocks * period for period in _PERIODS if blocks * period <= longest]


def mapped_period(result: Result) -> int | None:
    return max(level_periods(result), default=None)


def levels_csv(result: Result) -> str | None:
    """A row per site with its return levels, or None if the margins give none."""
    if not (periods := level_periods(result)):
        return None
    with warnings.catch_warnings():  # A level beyond a short record is an empty cell.
        warnings.simplefilter("ignore", DataWarning)
        levels = result.margins.return_level(periods)
    where = {name: result.sites[name].values for name in ("site", *sites_of(result).axes)}
    return safe_csv(pd.DataFrame(where | level_columns(levels)))


def level_columns(levels: xr.Dataset) -> dict[str, Any]:
    """From levels (period, site): `level_100`, `level_100_lower` and so on, and what they are."""
    columns = {
        f"level_{period:.12g}{suffix}": levels[suffix[1:] or "level"].values[k]
        for k, period in enumerate(levels["period"].values)
        for suffix in BOUNDS
    }
    units = {name: value for name, value in levels["level"].attrs.items() if name == "units"}
    return columns | units | {"climate": levels.attrs["climate"]}
