"""The climate that a question is about: what `time=` means, in one place."""

from __future__ import annotations

import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_nsbr._errors import DataWarning, InputError, list_some
from bayes_nsbr._margins.arguments import flat_labels
from bayes_nsbr._margins.parametric.design import BLOCKS_A_YEAR, Columns, elapsed, is_dated
from bayes_nsbr._types import Floats, Ints

_DATE = re.compile(r"(\d{4})(-\d.*)?")


@dataclass(frozen=True, eq=False)
class Climate:
    """Some blocks, over which a chance is averaged and which a simulation takes in turn.

    Each is one of the record's, at `rows`. It may be moved to another time, where it keeps its
    place in the year, and it may have other values of the covariates.
    """

    rows: Ints
    moved: Floats  # by how much, in the units of `elapsed`
    label: str
    covariates: Mapping[str, float] = field(default_factory=dict)  # those that were given
    notes: tuple[str, ...] = ()  # how far it lies beyond the record
    season: int | None = None  # the one whose dependence is meant, as a place in SEASONS

    @classmethod
    def of_record(cls, maxima: xr.DataArray, rows: Ints | None = None) -> Climate:
        """The blocks at `rows`, or all."""
        rows = np.arange(maxima.sizes["time"]) if rows is None else rows
        return cls(rows, np.zeros(len(rows)), _span(maxima, rows))

    @classmethod
    def named(cls, maxima: xr.DataArray, time: Any, recorded: Columns, varies: bool) -> Climate:
        """From the argument `time`: labels, or a dict of covariates' values and any "time".

        `recorded` holds the covariates that the fit knows, by block. Unless the fit `varies` with
        time in some way, only the record's own blocks have a meaning.
        """
        given = dict(time) if isinstance(time, Mapping) else {"time": time}
        labels = given.pop("time", None)
        values = _checked_values(given, recorded)
        climate = cls.of_record(maxima) if labels is None else _at_times(maxima, labels, varies)
        unknown = [name for name in recorded if name not in values]
        if climate.moved.any() and unknown:
            raise InputError(
                f"The record does not say what {list_some(unknown)} is in {climate.label}. Give "
                f"its value, as in time={{{unknown[0]!r}: 1.5}}, with any time under 'time'."
            )
        if not values:
            return climate
        label = ", ".join(f"{name} = {value:g}" for name, value in values.items())
        notes = [_beyond_range(name, value, recorded[name]) for name, value in values.items()]
        return replace(
            climate,
            label=label if labels is None else f"{climate.label}, with {label}",
            covariates=values,
            notes=(*climate.notes, *filter(None, notes)),
        )

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def is_recorded(self) -> bool:
        """Whether its blocks are the record's own, as they were."""
        return not (self.moved.any() or self.covariates)

    def times(self, maxima: xr.DataArray) -> Floats:
        """Each block's time, as from `elapsed`."""
        return elapsed(maxima)[self.rows] + self.moved

    def values(self, name: str, recorded: Floats) -> Floats:
        """Each block's value of a covariate, which has the values `recorded` in the record."""
        if name in self.covariates:
            return np.full(len(self), self.covariates[name])
        return recorded[self.rows]

    def warn(self, stacklevel: int) -> None:
        """Say how far it lies beyond the record. `stacklevel` counts from the caller."""
        for note in self.notes:
            warnings.warn(note, DataWarning, stacklevel=stacklevel + 1)


def _checked_values(given: dict[Any, Any], recorded: Columns) -> dict[str, float]:
    """The one check of the covariates' names."""
    values = {}
    for name, value in given.items():
        if name not in recorded:
            known = f"It has {list_some(recorded)}." if recorded else "It has none."
            raise InputError(f"time names {name!r}, which is no covariate of this fit. {known}")
        if isinstance(value, xr.DataArray | np.ndarray) and value.size == 1:
            value = value.item()
        if not isinstance(value, Real) or not np.isfinite(float(value)):
            raise InputError(f"In time, {name!r} must be one number, not {value!r}.")
        if np.isnan(recorded[name]).any():
            raise InputError(
                f"This fit was saved without the values of {name!r}. Name a time of the record, or "
                "fit it again."
            )
        values[name] = float(value)
    return values


def _beyond_range(name: str, value: float, recorded: Floats) -> str:
    low, high = recorded.min(), recorded.max()
    distance = max(low - value, value - high)
    if distance <= 1e-9 * (high - low):
        return ""
    return (
        f"{name} = {value:g} lies {distance:.3g} beyond the record, in which it runs from "
        f"{low:.3g} to {high:.3g}. The fitted change is carried on, and the intervals assume that "
        "it holds there."
    )


