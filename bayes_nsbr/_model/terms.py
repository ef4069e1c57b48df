"""From the keywords that users give, or a saved record, to a Process."""

import inspect
import math
import warnings
from collections.abc import Callable, Iterable, Mapping
from numbers import Real
from typing import Any

import numpy as np

from bayes_nsbr._errors import DataWarning, InputError, list_some, require_choice, suggest
from bayes_nsbr._geometry.sites import Sites
from bayes_nsbr._model.families.base import FAMILIES, Family
from bayes_nsbr._model.parameters import Parameter
from bayes_nsbr._model.process import Process, Rival
from bayes_nsbr._model.user_priors import LEVELS, SCALES, Priors, checked_priors
from bayes_nsbr._model.variation import TimeEffect
from bayes_nsbr._model.variograms.base import VARIOGRAMS
from bayes_nsbr._types import Floats

LEARN, AUTO = "learn", "auto"
ELEVATION = "elevation"
_VARIES = object()  # stands for a term that the caller has as a tensor or as draws
_WIDEST = math.radians(45)  # from the domain's middle, for one tangent plane to serve
_MOST_GAPS = 0.2  # of the elevations, for them to be tried unasked

# The same section stands in the docstring of every function that takes the shared terms.
TERMS_DOC = """

Other Parameters
----------------
smoothness
    From above 0 to 2. Higher keeps close sites more alike. Like each term that the whole
    domain shares, it is off by default, which here means 1. A function that fits also takes
    "learn" for a term, or "auto" to keep it only if the data ask for it.
nugget
    What even two sites side by side do not share, from 0 (off) upwards.
anisotropy
    A pair (ratio, angle): the longest range over the shortest, and the direction of the
    longest in degrees anticlockwise from east.
elevation_range
    The difference in elevation that weakens dependence as much as one range of distance.
elevation
    The site column, or the values per site, that `elevation_range` applies to.
mixture_weight
    The share of Brown-Resnick in the family "mixture", from 0 to 1.
variogram
    The name of a `Variogram` of your own. Its parameters, and those of a `Family` of your own,
    are keywords too."""


def takes_terms(function: Any) -> Any:
    """Add TERMS_DOC to a function's docstring, ahead of its examples."""
    head, *examples = inspect.cleandoc(function.__doc__ or "").partition("\n\nExamples\n")
    function.__doc__ = "".join([head, TERMS_DOC, *examples])
    return function


def _parameters() -> list[Parameter]:
    owners: list[Any] = [*VARIOGRAMS.values(), *FAMILIES.values()]
    return [p for owner in owners for p in owner.parameters]


def keywords() -> list[str]:
    """Every keyword that `describe` may take."""
    return [*dict.fromkeys(p._keyword for p in _parameters()), ELEVATION, "variogram"]


def check_keywords(terms: Iterable[str], function: Callable[..., Any] | None = None) -> None:
    """Refuse a keyword that is no shared term. It may be a mistyped argument of the `function`."""
    arguments = inspect.signature(function).parameters.values() if function else ()
    known = [*(p.name for p in arguments if p.kind != p.VAR_KEYWORD), *keywords()]
    for key in terms:
        if key not in known:
            raise InputError(f"{key!r} is not a known keyword. {suggest(key, known)}")


