"""The few findings that the report opens with."""

import warnings
from typing import Any

import numpy as np

from bayes_nsbr._errors import DataWarning
from bayes_nsbr._report.risk import PERIOD, independent_chance
from bayes_nsbr._report.table import mapped_period
from bayes_nsbr._result.access import sites_of
from bayes_nsbr._result.reach import reach_line, time_line, variation_line
from bayes_nsbr._result.result import Result
from bayes_nsbr._result.text import TIE, block_noun, number, printable, site_name


def key_findings(result: Result, pairs: list[dict[str, Any]]) -> dict[str, str]:
    """Sentences by their headings. `pairs` are the rows of the table of pairs."""
    found = {
        "How far": reach_line(result),
        "From place to place": variation_line(result),
        "In time": time_line(result),
        "How extreme": _levels_line(result),
        "The main risk": _risk_line(result, pairs[0]) if pairs else "",
    }
    return {heading: line for heading, line in found.items() if line}


def _levels_line(result: Result) -> str:
    if (period := mapped_period(result)) is None:
        return ""
    margins = result.margins
    with warnings.catch_warnings():  # A short record of ranks has no level.
        warnings.simplefilter("ignore", DataWarning)
        table = margins.return_level(period)
    levels = table["level"].values
    if not np.isfinite(levels).any():
        return ""
    low, high = int(np.nanargmin(levels)), int(np.nanargmax(levels))
    units = margins.maxima.attrs.get("units")
    # Enough digits to tell the two apart, as in kelvin.
    digits = 3 + int(np.ptp(levels[[low, high]]) < 0.05 * abs(levels[high]))
    unit = f"{TIE}{printable(units)}" if units else ""

    def at_site(k: int) -> str:
        bounds = [table[name].values[k] for name in ("lower", "upper")]
        within = " ({} to {})".format(*(number(bound, digits) for bound in bounds))
        within *= bool(np.isfinite(bounds).all())
        return f"{number(levels[k], digits)}{unit}{within} at site {site_name(sites_of(result), k)}"

    block = block_noun(margins.maxima.attrs.get("block"))
    climate = f", in the climate of {printable(margins._climate_words)}" * margins._varies
    return f"The {period:,}-{block} level runs from {at_site(low)} to {at_site(high)}{climate}."


def _risk_line(result: Result, pair: dict[str, Any]) -> str:
    block = block_noun(result.margins.maxima.attrs.get("block"))
    occasion = block if result.margins.series is None else "event"
    first, second = pair["sites"]
    chance, bounds = pair["cells"][0]
    unit = "km" if sites_of(result).spherical else "units"
    return (
        f"Places can be hit together. For example, if site {first} passes its {PERIOD}-{block} "
        f"level, site {second}, {pair['distance']}{TIE}{unit} away, does so in the same {occasion} "
        f"with a chance of {chance} ({bounds}). Independent sites would have "
        f"{independent_chance(result)}."
    )
