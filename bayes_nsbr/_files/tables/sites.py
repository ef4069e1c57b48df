"""Tables of sites: reading them, matching them with the data, and checking coordinates."""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from bayes_nsbr._errors import InputError, list_some
from bayes_nsbr._files.names import column_roles, extra_name, pair_in
from bayes_nsbr._files.options import Reading, count, flag
from bayes_nsbr._files.tables.numbers import read_extra, read_numbers
from bayes_nsbr._files.tables.table import Table


def read_sites(table: Table, reading: Reading) -> pd.DataFrame:
    """A sites table, indexed by id. Without a column of ids its index is a RangeIndex."""
    roles = column_roles(table.names, table.source, reading)
    pair = pair_in(roles)
    if pair is None:
        raise InputError(
            f"{table.source} has no coordinates among its columns {list_some(table.names, 12)}. "
            f"Call them lon and lat, or x and y, or name them with "
            f"{flag('columns', {'lon': 'A', 'lat': 'B'})}."
        )
    if table.names[0] == "" and ("site" not in roles or not table.codes[:, roles["site"]].all()):
        roles["site"] = 0
    extras = [i for i, name in enumerate(table.names) if name and i != roles.get("site")]
    sites = site_columns(table, roles, extras, reading)
    if "site" in roles:
        sites.index = pd.Index(site_ids(table, roles["site"]), dtype=object)
        distinct = ~sites.reset_index().duplicated().to_numpy()
        repeated = np.flatnonzero(sites.index.duplicated() & distinct)
        if len(repeated):
            raise InputError(
                f"{table.where(repeated[0])}: site {sites.index[repeated[0]]} is listed a second "
                "time, with other details. Keep one row for each site."
            )
        sites = sites[distinct]
    parts = [
        f"{role} from {table.names[roles[role]] or 'row names'!r}"
        for role in ("site", *pair)
        if role in roles
    ]
    reading.note(f"{table.source}: {count(len(sites), 'site')}, {', '.join(parts)}.")
    return sites


def site_ids(table: Table, column: int) -> np.ndarray:
    """Each row's site id."""
    empty = np.flatnonzero(table.codes[:, column] == 0)
    if len(empty):
        raise InputError(f"{table.where(empty[0], column)} is empty. Every row needs its site.")
    return table.words[table.codes[:, column]]


def site_columns(
    table: Table, roles: dict[str, int], extras: Sequence[int], reading: Reading
) -> pd.DataFrame:
    """The coordinates and the `extras` of a table that has a row for each site."""
    columns = {}
    pair = pair_in(roles) or ()
    for role in pair:
        columns[role] = read_numbers(table, [roles[role]], reading, role=role)[:, 0]
    for column in extras:
        if column not in [roles[role] for role in pair] and table.codes[:, column].any():
            columns[extra_name(table.names[column], columns)] = read_extra(table, column, reading)
    return pd.DataFrame(columns, index=pd.RangeIndex(len(table.codes)))


def _without_zeros(name: str) -> str:
    return name.casefold().removesuffix(".0").lstrip("0")


def _as_r_name(name: str) -> str:
    """What is left of an id that R may have turned into a column name: 01-A becomes X01.A."""
    if re.fullmatch(r"X?\d(\.\d+)?e[+.]\d\d", name):  # R writes 100000 as 1e+05.
        return f"{float(name.removeprefix('X').replace('e.', 'e')):.0f}"
    text = "".join(mark if mark.isalnum() else "." for mark in name.casefold())
    return text[1:] if text[:1] in ("x", "v") and text[1:2].isdigit() else text


_LOOSER: dict[str, Callable[[str], str]] = {
    "letter case": str.casefold,
    "leading zeros": _without_zeros,
    "R's changes to column names": _as_r_name,
    "the publisher's prefix": lambda name: re.sub("^(GHCND:|USGS-)", "", name),
}


def match_ids(ids: Sequence[str], listed: Sequence[str]) -> tuple[list[int], dict[int, str]]:
    """Each id's position in `listed` or -1, and what was ignored for the inexact matches."""
    exact = {name: i for i, name in enumerate(listed)}
    positions = [exact.get(name, -1) for name in ids]
    ignored = {}
    for what, loosen in _LOOSER.items():
        if -1 not in positions:
            break
        ours: dict[str, list[int]] = defaultdict(list)
        theirs: dict[str, list[int]] = defaultdict(list)
        for groups, names in ((ours, ids), (theirs, listed)):
            for i, name in enumerate(names):
                groups[loosen(name)].append(i)
        taken = set(positions)
        for loose, (i, *more) in ours.items():
            found = theirs.get(loose, [])
            if positions[i] < 0 and not more and len(found) == 1 and found[0] not in taken:
                positions[i] = found[0]
                ignored[i] = what
    return positions, ignored


