"""The series in an R file: a matrix with its sites and times beside it, or a data frame."""

import re
from dataclasses import replace
from typing import Any

import pandas as pd

from bayes_nsbr._errors import InputError, list_some
from bayes_nsbr._files.dates import read_times
from bayes_nsbr._files.names import TIME_ROLES, column_roles, extra_name, find, key, role_of
from bayes_nsbr._files.options import Reading, flag
from bayes_nsbr._files.r.lists import joined_by_site
from bayes_nsbr._files.r.objects import Item, read_items, require_converted
from bayes_nsbr._files.r.sites import site_lists, sites_as_table
from bayes_nsbr._files.series import Series, time_label
from bayes_nsbr._files.tables.frames import cell_text, frame_table
from bayes_nsbr._files.tables.layouts import table_series
from bayes_nsbr._files.tables.sites import join_sites, match_ids, read_sites
from bayes_nsbr._files.tables.time_columns import row_times, time_columns

_AUTHORS_MATRIX = "Z.max"


def r_series(content: bytes, source: str, listed: list[str], reading: Reading) -> Series:
    """The series in an R file. `listed` holds the ids of a separate sites file, if any."""
    items, failures = read_items(content, source, reading)
    places = site_lists(items, reading)
    items = joined_by_site(items, places, listed)
    chosen, is_column = _values(items, places, failures, source, reading)
    reading.note(f"{source}: R data, values from {chosen.name!r}.")
    if failures:
        reading.alert(f"{source}: could not read {_reasons(failures)}.")
    frame = chosen.use(source, reading)
    place = _place(chosen, places, source, reading)
    if failures and place is None and not listed and not _is_table(chosen):
        raise InputError(
            f"{source} has no table of sites that can be read. It has {_reasons(failures)}. Save "
            f"a data frame with the columns lon and lat in it, or give {flag('sites')}."
        )
    sites = None if place is None else read_sites(sites_as_table(place, source, reading), reading)
    listing = repr(place.name) if place else ""
    if _is_table(chosen):
        with reading.without("variable", not is_column):
            series = table_series(frame_table(frame, source), listed or _ids(sites), reading)
        if sites is None:
            return series
        return replace(series, sites=join_sites(series.sites, sites, source, listing, reading))

    vectors = [item for item in items if item.value.ndim == 1]
    vectors = [item for item in vectors if item.parent in (chosen.parent, (place or chosen).parent)]
    matrix = _times_by_sites(chosen, sites, listed, source, reading)
    reading.note(f"{source}: {chosen.name!r} has {matrix.shape[1]} sites and {len(matrix)} times.")
    time, timing = _times(matrix, chosen, vectors, source, reading)
    if (repeated := pd.Index(time).duplicated()).any():
        reading.alert(
            f"{chosen.name!r} has several rows for some times, such as "
            f"{time_label(time[repeated.argmax()])}. If they are days, give each its own date."
        )
    along = [v for v in vectors if len(v.value) == matrix.shape[1] and v.name not in timing]
    own = _sites(matrix, sites, along, source, listing, reading)
    numbers = [str(i) for i in range(len(own))]
    if list(own.index) == numbers and len(listed) == len(own) and {*listed} != {*numbers}:
        reading.alert(f"{chosen.name!r} has no site ids, and was matched with the sites in order.")
        own = own.set_axis(pd.Index(listed, dtype=object))
    try:
        values = matrix.astype(float).to_numpy()
    except (TypeError, ValueError):
        raise InputError(
            f"{source}: {chosen.name!r} does not hold only numbers. If a column gives the sites or "
            f"the times, name it, as in {flag('columns', {'time': 'NAME'})}."
        ) from None
    return Series.of_matrix(source, values, time, own)


def _reasons(failures: dict[str, str]) -> str:
    return list_some(f"{name!r} ({reason})" for name, reason in failures.items())


def _is_table(item: Item) -> bool:
    """Whether columns of `item` give its sites or times, so that it is read like any table."""
    names = [cell_text(name) for name in item.value.columns]
    roles = {"date" if key(name) == "peakdt" else role_of(name) for name in names} - {None}
    is_known = bool(roles if item.is_frame else roles & {*TIME_ROLES}) and not item.is_timed
    return is_known or item.has_roles


