"""The names that people give to columns, and the role that each one plays."""

import re
import unicodedata
from collections.abc import Collection, Sequence

from bayes_nsbr._errors import InputError
from bayes_nsbr._files.options import Reading, flag

_PLACES = ("site", "station", "stn", "sta", "gauge", "gage", "location", "cell", "point")
_IDS = ("id", "code", "no", "nr", "number", "num", "")

_DEGREES = (*_PLACES, "wgs84", "dec", "deg")


def _qualified(*words: str) -> str:
    """Names such as LONG_GAGE and site_lat."""
    return " ".join(f"{word}{other} {other}{word}" for word in words for other in _DEGREES)


# Within a role, an earlier name wins over a later one.
_SPELLINGS = {
    "site": "site "
    + " ".join(place + suffix for suffix in _IDS for place in _PLACES)
    + " stationsid stid monitoringlocationid climateid id code wmo wmoid sites stations "
    + " ".join(place + "name" for place in _PLACES)
    + " name estacion estacao stazione poste ids souid",
    "lon": "lon longitude long lng londd longdd londeg decimallongitude longitud lons navlon xlong "
    "declongva clon " + _qualified("lon", "longitude", "long", "lng"),
    "lat": "lat latitude latdd latdeg decimallatitude latitud lats navlat xlat declatva clat "
    + _qualified("lat", "latitude"),
    "x": "x easting eastings xcoord coordx utmx xkm xm",
    "y": "y northing northings ycoord coordy utmy ykm ym",
    "date": "date datetime timestamp dates validtime obsdate yyyymmdd yearmonth yyyymm datum fecha "
    "messdatum yearmonthday",
    "time": "time timeutc replicate rep block period",
    "year": "year yr yyyy years wateryear wy hydrologicalyear jahr annee ano anno jaar",
    "season": "season",
    "month": "month mon mo monat mois mes",
    "day": "day dd dy tag jour dia",
    "doy": "doy dayofyear yday julianday",
    "hour": "hour hr hh",
    "minute": "minute",
}
_NAMES = {role: spellings.split() for role, spellings in _SPELLINGS.items()}
_ROLES = {name: role for role, names in _NAMES.items() for name in names}
TIME_ROLES = ("date", "time", "year", "season", "month", "day", "doy", "hour", "minute")
ELEVATIONS = ("elevation", "elev", "altitude", "alt", "height")
PAIRS = (("lon", "lat"), ("x", "y"))
_BRACKETS = re.compile(r"\s*[(\[]([^)\]]*)[)\]]\s*$")


def key(name: object) -> str:
    """`name` without case, accents, punctuation or a unit in brackets."""
    text = _BRACKETS.sub("", unicodedata.normalize("NFKD", str(name)))
    return re.sub(r"[\W_]", "", text.casefold())


def unit_of(name: str) -> str | None:
    """The unit in a name such as "rain (mm)"."""
    match = _BRACKETS.search(name)
    return match[1].strip() if match else None


def role_of(name: object) -> str | None:
    """The role that a column of this name has, if any."""
    return _ROLES.get(key(name))


def find(wanted: object, names: Sequence[str]) -> int | None:
    """The position of the name that the user means by `wanted`."""
    if wanted in names:
        return names.index(str(wanted))
    close = [i for i, name in enumerate(names) if key(name) == key(wanted) != ""]
    return close[0] if len(close) == 1 else None


def column_roles(
    names: Sequence[str], source: str, reading: Reading, *, exclude: Collection[str] = ()
) -> dict[str, int]:
    """The position of the column for each role: the user's choice, or else by its name.

    At most one pair of coordinates gets its roles, and lon/lat goes before x/y.
    """
    roles = {}
    for role, wanted in reading.options.get("columns", {}).items():
        if (position := find(wanted, names)) is not None:
            roles[role] = position
            reading.used.add(f"columns.{role}")
    chosen = dict(roles)
    keys = [key(name) for name in names]
    found = [
        (_NAMES[_ROLES[name]].index(name), position)
        for position, name in enumerate(keys)
        if name in _ROLES and position not in chosen.values() and names[position] not in exclude
    ]
    for _, position in sorted(found):
        role = _ROLES[keys[position]]
        if role not in roles and not (role in TIME_ROLES and "time" in chosen):
            roles[role] = position
        elif role in roles and role not in chosen and keys[roles[role]] == keys[position]:
            raise InputError(
                f"{source} has two columns for {role}: {names[roles[role]]!r} and "
                f"{names[position]!r}. Remove one, or choose with {flag('columns')}."
            )
    pairs = [pair for pair in PAIRS if set(pair) <= set(roles)]
    pairs.sort(key=lambda pair: not set(pair) & set(chosen))
    for pair in PAIRS:
        if pairs and pair != pairs[0]:
            roles = {role: position for role, position in roles.items() if role not in pair}
    for role, position in roles.items():
        reading.headings.setdefault(role, names[position])
    return roles


def pair_in(names: Collection[object]) -> tuple[str, str] | None:
    """The pair of coordinates that is complete among `names`."""
    return next((pair for pair in PAIRS if pair[0] in names and pair[1] in names), None)


def lists_sites(names: Sequence[str]) -> bool:
    """Whether a table with these columns has coordinates, and no times down or across it."""
    roles = {role_of(name) for name in names}
    years = sum(bool(re.search(r"(?<!\d)(1[6-9]|2[0-2])\d\d", name)) for name in names)
    return pair_in(roles) is not None and not roles & {*TIME_ROLES} and years < 2


def extra_name(name: str, taken: Collection[object]) -> str:
    """A lower-case name for an extra site column, which NetCDF can store and nothing else has."""
    plain = re.sub(r"\W+", "_", _BRACKETS.sub("", name).casefold()).strip("_") or "column"
    while plain in taken or plain in ("site", "time", "lon", "lat", "x", "y", "maxima"):
        plain += "_extra"
    return plain