def join_sites(
    own: pd.DataFrame, listed: pd.DataFrame, source: str, listing: str, reading: Reading
) -> pd.DataFrame:
    """The data's sites, in their order, with the columns of the sites table `listed`."""
    ids = list(own.index)
    may_drop = reading.get("unlisted") == "drop"
    if isinstance(listed.index, pd.RangeIndex):
        if len(listed) != len(ids):
            raise InputError(
                f"{listing} has no column of site ids, and its {count(len(listed), 'row')} cannot "
                f"be matched in order with the {count(len(ids), 'site')} of {source}. Call the "
                f"column site, or name it with {flag('columns', {'site': 'NAME'})}."
            )
        _refuse_other_ids(ids, listed, listing)
        reading.alert(
            f"{listing} has no site ids, so its rows were matched with the data in order."
        )
        positions = list(range(len(ids)))
    else:
        positions, ignored = match_ids(ids, list(listed.index))
        unused = listed.index.delete([position for position in positions if position >= 0])
        unknown = [name for name, position in zip(ids, positions, strict=True) if position < 0]
        if unknown and may_drop and len(unknown) < len(ids):
            reading.note(f"Not listed in {listing}: {list_some(unknown, 1000)}.")
        elif unknown:
            _refuse_other_ids(ids, listed, listing)
            leave = f"leave it out with {flag('unlisted', 'drop')}"
            choose = f"name the column of ids with {flag('columns', {'site': 'NAME'})}"
            spare = f" It lists {list_some(unused)}, which the data lack." if len(unused) else ""
            raise InputError(
                f"Site ids do not match: {source} has {list_some(unknown)}, but {listing} does "
                f"not.{spare} Add each site there with the same id, "
                f"or {leave if len(unknown) < len(ids) else choose}."
            )
        if ignored:
            i = next(iter(ignored))
            reading.alert(
                f"{count(len(ignored), 'site id')} matched only when ignoring {ignored[i]}, "
                f"such as {ids[i]} with {listed.index[positions[i]]}."
            )
        for i, what in ignored.items():
            if what != "leading zeros" or not ids[i].startswith("0"):
                ids[i] = listed.index[positions[i]]
        if len(unused):
            reading.note(f"Listed in {listing} but not in the data: {list_some(unused, 1000)}.")
    # A site that is not listed gets no coordinates, for which it is dropped later.
    joined = listed.reset_index(drop=True).reindex(positions).set_axis(pd.Index(ids, dtype=object))
    if pair := pair_in(list(own.columns)):
        reading.note(f"The coordinates in {listing} replace those in {source}.")
        own = own.drop(columns=list(pair))
    return joined.assign(**{name: own[name].to_numpy() for name in own if name not in joined})


def _refuse_other_ids(ids: list[str], listed: pd.DataFrame, listing: str) -> None:
    for name in listed.columns.difference(["x", "y", "lon", "lat"]):
        if set(ids) <= set(listed[name].astype(str).str.removesuffix(".0")):
            raise InputError(
                f"{listing}: column {name!r} seems to hold the site ids. "
                f"If so, say {flag('columns', {'site': name})}."
            )


def check_degrees(
    lon: np.ndarray, lat: np.ndarray, ids: Sequence[str], cures: Sequence[str]
) -> None:
    """Refuse impossible degrees. `cures` are for swapped and for planar coordinates."""
    wrong = np.flatnonzero((np.abs(lat) > 90) | (np.abs(lon) > 360))
    if not len(wrong):
        return
    i = wrong[0]
    if np.abs(lon).max() <= 90 and np.abs(lat).max() <= 360:
        cause = f"Latitude and longitude look swapped: if so, {cures[0]}"
    else:
        cause = f"Correct it, or if the coordinates are planar, {cures[1]}"
    raise InputError(
        f"Site {ids[i]} has lon {lon[i]:g}, lat {lat[i]:g}, which is not on Earth. {cause}."
    )


def wrap_longitudes(lon: np.ndarray, reading: Reading) -> np.ndarray:
    """Longitudes from -180 to 180, unless that would cut the domain in two."""
    wrapped = np.where(lon > 180, lon - 360, lon)
    if lon.max() <= 180 or (np.ptp(wrapped) > np.ptp(lon) + 1e-6 and np.ptp(lon) < 330):
        return lon
    reading.note("Longitudes from 0 to 360 were moved to the range -180 to 180.")
    return wrapped
