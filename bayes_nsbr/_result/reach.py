"""How far an extreme reaches and how much that differs between places, in words."""

import numpy as np

from bayes_nsbr._geometry.sites import Sites
from bayes_nsbr._result.intervals import PERIOD
from bayes_nsbr._result.scope import event_words
from bayes_nsbr._result.text import (
    DECIDED,
    TIE,
    ResultLike,
    block_noun,
    headline,
    is_below_spacing,
    is_slight,
    number,
    percent,
    shared_distance,
)


def is_nearly_constant(result: ResultLike) -> bool:
    """Whether a map of the dependence would be all of one colour."""
    chances = result.sites["shared_chance"].values
    return is_slight(chances.min(), chances.max())


def _spread(result: ResultLike, name: str) -> np.ndarray:
    """The ends of the middle 90% of the sites' values."""
    return np.quantile(result.sites[name], [0.05, 0.95], method="nearest")


def _typical(result: ResultLike, name: str) -> list[float]:
    """The median and the bounds of the site in the middle."""
    order = np.argsort(result.sites[name].values, kind="stable")
    site = result.sites.isel(site=order[len(order) // 2])
    return [site[name + suffix].item() for suffix in ("", "_lower", "_upper")]


def _has_half_distance(result: ResultLike) -> bool:
    """Whether nearly all sites have one that the network spans. A large nugget makes it 0."""
    low, high = _spread(result, "half_distance")
    is_positive = low > 0 and _typical(result, "half_distance")[1] > 0
    is_spanned = high <= Sites.of(result.sites).extent and not is_below_spacing(result)
    return bool(is_positive and is_spanned)


def _length(result: ResultLike, value: float) -> str:
    return number(value, 2) + f"{TIE}{'km' if 'lon' in result.sites.coords else 'units'}"


def _apart(result: ResultLike) -> str:
    unit = " units" * ("lon" not in result.sites.coords)
    return (shared_distance(result) + unit).replace(" ", TIE)


def _changes(result: ResultLike) -> bool:
    """Whether the record shows a change between places, and one that is worth a mention."""
    is_shown = bool(result.structure_weights["constant"] <= 1 - DECIDED)
    return is_shown and not is_slight(*_spread(result, "shared_chance"))


def reach_title(result: ResultLike) -> str:
    """The report's title."""
    block = block_noun(result.margins.maxima.attrs.get("block"))
    noun = f"{PERIOD}-{block} {'extreme' if result.margins.series is None else 'event'}"
    changes = _changes(result)
    place = ", depending on the place" * changes
    if _has_half_distance(result):
        low, high = _spread(result, "half_distance")
        span = f"about {_length(result, _typical(result, 'half_distance')[0])}"
        if changes:
            span = f"{number(low, 2)} to {_length(result, high)}"
        span += " of x and y" * ("lon" not in result.sites.coords)
        return f"A {noun} reaches {span}{place}"
    share = f"about {percent(_typical(result, 'shared_chance')[0])}"
    if changes:
        share = " to ".join(map(percent, _spread(result, "shared_chance")))
    return f"Sites {_apart(result)} apart share {share} of their {noun}s{place}"


def reach_line(result: ResultLike) -> str:
    """What the title means, with the uncertainty at a typical site."""
    block = block_noun(result.margins.maxima.attrs.get("block"))
    events = result.margins._events
    when = f"the same {block}" if events is None else f"one event ({event_words(events)})"
    chance = "{} ({} to {})".format(*map(percent, _typical(result, "shared_chance")))
    line = (
        f"When a typical site has a {PERIOD}-{block} extreme, a site {_apart(result)} away shares "
        f"it in {when} with a chance of {chance}."
    )
    if _has_half_distance(result):
        middle, low, high = _typical(result, "half_distance")
        upper = number(high, 2) if np.isfinite(high) else "no limit"
        line += (
            f" The reach, or half distance, is where that chance is a half: "
            f"{_length(result, middle)} ({number(low, 2)} to {upper})."
        )
    if "anisotropy" in result.terms.index:
        ratio = number(result.terms["median"]["anisotropy"], 2)
        line += f" Extremes reach {ratio} times as far in one direction as across it."
    if "lon" not in result.sites.coords:
        line += " Distances are in the units of x and y."
    return line


def variation_line(result: ResultLike) -> str:
    """Whether the dependence changes between places, and by how much."""
    line = f"{headline(result)}."
    low, high = map(percent, _spread(result, "shared_chance"))
    if low != high:
        line += f" The chance at {_apart(result)} is {low} to {high} at nine sites in ten"
        line += ", so it varies little." if is_slight(*_spread(result, "shared_chance")) else "."
    if _changes(result) and _has_half_distance(result):
        nearest, farthest = _spread(result, "half_distance")
        line += f" Their reach is {number(nearest, 2)} to {_length(result, farthest)}."
    if result.structure == "constant" and result.search is not None:
        line += " A change too weak for this record to show would look the same."
    return line


def time_line(result: ResultLike) -> str:
    """How the reach varies in time or with the season. Empty if that was not fitted."""
    return " ".join(result._shift_lines)
