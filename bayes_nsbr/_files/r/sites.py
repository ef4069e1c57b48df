"""The sites in an R file: a table of coordinates, or a vector for each."""

from collections import defaultdict

import pandas as pd

from bayes_nsbr._errors import InputError, list_some
from bayes_nsbr._files.names import (
    ELEVATIONS,
    TIME_ROLES,
    column_roles,
    key,
    lists_sites,
    pair_in,
    role_of,
)
from bayes_nsbr._files.options import Reading, flag
from bayes_nsbr._files.r.objects import Item, read_items
from bayes_nsbr._files.tables.frames import cell_text, frame_table
from bayes_nsbr._files.tables.table import Table

_AUTHORS_SITES = "S"
_SITE_TABLES = ("s", "coord", "coords", "coordinates", "loc", "locs", "locations", "sites", "xy")


def r_sites(content: bytes, source: str, reading: Reading) -> Table:
    """The one table of sites in an R file that is given as the sites file."""
    items, _ = read_items(content, source, reading)
    found = site_lists(items, reading) or [item for item in items if item.value.ndim == 2]
    if len(found) != 1:
        names = list_some(item.name for item in found) or "none"
        raise InputError(
            f"{source} needs one table of sites, but has {names}. In R, save that table alone "
            "with saveRDS."
        )
    return sites_as_table(found[0], source, reading)


def site_lists(items: list[Item], reading: Reading) -> list[Item]:
    """The tables of coordinates, and one made from each pair of vectors such as lon and lat."""
    found = [item for item in items if item.value.ndim == 2 and _has_places(item, reading)]
    found.sort(key=lambda item: item.own_name != _AUTHORS_SITES)
    groups = defaultdict(list)
    for item in items:
        if item.value.ndim == 1:
            groups[item.parent, len(item.value)].append(item)
    for group in groups.values():
        roles = _roles([item.own_name for item in group], reading)
        if pair := pair_in(roles):
            both = [group[roles[role]] for role in pair]
            frame = pd.DataFrame({item.own_name: item.value.to_numpy() for item in both})
            name = f"{both[0].name} and {both[1].own_name}"
            warnings = both[0].warnings + both[1].warnings
            found.append(Item(name, frame.set_axis(both[0].value.index), warnings=warnings))
    return found


def _roles(names: list[str], reading: Reading) -> dict[str, int]:
    """Roles by a trial that leaves no trace in the reading."""
    try:
        return column_roles(names, "", Reading(dict(reading.options)))
    except InputError:
        return {}


def _has_places(item: Item, reading: Reading) -> bool:
    names = [cell_text(column) for column in item.value.columns]
    roles = _roles(names, reading)
    if item.is_timed or {*TIME_ROLES} & {*roles}:
        return False
    if pair := pair_in(roles):
        return lists_sites([*pair, *names])
    return len(names) >= 2 and (item.own_name.lower() in _SITE_TABLES or lists_sites(names))


def sites_as_table(item: Item, source: str, reading: Reading) -> Table:
    """`item` as a table of sites. Its row names are the ids, unless a column is."""
    frame = item.use(source, reading)
    source = f"{source}, {item.name!r}"
    names = [cell_text(column) for column in frame.columns]
    if pair_in(_roles(names, reading)) is None and not lists_sites(names):
        numeric = [i for i, dtype in enumerate(frame.dtypes) if dtype.kind in "fiu"]
        numeric = [i for i in numeric if role_of(names[i]) != "site"]
        numeric = [i for i in numeric if key(names[i]) not in ELEVATIONS]
        if len(numeric) >= 2:
            names[numeric[0]], names[numeric[1]] = "x", "y"
            reading.note(
                f"{source}: its first two columns of numbers are called x and y here; if they are "
                f"degrees, use {flag('columns', {'lon': 'x', 'lat': 'y'})}."
            )
    return frame_table(frame.set_axis(names, axis=1), source)
