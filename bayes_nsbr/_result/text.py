"""What a result found, in sentences and tables for its summary and its report."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import partial
from typing import Any, Protocol

import numpy as np
import pandas as pd
import xarray as xr

from bayes_nsbr._geometry.sites import Sites
from bayes_nsbr._margins.margins import Margins
from bayes_nsbr._model.families.base import FAMILIES
from bayes_nsbr._model.families.mixture import WEIGHT
from bayes_nsbr._model.variation import TimeEffect
from bayes_nsbr._result.intervals import PERIOD
from bayes_nsbr._types import Ints

DECIDED = 0.85  # the weight from which one structure is stated plainly
# How the warnings end that contradict a headline of no change, or of a change.
DISPUTES = {
    "constant": "One region may miss a real change.",
    "varying": "Treat the change that was found with caution.",
}
USED = 0.01  # the weight from which a structure's draws count
_MOST_RISE = 1000  # in the example of an elevation range, which can be huge
_SLIGHT = 0.05  # a spread of the shared chance
_SLIGHT_SHARE = 0.2  # of the chance itself, which is often small for events
_ENOUGH_REPEATS = 30
TIE = "\xa0"  # a space at which no line breaks


class ResultLike(Protocol):
    """The members of a Result that are put into words."""

    @property
    def sites(self) -> xr.Dataset: ...
    @property
    def diagnostics(self) -> pd.DataFrame: ...
    @property
    def family_weights(self) -> pd.Series: ...
    @property
    def partitions(self) -> xr.Dataset: ...
    @property
    def search(self) -> xr.Dataset | None: ...
    @property
    def margins(self) -> Margins: ...
    @property
    def pairs(self) -> Ints: ...
    @property
    def specification(self) -> Mapping[str, Any]: ...
    @property
    def seed(self) -> int: ...
    @property
    def warnings(self) -> tuple[str, ...]: ...
    @property
    def family(self) -> str: ...
    @property
    def terms(self) -> pd.DataFrame: ...
    @property
    def structure(self) -> str: ...
    @property
    def structure_weights(self) -> pd.Series: ...
    @property
    def n_regions(self) -> int: ...
    @property
    def n_regions_probability(self) -> xr.DataArray: ...
    @property
    def _model(self) -> Mapping[str, Any]: ...
    @property
    def _shift_lines(self) -> list[str]: ...
    def summary(self) -> pd.DataFrame: ...


def printable(value: object) -> str:
    """Users' text on one line, with control characters spelt out."""
    return "".join(c if c.isprintable() or c == "\xa0" else repr(c)[1:-1] for c in str(value))


def number(value: float, digits: int = 3) -> str:
    """`value` to `digits` significant digits, with an exponent only if it is huge or tiny."""
    if not math.isfinite(value) or value == 0:
        return f"{value:g}"
    value = float(f"{value:.{digits}g}")
    if not 1e-4 <= abs(value) < 1e9:
        return f"{value:.{digits - 1}e}"
    return f"{value:,.{max(0, digits - 1 - math.floor(math.log10(abs(value))))}f}"


def interval(middle: float, lower: float, upper: float) -> str:
    return f"{number(middle)} ({number(lower)} to {number(upper)})"


def reach(middle: float, lower: float, upper: float) -> str:
    """An interval of distances at which something happens, which may be never."""
    return "never" if lower == math.inf else interval(middle, lower, upper).replace("inf", "never")


def percent(share: float) -> str:
    """A share of draws. It shows as 0% or 100% only if it is exactly that."""
    return "<1%" if 0 < share <= 0.005 else ">99%" if 0.995 <= share < 1 else f"{share:.0%}"


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def block_noun(block: object) -> str:
    """The word for a block, from the attribute `block` of the maxima."""
    return str(block) if block in ("year", "month", "season") else "block"


def site_name(sites: Sites, site: int) -> str:
    """A station's name, if it has one that leads back to it, or else its id."""
    own = str(sites.ids[site])
    name = sites.names.get(own, "").strip()
    namesakes = [other for other in sites.names.values() if other.strip().lower() == name.lower()]
    is_usable = name not in ("", "nan", "None") and len(namesakes) == 1 and name not in sites.ids
    return printable(name if is_usable else own)


