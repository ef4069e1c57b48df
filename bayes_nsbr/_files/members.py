"""The members of an ensemble, each of which is read alone and adds independent blocks."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_nsbr._errors import list_some
from bayes_nsbr._files.options import Reading, flag
from bayes_nsbr._files.regular.survey import require_room
from bayes_nsbr._files.series import Series, time_label
from bayes_nsbr._types import Floats

# Runs of a climate model share a trend, but not their years' ups and downs, as reanalyses do.
_SHARED_WEATHER = 0.7
_FEWEST_CHANGES = 30


def members_of(series: Series) -> dict[str, Series]:
    """Each member's series by its label. Anything but an ensemble is one member."""
    labels = series.member_labels
    if len(set(labels)) < 2 or not pd.Index(series.time).has_duplicates:
        return {"": series}
    return {
        label: replace(
            series,
            parts=tuple(part for part in series.parts if part.member == label),
            time=series.time[labels == label],
        )
        for label in dict.fromkeys(labels.tolist())
    }


def stacked_members(members: dict[str, xr.DataArray], reading: Reading) -> xr.DataArray:
    """One member's maxima or series after the other, with the coordinate `member`.

    Maxima keep their times, so that a trend is that of all members. The steps of a series must
    differ, so they are labelled as in "r2 2001-07-14", and its years are numbered from 1.
    """
    arrays = list(members.values())
    first = arrays[0]
    require_room("The ensemble", sum(map(len, arrays)), first.sizes["site"])
    member = np.repeat(list(members), [len(array) for array in arrays])
    time = np.concatenate([array["time"].values for array in arrays])
    coords: dict[Any, Any] = {"time": time, "member": ("time", member)}
    numbered = ""
    if first.name == "series":
        years = np.concatenate([array["year"].values for array in arrays])
        starts = np.append(True, (np.diff(years) != 0) | (member[1:] != member[:-1]))
        labels = [f"{own} {time_label(stamp)}" for own, stamp in zip(member, time, strict=True)]
        coords |= {"time": np.array(labels), "year": ("time", np.cumsum(starts))}
        numbered = ", and their years are numbered from 1"
    reading.note(
        f"The {len(members)} members of the ensemble ({list_some(members)}) count as independent "
        f"records{numbered}. {flag('select')} chooses one."
    )
    _check_independence(*(_yearly_changes(array) for array in arrays[:2]), reading=reading)
    of_sites = {name: c.variable for name, c in first.coords.items() if "time" not in c.dims}
    values = np.concatenate([array.values for array in arrays])
    return xr.DataArray(values, of_sites | coords, first.dims, first.name, first.attrs)


def _yearly_changes(array: xr.DataArray) -> Floats:
    """How the maxima differ from a year before, which takes out the season and any trend."""
    values = array.values
    if array.name == "series":
        values = np.fmax.reduceat(values, np.unique(array["year"], return_index=True)[1])
    lag = {"month": 12, "season": 4}.get(array.attrs.get("block", ""), 1)
    return values[lag:] - values[:-lag]


def _check_independence(*changes: Floats, reading: Reading) -> None:
    one, other = changes
    if one.shape != other.shape:
        return
    both = np.isfinite(one) & np.isfinite(other)
    one, other = one[both], other[both]
    if both.sum() >= _FEWEST_CHANGES and both.any(axis=1).sum() >= 8:
        size = np.sqrt((one @ one) * (other @ other))
        if one @ other > _SHARED_WEATHER * size:
            reading.alert(
                "The members rise and fall together, as those of a reanalysis or a forecast do, so "
                "they are not independent and any interval will be too narrow. Choose one with "
                f"{flag('select')}, or give one member's file."
            )
