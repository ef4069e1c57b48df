"""The members of an ensemble, each of which is read alone and adds independent blocks."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_nsbr._errors import list_some
from bayes_nsbr._files.assemble import labelled, usable_sites, with_checked_places
from bayes_nsbr._files.merging import have_same_sites
from bayes_nsbr._files.names import key
from bayes_nsbr._files.options import Reading, flag
from bayes_nsbr._files.regular.survey import require_room
from bayes_nsbr._files.series import Series, time_label
from bayes_nsbr._files.tables.table import Table
from bayes_nsbr._types import Floats

_MEMBER_COLUMNS = ("member", "memberid", "ensemble", "ensemblemember", "realization", "realisation")
# Runs of a climate model share a trend, but not their years' ups and downs, as reanalyses do.
_SHARED_WEATHER = 0.7
_FEWEST_CHANGES = 30


def table_members(table: Table, read: Callable[[Table], Series], reading: Reading) -> Series | None:
    """The series of a table whose column of members tells apart rows of one time and site."""
    found = [i for i, name in enumerate(table.names) if key(name) in _MEMBER_COLUMNS]
    chosen = [*reading.options.get("select", {}), *reading.options.get("columns", {}).values()]
    if not found or key(table.names[found[0]]) in map(key, chosen):
        return None
    labels, member = table.distinct(found[0])
    if not 1 < len(labels) <= len(member) / 2 or "" in labels:
        return None
    rest = table.without(found[:1])
    several = [read(rest.rows(member == k)) for k in range(len(labels))]
    time = np.concatenate([series.time for series in several])
    if not (all(have_same_sites(several[0], own) for own in several) and _has_repeats(time)):
        return None
    parts = [
        replace(own.parts[0], member=label) for own, label in zip(several, labels, strict=True)
    ]
    return replace(several[0], parts=tuple(parts), time=time, written=None)


def _has_repeats(time: Any) -> bool:
    return bool(pd.Index(time).has_duplicates)


def members_of(series: Series) -> dict[str, Series]:
    """Each member's series by its label. Anything but an ensemble is one member."""
    labels = series.member_labels
    if len(set(labels)) < 2 or not _has_repeats(series.time):
        return {"": series}
    return {
        label: replace(
            series,
            parts=tuple(part for part in series.parts if part.member == label),
            time=series.time[labels == label],
        )
        for label in dict.fromkeys(labels.tolist())
    }


def stacked_members(
    members: dict[str, xr.DataArray], series: Series, reading: Reading, *, keep_sites: bool = False
) -> xr.DataArray:
    """One member's maxima or series after the other, with the coordinate `member`.

    Each has all the sites of `series`. Maxima keep their times, so that a trend is that of all
    members. The steps of a series must differ, so they are labelled as in "r2 2001-07-14", and its
    years are numbered from 1.
    """
    arrays = list(members.values())
    name = arrays[0].name
    require_room(series.source, sum(map(len, arrays)), len(series.sites))
    member = np.repeat(list(members), [len(array) for array in arrays])
    time = np.concatenate([array["time"].values for array in arrays])
    values = np.concatenate([array.values for array in arrays])
    sites = series.sites
    if not keep_sites:
        has_values = ~np.isnan(np.fmax.reduce(values))
        keep = usable_sites(has_values, sites, "with no value", series.source, reading)
        values, sites = values[:, keep], sites[keep]
    coords = {"member": ("time", member)}
    if name == "series":
        years = np.concatenate([array["year"].values for array in arrays])
        starts = np.append(True, (np.diff(years) != 0) | (member[1:] != member[:-1]))
        coords["year"] = ("time", np.cumsum(starts))
        time = np.array([f"{own} {time_label(at)}" for own, at in zip(member, time, strict=True)])
    reading.note(
        f"The {len(members)} members of the ensemble ({list_some(members)}) count as independent "
        f"records{', and their years are numbered from 1' * (name == 'series')}."
    )
    _check_independence(_yearly_changes(arrays[0]), _yearly_changes(arrays[1]), reading)
    stacked = labelled(values, time, with_checked_places(sites, reading), arrays[0].attrs)
    stacked = stacked.assign_coords(coords).rename(name)
    return stacked if name == "series" else stacked.dropna("time", how="all")


def _yearly_changes(array: xr.DataArray) -> Floats:
    """How the maxima differ from a year before, which takes out the season and any trend."""
    values = array.values
    if array.name == "series":
        values = np.fmax.reduceat(values, np.unique(array["year"], return_index=True)[1])
    lag = {"month": 12, "season": 4}.get(array.attrs.get("block", ""), 1)
    return values[lag:] - values[:-lag]


def _check_independence(one: Floats, other: Floats, reading: Reading) -> None:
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