def describe(
    sites: Sites,
    columns: Mapping[Any, Any],
    family: str,
    terms: Mapping[str, Any],
    *,
    fits: bool,
    priors: Priors = None,
) -> Process:
    """The process that `family` and `terms` ask for. `columns` are the sites' other coordinates.

    Unless the caller `fits`, every term must be a number.
    """
    require_choice("family", family, [*FAMILIES, AUTO] if fits else FAMILIES)
    terms = {key: value for key, value in terms.items() if value is not None}
    check_keywords(terms)
    require_choice("variogram", name := terms.pop("variogram", "extended"), VARIOGRAMS)
    variogram = VARIOGRAMS[name]
    kind = FAMILIES["mixture" if family == AUTO else family]
    if shared := {p.name for p in variogram.parameters} & {p.name for p in kind.parameters}:
        raise InputError(f"The variogram and the family both have a {shared.pop()}. Rename one.")
    if kind.parameters:
        first = kind.parameters[0]
        if not fits and first.name not in terms:
            raise InputError(f'family="{kind.name}" needs a {first.name} here, {_span(first)}.')
        terms.setdefault(first.name, AUTO if family == AUTO else LEARN)
    intervals = checked_priors(priors, variogram.parameters + kind.parameters)
    for key in intervals.keys() - {*LEVELS, *SCALES}:
        if not _asks_to_learn(terms.get(key, AUTO)):
            raise InputError(f"{key} has a prior, but is fixed at {terms[key]!r}. Leave one out.")
        terms[key] = LEARN
    if not fits and terms.get(ELEVATION, False) is not False and "elevation_range" not in terms:
        raise InputError("elevation needs an elevation_range here, in the elevation's own unit.")
    sites = _with_elevation(sites, columns, terms)
    given: dict[str, float] = {}
    learned, optional = set(), set()
    for key, value in terms.items():
        own = [p for p in variogram.parameters + kind.parameters if p._keyword == key]
        word = LEARN if value is True else value if isinstance(value, str) else None
        if value is False or (word == AUTO and fits and not (own and _suits(key, sites))):
            continue
        if not own:
            raise InputError(f"{key} applies only to {_owner(key)}. Leave it out.")
        if key == "anisotropy" and sites.worldwide and not np.array_equal(value, 1):
            raise InputError("Sites all around the globe share no direction. Leave anisotropy out.")
        if value is _VARIES or (word in (LEARN, AUTO) and fits):
            _require_learnable(own[0], kind)
            learned.add(key)
            optional |= {key} if word == AUTO else set()
        else:
            given |= _numbers(key, value, own, fits, kind)
    return Process(
        sites, variogram, kind, given, frozenset(learned), frozenset(optional), intervals
    ).simplest()


