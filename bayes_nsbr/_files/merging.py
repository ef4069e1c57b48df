"""One series from those of several files, which may split it by time, by site or both."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import cftime
import numpy as np
import pandas as pd

from bayes_nsbr._errors import InputError
from bayes_nsbr._files import limits
from bayes_nsbr._files.names import pair_in
from bayes_nsbr._files.options import Reading, flag
from bayes_nsbr._files.series import Series, spread, time_label

_GREGORIAN = ("standard", "gregorian", "proleptic_gregorian")


def merged(several: Sequence[Series], source: str, reading: Reading) -> Series:
    """Files of the same sites stay on disk. Others are loaded, and matched by site id."""
    first = several[0]
    for series in several[1:]:
        _require_alike(first, series)
    times = _in_one_calendar(several)
    time = np.concatenate(times)
    limits.require_within(source, len(time), limits.TIME_STEPS, "time steps")
    if all(have_same_sites(first, series) and not series.tabular for series in several):
        members = np.concatenate([series.member_labels for series in several])
        if (repeated := pd.DataFrame({"member": members, "time": time}).duplicated()).any():
            twice = time[repeated.argmax()]
            a, b, *_ = (s.source for s, own in zip(several, times, strict=True) if twice in own)
            raise InputError(
                f"{a} and {b} both have the time {time_label(twice)}. Remove the overlap. If they "
                "are members of an ensemble, give each a coordinate `member`, as with xarray's "
                "`expand_dims(member=['r1'])`."
            )
        parts = tuple(part for series in several for part in series.parts)
        return replace(first, source=source, parts=parts, time=time)

    sizes = [series.size for series in several]
    limits.require_within(source, sum(sizes), limits.VALUES_IN_MEMORY, "values")
    sites = _all_sites(several)
    positions = [sites.index.get_indexer(series.sites.index) for series in several]
    ends = np.cumsum(sizes)
    values, time = spread(
        source,
        np.concatenate([series.load(reading).ravel() for series in several]),
        np.concatenate([np.repeat(t, len(p)) for t, p in zip(times, positions, strict=True)]),
        np.concatenate([np.tile(p, len(t)) for t, p in zip(times, positions, strict=True)]),
        sites.index,
        lambda i: several[int(np.searchsorted(ends, i, side="right"))].source,
        reading,
    )
    whole = Series.of_matrix(source, values, time, sites)
    return replace(whole, attrs=first.attrs, name=first.name, statistic=first.statistic)


def have_same_sites(one: Series, other: Series) -> bool:
    """Whether two series have the same ids at the same places, in the same order."""
    pair = list(pair_in(list(one.sites.columns)) or ())
    return one.sites is other.sites or (
        one.sites.index.equals(other.sites.index)
        and pair == list(pair_in(list(other.sites.columns)) or ())
        and np.allclose(one.sites[pair], other.sites[pair], rtol=1e-6, equal_nan=True)
    )


def _require_alike(first: Series, other: Series) -> None:
    aspects = [
        ("variable", first.name, other.name),
        ("cell_methods", first.statistic, other.statistic),
        ("coordinates", pair_in(list(first.sites.columns)), pair_in(list(other.sites.columns))),
        *(
            (name, first.attrs.get(name), other.attrs.get(name))
            for name in first.attrs | other.attrs
        ),
    ]
    for what, ours, theirs in aspects:
        if ours != theirs:
            raise InputError(
                f"{first.source} and {other.source} differ in their {what}: {ours!r} and "
                f"{theirs!r}. Name only files that belong together."
            )


def _in_one_calendar(several: Sequence[Series]) -> list[Any]:
    """Each series' times. Gregorian dates beyond NumPy's range make cftime dates of all."""
    words = {"M": "dates", "i": "years or numbers", "U": "labels"}
    kinds = [words.get(s.time.dtype.kind) or s.time[0].calendar for s in several]
    families = ["dates" if kind in _GREGORIAN else kind for kind in kinds]
    for series, family in zip(several, families, strict=True):
        if family != families[0]:
            raise InputError(
                f"{several[0].source} and {series.source} differ in their times: {families[0]} "
                f"and {family}. Name only files that belong together."
            )
    if len(set(kinds)) == 1:
        return [series.time for series in several]

    def converted(time: Any) -> Any:
        stamps = time.astype("datetime64[s]").tolist() if time.dtype.kind == "M" else time
        fields = (stamp.timetuple()[:6] for stamp in stamps)
        return np.array([cftime.DatetimeProlepticGregorian(*own) for own in fields])

    return [converted(series.time) for series in several]


def _all_sites(several: Sequence[Series]) -> pd.DataFrame:
    sites = pd.concat([series.sites for series in several])
    owner = np.repeat([s.source for s in several], [len(s.sites) for s in several])
    distinct = sites[~sites.index.duplicated()]
    if pair := list(pair_in(list(sites.columns)) or ()):
        same = np.isclose(sites[pair], distinct.loc[sites.index, pair], rtol=1e-6, equal_nan=True)
        if not same.all():
            row = int(same.all(axis=1).argmin())
            before = owner[(sites.index == sites.index[row]).argmax()]
            raise InputError(
                f"Site {sites.index[row]} is at one place in {before} and at another in "
                f"{owner[row]}. Give stations ids of their own, with "
                f"{flag('columns', {'site': 'NAME'})}, or join grids with xarray first."
            )
    return distinct