def is_slight(low: float, high: float) -> bool:
    """Whether two shared chances are too alike for the difference to matter."""
    return bool(high - low <= min(_SLIGHT, _SLIGHT_SHARE * high))


def distance_unit(result: ResultLike) -> str:
    return "km" if "lon" in result.sites.coords else "units of x and y"


def is_resampled(result: ResultLike) -> bool:
    """Whether the result carries the partition's uncertainty."""
    return result.partitions.sizes["partition"] > 1


def is_undecided(result: ResultLike) -> bool:
    """Whether the data leave open which structure holds."""
    return bool(result.structure_weights[result.structure] < DECIDED)


def plausible_counts(result: ResultLike) -> tuple[int, int]:
    """The central 90% of the numbers of regions."""
    total = result.n_regions_probability.to_series().cumsum()
    low, high = (int(total.index[total >= level - 1e-9][0]) for level in (0.05, 0.95))
    return low, high


def headline(result: ResultLike) -> str:
    """What was found, and whether the comparison of models contradicts it."""
    disputed = any(note.endswith(tuple(DISPUTES.values())) for note in result.warnings)
    is_open = is_undecided(result) and result.structure_weights["constant"] > 1 - DECIDED
    return _finding(result) + ", but a check disagrees" * (disputed and not is_open)


def _finding(result: ResultLike) -> str:
    """It gives a number of regions only if that is more likely than not."""
    sites = plural(result.sites.sizes["site"], "site")
    weights = result.structure_weights
    if result.structure == "smooth" and "leads" not in weights.attrs:
        return f"Smoothly changing dependence, as specified, among {sites}"
    if result.search is None:
        return f"{plural(result.n_regions, 'region')}, fixed in advance, among {sites}"
    if is_undecided(result):
        if weights["constant"] >= 0.5:
            return f"No clear change in the dependence among {sites}"
        if weights["constant"] > 1 - DECIDED:
            return f"Some signs of a change in the dependence among {sites}, short of proof"
        if weights["smooth"] > 0:
            return f"The dependence changes among {sites}, either smoothly or sharply"
    if result.structure == "smooth":
        return f"The dependence changes smoothly among {sites}: no real boundary was found"
    if result.structure == "constant" and result.n_regions > 1:
        return f"No change in the dependence was found among {sites}"
    if result.structure == "constant":
        return f"One region among {sites}: no change in the dependence was found"
    if result.n_regions_probability.to_series().get(result.n_regions, 0.0) < 0.5:
        return f"The dependence differs by region among {sites}, and their number is uncertain"
    return f"{result.n_regions} regions of different dependence among {sites}"


def structure_line(result: ResultLike) -> str:
    """The structures' weights. Empty if none were weighed."""
    weights, line = result.structure_weights, ""
    if "leads" in weights.attrs:
        listed = ", ".join(
            f"{name}{TIE}{percent(min(max(weight, 1e-9), 1 - 1e-9))}"
            for name, weight in weights.items()
        )
        line = f"Weight of each structure: {listed}. Site values and risks average over them."
    return line


def _elevation_words(result: ResultLike) -> str:
    """With no sill in sight, the data fix only the ratio of the two ranges."""
    terms = result.terms
    unit = " km" * ("lon" in result.sites.coords)
    ratio = result.sites["range"].median().item() / terms["median"]["elevation_range"]
    rise = 10.0 ** math.floor(math.log10(min(terms["median"]["elevation_range"] / 30, _MOST_RISE)))
    name = printable(terms.attrs["elevation"])
    return (
        f"a range of {{}} in {name}, so a difference of {number(rise, 1)} counts like a distance "
        f"of about {number(rise * ratio, 2)}{unit}"
    )


def term_value(result: ResultLike, name: Any) -> str:
    """A shared term's median and interval, or the value that it was fixed at."""
    row = result.terms.loc[name]
    if not row["learned"]:
        return f"{number(row['median'])} (fixed)"
    return interval(*row[["median", "lower", "upper"]]).replace(" ", TIE)


def model_lines(result: ResultLike) -> list[str]:
    """The shared terms and the family, and then how the dependence varies in time."""
    return term_lines(result) + result._shift_lines