def part_terms(
    terms: Mapping[str, Any], varies: Callable[[Any], bool]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """`terms` for `describe`, which frees any with a value that `varies`; and those by name."""
    asked = dict(terms)
    varying: dict[str, Any] = {}
    for key, value in terms.items():
        names = list(dict.fromkeys(p.name for p in _parameters() if p._keyword == key))
        parts = value if isinstance(value, list | tuple) else [value]
        if names and any(map(varies, parts)):
            if len(parts) > len(names):
                raise InputError(f"{key} has {len(parts)} parts. Give ({', '.join(names)}).")
            asked[key] = _VARIES
            varying |= dict(zip(names, parts, strict=False))
    return asked, varying


def theta_of(process: Process, sill: Any, range_: Any) -> Floats:
    """theta with a column per site, from a sill and a range as users give them."""
    sites = process.sites
    logs = np.log([sites.per_site(sill, "sill"), sites.per_site(range_, "range")])
    return process.encode(dict(zip(process.fields, logs, strict=True)))


def restore(sites: Sites, columns: Mapping[Any, Any], record: Mapping[str, Any]) -> Process:
    """The inverse of `Process.record`."""
    for key, known in (("variogram", VARIOGRAMS), ("family", FAMILIES)):
        if record[key] not in known:
            raise InputError(
                f"This result uses the {key} {record[key]!r}. Import the code that defines it."
            )
    if name := record["elevation"]:
        sites = sites.with_elevation(name, np.asarray(columns[name], float))
    variogram, family = VARIOGRAMS[record["variogram"]], FAMILIES[record["family"]]
    priors = {key: (low, high) for key, (low, high) in record.get("priors", {}).items()}
    rival = Rival(*record["rival"]) if record.get("rival") else None
    learned = frozenset(record["learned"])
    later = {key: record[key] for key in ("per_block", "tail", "whole_year") if key in record}
    later["effects"] = tuple(TimeEffect(*effect) for effect in record.get("effects", ()))
    given = record["given"]
    return Process(sites, variogram, family, given, learned, priors=priors, rival=rival, **later)


def _suits(key: str, sites: Sites) -> bool:
    """Whether a term can be tried on these sites without being asked for."""
    if key == "anisotropy" and sites.spherical:
        height = sites.local[:, 2] / np.linalg.norm(sites.local, axis=1)
        return not sites.worldwide and bool(height.min() > math.cos(_WIDEST))
    return key != "elevation_range" or sites.elevation is not None


def _asks_to_learn(value: Any) -> bool:
    return value is True or (isinstance(value, str) and value in (LEARN, AUTO))


def _owner(key: str) -> str:
    """Words for the family or the variogram that has this keyword."""
    for name, family in FAMILIES.items():
        if any(p._keyword == key for p in family.parameters):
            return f'family="{name}"'
    return "another variogram"


def _require_learnable(parameter: Parameter, family: Family) -> None:
    """The likelihood's table has layers in one parameter of a family, on a scale with no unit."""
    if parameter in family.parameters[1:]:
        raise InputError(
            f"Only a family's first parameter can be learned. Give {parameter.name} as a number."
        )
    if parameter in family.parameters and parameter.low == -math.inf:
        raise InputError(f"To learn the family's {parameter.name}, give it a lower bound.")


def _span(parameter: Parameter) -> str:
    low = 1.0 if parameter.name == "anisotropy" else parameter.low
    return f"from {low:g} to {parameter.high:g}" if parameter.high < math.inf else f"above {low:g}"


def _numbers(
    key: str, value: Any, own: list[Parameter], fits: bool, family: Family
) -> dict[str, float]:
    """A fixed term's values. An anisotropy or an elevation range has bounds of its own."""
    first = own[0]
    numbers = list(value) if isinstance(value, list | tuple) else np.ravel(value).tolist()
    low = 1.0 if key == "anisotropy" else first.low
    if not (
        0 < len(numbers) <= len(own)
        and all(isinstance(v, Real) and not isinstance(v, bool) for v in numbers)
        and all(math.isfinite(v) or v == first.off for v in numbers)
        and low <= numbers[0] <= first.high
        and (
            numbers[0] > low
            or low == first.off
            or (first in family.parameters and low in family._limits)
        )
    ):
        words = ', "learn", "auto" or False' * fits
        pair = f" or a pair ({', '.join(p.name for p in own)})" * (len(own) > 1)
        raise InputError(
            f"{key}={value!r} is not valid. Give a number {_span(first)}{pair}{words}."
        )
    return {p.name: float(v) for p, v in zip(own, numbers, strict=False)}


def _with_elevation(sites: Sites, columns: Mapping[Any, Any], terms: dict[str, Any]) -> Sites:
    """The sites with the column that `terms` name. Naming one asks for its range to be learned."""
    source = terms.pop(ELEVATION, None)
    if source is False:
        if not isinstance(terms.get("elevation_range", AUTO), str | bool):
            raise InputError("elevation_range needs an elevation. Leave elevation=False out.")
        terms["elevation_range"] = False
    wish = terms.setdefault("elevation_range", source is not None and LEARN)
    if wish is False:
        return sites
    unasked = source is None and isinstance(wish, str) and wish == AUTO
    name = source if isinstance(source, str) else ELEVATION
    try:
        if source is None or source is True or isinstance(source, str):
            source = columns[name]
        values = np.array(sites.in_order(source, ELEVATION), float)
    except (KeyError, TypeError, ValueError):
        values = np.empty(0)
    known = values[np.isfinite(values)]
    if values.shape != (len(sites),) or len(np.unique(known)) < 2:
        if unasked:
            return sites
        raise InputError(
            f"elevation: {name!r} must be a number for each site, and not the same at all. "
            f"The sites have the columns {list_some(columns, 12) or 'none'}."
        )
    if len(known) < len(values):
        if unasked and len(known) < (1 - _MOST_GAPS) * len(values):
            return sites
        warnings.warn(
            f"Site {list_some(sites.ids[~np.isfinite(values)])} has no {name}, and takes that of "
            "the nearest site which has one.",
            DataWarning,
            stacklevel=4,
        )
    return sites.with_elevation(name, values)
