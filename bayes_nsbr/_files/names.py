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
    + " stationsid stid monitoringlocationid climateid climateidentifier grdcno "
    + "id code wmo wmoid sites stations "
    + " ".join(place + "name" for place in _PLACES)
    + " name estacion estacao stazione poste ids souid",
    "lon": "lon longitude long lng londd longdd londeg decimallongitude longitud lons navlon xlong "
    "declongva clon laenge geolaenge geolange " + _qualified("lon", "longitude", "long", "lng"),
    "lat": "lat latitude latdd latdeg decimallatitude latitud lats navlat xlat declatva clat "
    "breite geobreite " + _qualified("lat", "latitude"),
    "x": "x easting eastings xcoord coordx utmx xkm xm",
    "y": "y northing northings ycoord coordy utmy ykm ym",
    "date": "date datetime timestamp dates validtime obsdate yyyymmdd yearmonth yyyymm datum fecha "
    "messdatum yearmonthday localdate representativtdygn aaaammjj aaaammjjhh aaaamm yyyymmddhh "
    "jjjjmmdd jjjjmmtt",
    "time": "time timeutc replicate rep block period hhmm tid uhrzeit",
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
WATER_YEARS = ("wateryear", "wy", "hydrologicalyear")
# A longer heading that names a station's number, such as "Agency gauge number" or NUM_POSTE.
_STATION = "(station|gauge|gage|site|poste|estacion|estacao|stazione|messstelle|pegel)"
_STATION_NUMBER = re.compile(
    rf".*{_STATION}[sn]?(id|identifier|no|nr|num|number|nummer|code)"
    rf"|(id|no|nr|num|numero|cod|code|codigo|codice)(de|du|da)?{_STATION}"
)
# Web services of the OGC's standard put degrees into the first columns, x and y.
_OF_WEB_SERVICES = re.compile("monitoringlocation.*|(climate)?identifier")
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
    plain = key(name)
    return _ROLES.get(plain) or ("site" if _STATION_NUMBER.fullmatch(plain) else None)


def _rank(name: object) -> int:
    """A name's place among those of its role."""
    plain = key(name)
    return _NAMES[_ROLES[plain]].index(plain) if plain in _ROLES else len(_ROLES)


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
        (_rank(name), position, role)
        for position, name in enumerate(names)
        if (role := role_of(name)) and position not in chosen.values() and name not in exclude
    ]
    for _, position, role in sorted(found):
        if role not in roles and not (role in TIME_ROLES and "time" in chosen):
            roles[role] = position
        elif role in roles and role not in chosen and keys[roles[role]] == keys[position]:
            raise InputError(
                f"{source} has two columns for {role}: {names[roles[role]]!r} and "
                f"{names[position]!r}. Remove one, or choose with {flag('columns')}."
            )
    is_served = {"x", "y"} <= {*keys[:3]} and any(map(_OF_WEB_SERVICES.fullmatch, keys))
    is_served |= {"x", "y", "monitoringlocationid", "timeseriesid"} <= {*keys}
    if is_served and pair_in(roles) == ("x", "y") and not {"x", "y"} & set(chosen):
        roles |= {"lon": roles.pop("x"), "lat": roles.pop("y")}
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


def named_roles(names: Sequence[str], reading: Reading) -> set[str | None]:
    """The roles that columns of these `names` have, by the user's choice or by their names."""
    chosen = reading.options.get("columns", {})
    found = {role for role, wanted in chosen.items() if find(wanted, names) is not None}
    return {role_of(name) for name in names} | found


def lists_sites(names: Sequence[str], reading: Reading | None = None) -> bool:
    """Whether a table with these columns has coordinates, and no times down or across it."""
    roles = named_roles(names, reading or Reading())
    years = sum(bool(re.search(r"(?<!\d)(1[6-9]|2[0-2])\d\d", name)) for name in names)
    return pair_in(roles) is not None and not roles & {*TIME_ROLES} and years < 2


def extra_name(name: str, taken: Collection[object]) -> str:
    """A lower-case name for an extra site column, which NetCDF can store and nothing else has."""
    plain = re.sub(r"\W+", "_", _BRACKETS.sub("", name).casefold()).strip("_") or "column"
    while plain in taken or plain in ("site", "time", "lon", "lat", "x", "y", "maxima"):
        plain += "_extra"
    return plain