def term_lines(result: ResultLike) -> list[str]:
    """Which shared terms and which family the model has, and what the family means."""
    terms, spec = result.terms, result.specification
    value = partial(term_value, result)
    words = {
        "nugget": "a nugget of {}, so even sites side by side differ",
        "anisotropy": "a longest range {} times the shortest",
        "anisotropy_angle": "at {} degrees anticlockwise from east",
    }
    if "elevation_range" in terms.index:
        words["elevation_range"] = _elevation_words(result)
    own = [p.name for p in FAMILIES[result.family].parameters]
    shifts = [TimeEffect(*effect).name for effect in result._model.get("effects", ())]
    kept = [
        words.get(name, f"{name} {{}}").replace("{}", value(name), 1)
        for name in terms.index.drop(own + shifts, errors="ignore")
    ]
    chosen = "auto" in [spec.get(key) for key in ("smoothness", "nugget", "anisotropy")]
    lines = []
    if kept:
        lines.append(f"The variogram has {'; '.join(kept).replace('; at ', ', at ')}.")
    elif chosen:
        lines.append("The variogram is the paper's: the data ask for no further term.")
    if result.family == "mixture":
        lines.append(
            "Rarer events are more local: the chance that two sites share one falls towards "
            f"{value(WEIGHT)} times what it would be if they were not. That is the mixture weight."
        )
    elif result.family == "inverted":
        lines.append("Rarer events are more local, and the very rarest strike sites independently.")
    elif named := [f"{name} {value(name)}" for name in own if name in terms.index]:
        lines.append(f"The family has {'; '.join(named)}.")
    elif spec.get("family") == "auto" and len(result.family_weights) == 1:
        lines.append("The data give no sign that rarer events are more local than common ones.")
    if tail := result._model.get("tail"):
        lines.append(printable(tail))
    for name, share in result.family_weights.drop(result.family).items():
        lines.append(
            f"The record does not rule out {FAMILIES[str(name)].title} dependence, so it gets "
            f"{percent(share)} of the draws behind the site values and risks."
        )
    if priors := spec.get("priors"):
        listed = (f"{name} {number(low)} to {number(high)}" for name, (low, high) in priors.items())
        lines.append(f"Priors that were set, as 95% intervals: {', '.join(listed)}.")
    return lines


def shows_half_distance(result: ResultLike) -> bool:
    """It is often 0 for single events, and then says nothing about where they are widespread."""
    return result.margins.series is None or bool((result.sites["half_distance"] > 0).mean() > 0.5)


def shared_distance(result: ResultLike) -> str:
    distance = result.sites["shared_chance"].attrs["distance"]
    return f"{distance:g}" + " km" * ("lon" in result.sites.coords)


def region_rows(result: ResultLike) -> list[list[str]]:
    """The table of regions, heading first."""
    unit = ", km" if "lon" in result.sites.coords else ""
    columns = {}
    if result.margins.series is not None:
        columns["shared_chance"] = f"shared at {shared_distance(result)}"
    if shows_half_distance(result):
        columns["half_distance"] = f"half distance{unit}"
    columns |= {"sill": "sill", "range": f"range{unit}"}

    def cell(row: pd.Series, name: str) -> str:
        bounded = row[[name, f"{name}_lower", f"{name}_upper"]]
        if name == "shared_chance":
            return "{} ({} to {})".format(*map(percent, bounded))
        return reach(*bounded)

    rows = [["region", "sites", *columns.values()]]
    for name, row in result.summary().iterrows():
        rows.append([printable(name), f"{row['sites']:,.0f}", *(cell(row, k) for k in columns)])
    return rows


def _columns_explained(result: ResultLike) -> str:
    side_by_side = " At 0, even two sites side by side share fewer."
    side_by_side *= bool((result.sites["half_distance_lower"] == 0).any())
    if result.margins.series is None:
        block = block_noun(result.margins.maxima.attrs.get("block"))
        return (
            f"At the half distance, a second site shares a {PERIOD}-{block} extreme half the "
            f"time.{side_by_side}"
        )
    shared = (
        f'"Shared" is the chance that a second site has a {PERIOD}-year extreme in the same event '
        "as the first."
    )
    if shows_half_distance(result):
        return f"{shared} At the half distance, that happens half the time.{side_by_side}"
    return f"{shared} It is mostly under a half even side by side, so no half distance is given."