def _values(
    items: list[Item], places: list[Item], failures: dict[str, str], source: str, reading: Reading
) -> tuple[Item, bool]:
    """The item that holds the values, and whether `variable` names a column of it."""
    taken = {place.name for place in places}
    tables = [_with_roles(i, reading) for i in items if i.value.ndim == 2 and i.name not in taken]
    wanted = reading.get("variable")
    is_column = False
    if wanted is not None:
        require_converted(wanted, failures, source)
        for names in ([item.name for item in tables], [item.own_name for item in tables]):
            if (position := find(wanted, names)) is not None and names.count(names[position]) == 1:
                return tables[position], False
        names = [item.name for item in tables]
        is_column = True
        tables = [item for item in tables if _is_table(item)]
        having = [t for t in tables if find(wanted, [str(c) for c in t.value.columns]) is not None]
        if not (tables := having or tables):
            raise InputError(f"{source} has no matrix {wanted!r}. It has {list_some(names, 20)}.")
    sizes = {len(place.value) for place in places}
    fitting = [item for item in tables if _is_table(item) or sizes & {*item.value.shape}]
    choice = [item for item in tables if item.name == _AUTHORS_MATRIX] or fitting or tables
    if not choice:
        unread = f" It has {_reasons(failures)}." if failures else ""
        raise InputError(
            f"{source} has no matrix or data frame of values.{unread} Save a matrix (times x "
            "sites) in it, and a data frame with the columns lon and lat."
        )
    if len(choice) > 1:
        raise InputError(
            f"{source} has several matrices: {list_some((item.name for item in choice), 20)}. "
            f"Choose one, as in {flag('variable', choice[0].name)}."
        )
    if others := [item.name for item in tables if item is not choice[0]]:
        reading.note(f"{source}: matrices not used: {list_some(others, 20)}.")
    return choice[0], is_column


def _with_roles(item: Item, reading: Reading) -> Item:
    """`item`, with a column that the user names, or an unnamed column of dates, as its time."""
    if not item.is_frame or _is_table(item):
        return item
    names = [cell_text(name) for name in item.value.columns]
    dated = [i for i, dtype in enumerate(item.value.dtypes) if dtype.kind == "M"][:1]
    for role, wanted in reading.options.get("columns", {}).items():
        if role in ("site", "time") and find(wanted, names) is not None:
            return replace(item, has_roles=True)
    names = ["date" if i in dated else name for i, name in enumerate(names)]
    return replace(item, value=item.value.set_axis(names, axis=1))


def _place(chosen: Item, places: list[Item], source: str, reading: Reading) -> Item | None:
    """The list of sites that goes with the values: in the same list, and of the right length."""
    if _is_table(chosen) and {"lon", "x"} & {role_of(name) for name in chosen.value.columns}:
        places = [place for place in places if "site" in map(role_of, place.value.columns)]
    places = [place for place in places if len(place.value) in chosen.value.shape] or places
    places = [place for place in places if place.parent == chosen.parent] or places
    if len(places) > 1:
        tell = reading.note if places[0].name == "S" else reading.alert
        tell(
            f"{source}: of {list_some(repr(place.name) for place in places)}, the first gives the "
            f"coordinates; {flag('sites')} would replace them."
        )
    return places[0] if places else None


def _ids(sites: pd.DataFrame | None) -> list[str]:
    return [] if sites is None or isinstance(sites.index, pd.RangeIndex) else list(sites.index)


def _labels(index: pd.Index) -> list[str]:
    """The names along an axis, unless R only numbered it."""
    labels = [] if isinstance(index, pd.RangeIndex) else [cell_text(name) for name in index]
    return [] if all(name in (f"V{i}", f"X{i}") for i, name in enumerate(labels, 1)) else labels


def _are_times(labels: list[str]) -> bool:
    return bool(labels) and all(re.fullmatch(r"X?(1[6-9]|2[0-2])\d\d(\D.*)?", t) for t in labels)


def _times_by_sites(
    item: Item,
    sites: pd.DataFrame | None,
    listed: list[str],
    source: str,
    reading: Reading,
) -> pd.DataFrame:
    """The matrix with a row for each time. Its class and names tell, and only then its size."""
    matrix = item.value
    known = _ids(sites) or listed
    rows, columns = _labels(matrix.index), _labels(matrix.columns)
    by_row, by_column = (sum(i >= 0 for i in match_ids(own, known)[0]) for own in (rows, columns))
    if item.is_timed or by_column > max(by_row, len(columns) / 2):
        return matrix
    if by_row > len(rows) / 2 and not (_are_times(rows) and not _are_times(columns)):
        return matrix.T
    n_sites = len(listed) if sites is None else len(sites)
    if n_sites not in matrix.shape and not listed:
        found = "there is none" if sites is None else f"it has {n_sites} rows"
        raise InputError(
            f"{source}: {item.name!r} is {matrix.shape[0]} x {matrix.shape[1]} and needs a table S "
            f"with a row of coordinates for each site, but {found}. Add it, or give "
            f"{flag('sites')} a table with the columns site, and lon and lat or x and y."
        )
    if matrix.shape != (n_sites, n_sites):
        return matrix.T if len(matrix) == n_sites else matrix
    if _are_times(rows) != _are_times(columns):
        return matrix if _are_times(rows) else matrix.T
    if item.name == _AUTHORS_MATRIX:
        return matrix.T
    reading.alert(f"{item.name!r} is square, and its columns were taken for the sites.")
    return matrix