def _at_times(maxima: xr.DataArray, time: Any, varies: bool) -> Climate:
    labels = flat_labels("time", time)
    rows = rows_in_record(maxima, labels)
    if rows is not None:
        return Climate.of_record(maxima, rows)
    texts = [str(label).removesuffix(" 00:00:00") for label in _plain(labels)]
    found = [_blocks_at(maxima, text) for text in texts] if varies else []
    known = [blocks for blocks in found if blocks is not None]
    if not known or len(known) < len(labels):
        raise unknown_times(maxima, labels)
    rows, moved = (np.concatenate(part) for part in zip(*known, strict=True))
    climate = Climate(rows, moved, list_some(texts, 3))
    return replace(climate, notes=_beyond_record(maxima, climate))


def _plain(labels: Any) -> Any:
    """numpy's dates print with nanoseconds, and pandas' do not."""
    return pd.DatetimeIndex(labels) if labels.dtype.kind == "M" else labels


def rows_in_record(maxima: xr.DataArray, labels: Any) -> Ints | None:
    """Positions of time labels, if all are the record's. "2001" means all blocks of that year."""
    index = maxima.indexes["time"]
    if labels.dtype.kind == "U" and index.dtype.kind in "iu":
        index = index.astype(str)
    try:
        rows = index.get_indexer(labels) if labels.dtype.kind != "U" else np.array([-1])
        if (rows < 0).any():
            every = np.arange(len(index))
            each = [np.atleast_1d(every[index.get_loc(label)]) for label in labels.tolist()]
            return np.hstack(each) if all(map(len, each)) else None
    except (KeyError, TypeError, ValueError, OverflowError, pd.errors.InvalidIndexError):
        return None
    return rows if len(rows) else None


def unknown_times(maxima: xr.DataArray, labels: Any) -> InputError:
    index = maxima.indexes["time"]
    return InputError(
        f"The time labels {list_some(labels, 3)} are not all blocks of the record, which runs from "
        f"{index[0]} to {index[-1]}. Name its blocks with time=. A fit that changes with time also "
        "takes other times of that form."
    )


def _blocks_at(maxima: xr.DataArray, text: str) -> tuple[Ints, Floats] | None:
    """The rows that stand for one time, and how far they move. None if the text is no time."""
    date = _DATE.fullmatch(text)
    if is_dated(maxima):
        return None if date is None else _dated_blocks(maxima, int(date[1]), date[2] or "")
    if maxima["time"].dtype.kind not in "iuf":
        return None
    is_yearly = maxima.attrs.get("block") == "year"
    try:
        time = float(date[1] if date and is_yearly else text)
    except ValueError:
        return None
    if not np.isfinite(time):
        return None
    moves = time - elapsed(maxima)
    per_year = BLOCKS_A_YEAR.get(maxima.attrs.get("block", ""))
    rows = np.arange(len(moves)) if per_year is None else np.flatnonzero(moves % per_year == 0)
    if not len(rows):
        return None
    nearest = rows[[np.abs(moves[rows]).argmin()]]
    return nearest, moves[nearest]


def _dated_blocks(maxima: xr.DataArray, year: int, rest: str) -> tuple[Ints, Floats] | None:
    """The blocks of that date, or else of the same date in the nearest year that has them all."""
    years = np.unique(maxima["time"].dt.year.values)
    best = None
    for other in years[np.argsort(np.abs(years - year), kind="stable")]:
        rows = rows_in_record(maxima, np.array([f"{other:04d}{rest}"]))
        if rows is not None and (best is None or len(rows) > len(best[0])):
            best = rows, np.full(len(rows), float(year - other))
            if other == year:
                break
    return best


def counts_years(maxima: xr.DataArray) -> bool:
    """Whether `elapsed` is in years."""
    return is_dated(maxima) or maxima.attrs.get("block") == "year"


def _beyond_record(maxima: xr.DataArray, climate: Climate) -> tuple[str, ...]:
    record = elapsed(maxima)
    times = climate.times(maxima)
    distance = round(float(max(record.min() - times.min(), times.max() - record.max())), 1)
    if distance <= 0:
        return ()
    unit = ("year" if counts_years(maxima) else "time unit") + "s" * (distance != 1)
    whole = Climate.of_record(maxima).label
    return (
        f"The climate of {climate.label} lies {distance:,g} {unit} beyond the record, {whole}. The "
        "fitted change is carried on, and the intervals assume that it holds there.",
    )


def _span(maxima: xr.DataArray, rows: Ints) -> str:
    """Blocks of the record in words, such as "2015" or "1911 to 2010"."""
    rows = np.unique(rows)
    named = rows if len(rows) <= 3 or np.ptp(rows) >= len(rows) else rows[[0, -1]]
    length = {"year": 4, "month": 7, "season": 7}.get(maxima.attrs.get("block", ""), 10)
    texts = [str(label) for label in maxima.indexes["time"][named]]
    texts = [text[:length] for text in texts] if is_dated(maxima) else texts
    return list_some(texts, 3) if len(named) == len(rows) else " to ".join(texts)