def is_below_spacing(result: ResultLike) -> bool:
    """Whether the typical half distance is shorter than any pair that was fitted."""
    closest = Sites.of(result.sites).distance(*result.pairs.T).min()
    return bool(0 < np.median(result.sites["half_distance"]) < closest)


def has_sill_in_sight(result: ResultLike) -> bool:
    """Whether at most sites the dependence levels off near enough to tell sill from range."""
    sites = result.sites
    return bool((sites["range_upper"] > 2 * Sites.of(sites).extent).mean() <= 0.5)


def table_lines(result: ResultLike) -> list[str]:
    """How to read the table of regions, and how far the sites differ."""
    sites = result.sites
    line = f"Medians and 95% intervals. {_columns_explained(result)}"
    if is_below_spacing(result):
        line += " No two sites are that close, so the half distance is extrapolated."
    if not has_sill_in_sight(result):
        line += " No sill is in sight, so the sill and the range mean little on their own."
    low, high = np.quantile(sites["shared_chance"], [0.05, 0.95])
    slight = " So it varies little." * (percent(low) != percent(high) and is_slight(low, high))
    distance = shared_distance(result)
    return [line, f"At a distance of {distance}, that chance is {chance_span(result)}.{slight}"]


def chance_span(result: ResultLike) -> str:
    """The shared chance over the middle 90% of the sites."""
    low, high = map(percent, np.quantile(result.sites["shared_chance"], [0.05, 0.95]))
    return low if low == high else f"{low} to {high} at nine sites in ten"


def count_line(result: ResultLike) -> str:
    """How sure the number of regions is."""
    if not is_resampled(result):
        return "" if result.structure == "smooth" else "The intervals take these regions as known."
    chances = result.n_regions_probability.to_series()
    listed = ", ".join(f"{count}{TIE}({percent(chance)})" for count, chance in chances.items())
    repeats = result.specification.get("partition_searches") or 0
    line = f"Probability of each number of regions: {listed}."
    if chances.index.max() == 1:
        line = "No repeat of the search kept a boundary."
    elif result.structure_weights["smooth"] > 1 - DECIDED:
        either = " or ".join(listed.rsplit(", ", 1))
        line = f"If any change is sharp, the number of regions is {either}."
    if 0 < repeats < _ENOUGH_REPEATS:
        line += f" That rests on only {plural(repeats, 'repeat')} of the search, so it is rough."
    if chances.max() < 0.5 and result.n_regions > 1:
        line += " The number is uncertain, so read these regions as one of many that fit."
    elif result.structure == "constant":
        line += " A change too weak for this record to show would also give one region."
    return line


def health_line(result: ResultLike) -> str:
    """The sampler's diagnostics, at their worst over the runs whose draws are used."""
    if result.specification.get("sampler") == "gaussian":
        return "Sampler: none. The draws come from the Gaussian approximation."
    table = result.diagnostics
    if result.structure_weights["smooth"] < USED:
        table = table.drop("smooth", errors="ignore")
    long = table.drop("partitions", errors="ignore")
    main = long.iloc[0]
    line = (
        f"Sampler: {plural(int(main['chains']), 'chain')} of {int(main['draws']):,} draws"
        + " on these regions, and shorter ones for the other posteriors" * (len(long) > 1)
        + f": worst R-hat {long['rhat'].max(skipna=False):.3f}, least effective size "
        f"{long['ess_bulk'].min(skipna=False):,.0f}"
    )
    if np.isfinite(main["divergences"]):  # unknown for the draws of a user's own model
        line += f", {plural(int(long['divergences'].sum()), 'divergence')}"
    if "partitions" in table.index:
        brief = table.loc["partitions"]
        line += (
            f". The {int(brief['chains'])} drawn partitions have a brief chain each: pooled R-hat "
            f"{brief['rhat']:.2f}, {plural(int(brief['divergences']), 'divergence')}"
        )
    return f"{line}."