def _times(
    matrix: pd.DataFrame, item: Item, vectors: list[Item], source: str, reading: Reading
) -> tuple[Any, list[str]]:
    """Each row's time, from the index or from vectors such as `year`, and those vectors' names."""
    if matrix.index.dtype.kind == "M" and not matrix.index.hasnans:
        return matrix.index.to_numpy(), []
    labels = _labels(matrix.index)
    along = [v for v in vectors if len(v.value) == len(matrix) and not item.is_timed]
    names = ["date" if v.value.dtype.kind == "M" else v.own_name for v in along]
    if "time" in reading.options.get("columns", {}):
        names = [v.own_name for v in along]
    timing = [i for i, name in enumerate(names) if _gives_time(name, reading)]
    if timing and not _are_times(labels):
        columns = [along[i].use(source, reading).reset_index(drop=True) for i in timing]
        frame = pd.concat(columns, axis=1).set_axis([names[i] for i in timing], axis=1)
        table = frame_table(frame, source)
        if clock := time_columns(table, column_roles(table.names, source, reading)):
            used = [along[timing[i]].name for i in clock.values()]
            reading.note(f"{source}: time from {list_some(map(repr, used))}.")
            return row_times(table, clock, reading), used
    if _are_times(labels):
        labels = [text.removeprefix("X") for text in labels]
    elif not labels:
        reading.note(f"{source}: no times, so the rows are numbered.")
        labels = [str(i) for i in range(len(matrix))]
    return read_times(labels, lambda i: f"{source}, {item.name!r}, time {i + 1}", reading), []


def _gives_time(name: str, reading: Reading) -> bool:
    wanted = reading.options.get("columns", {}).get("time")
    return role_of(name) in TIME_ROLES if wanted is None else find(wanted, [name]) is not None


def _sites(
    matrix: pd.DataFrame,
    sites: pd.DataFrame | None,
    vectors: list[Item],
    source: str,
    listing: str,
    reading: Reading,
) -> pd.DataFrame:
    """A row for each column of `matrix`, with its coordinates and the `vectors` as columns."""
    ids = _labels(matrix.columns)
    known = _ids(sites)
    roles = column_roles([v.own_name for v in vectors], source, reading)
    given = []
    if "site" in roles:
        given = [cell_text(name) for name in vectors[roles["site"]].use(source, reading)]
        if len(set(given)) < len(given) or (known and "name" in vectors[roles["site"]].own_name):
            given = []
        elif not ids:
            ids = given
        elif not known and sites is not None and sorted(given) == sorted(ids):
            sites = sites.set_axis(pd.Index(given, dtype=object))
            known = given
    if len(set(ids)) < len(ids):
        twice = ids[int(pd.Index(ids).duplicated().argmax())]
        raise InputError(f"{source} has site {twice} twice. Give each site its own id.")
    own = pd.DataFrame(index=pd.Index(ids or map(str, range(matrix.shape[1])), dtype=object))
    positions = match_ids(ids, known)[0]
    is_reordered = max(positions, default=-1) >= 0 and positions != list(range(len(ids)))
    if sites is not None and max(positions, default=-1) >= 0:
        own = join_sites(own, sites, source, listing, reading)
    elif sites is not None:
        if len(sites) != len(own):
            raise InputError(
                f"{source} has values for {len(own)} sites, but {listing} has {len(sites)} rows "
                "and none of their ids. Give it a row for each site."
            )
        numbers = [str(i + 1) for i in range(len(ids))]
        if ids and (known or (ids != numbers and sorted(ids) == sorted(numbers))):
            reading.alert(f"The values and {listing} share no ids, and were matched in order.")
        keeps_own = not known or (bool(given) and ids == given)
        own = sites.set_axis(own.index) if keeps_own else sites
    used = {vectors[i].name for role, i in roles.items() if role not in TIME_ROLES}
    if "site" in roles and not (given and sorted(given) == sorted(ids)):
        used.remove(vectors[roles["site"]].name)
    for vector in (v for v in vectors if v.name not in used):
        column = vector.use(source, reading)
        if sorted(_labels(column.index)) == sorted(own.index):
            column = column.set_axis(_labels(column.index)).loc[own.index]
        elif is_reordered:
            reading.alert(f"{vector.name!r} was left out: the file lists its sites in two orders.")
            continue
        kind = float if column.dtype.kind in "fiub" else str
        own[extra_name(vector.own_name, list(own.columns))] = column.to_numpy().astype(kind)
    return own
