"""How the dependence varies in time, in words: as a change in how far an extreme reaches."""

from dataclasses import replace

import numpy as np

from bayes_nsbr._inference.covariates import season_name
from bayes_nsbr._margins.climate import Climate
from bayes_nsbr._margins.margins import Margins
from bayes_nsbr._margins.parametric.design import elapsed
from bayes_nsbr._margins.parametric.sitewise import sample_of_sites
from bayes_nsbr._model.variation import SEASON, TIME, TimeEffect, seasons_of, variables_of
from bayes_nsbr._result.draws import BOUNDS, Draws, LogAShift
from bayes_nsbr._result.intervals import PERIOD, reach_draws
from bayes_nsbr._result.text import TIE, block_noun, number, printable
from bayes_nsbr._types import Floats

_SITES = 15  # over which the median is taken


def shift_lines(draws: Draws, margins: Margins, distance: float) -> list[str]:
    """A sentence for each variable. Without a half distance, the chance at `distance` serves."""
    effects = draws.process.effects
    some = draws.at(sample_of_sites(len(draws.sites), _SITES))
    unit = f"{TIE}km" * draws.sites.spherical
    lines = []
    for name in variables_of(effects):
        ends = _ends(name, effects, margins)
        reach = [reach_draws(replace(some, shift=LogAShift(x)), distance) for x in ends.values()]
        halves, chances = np.median(reach, axis=-1).swapaxes(0, 1)  # each (end, draw)
        typical = np.median(halves, axis=1)
        if ((typical > 0) & np.isfinite(typical)).all():
            measure, values = "the half distance", halves
            shown = [number(own) + unit for own in typical]
        else:
            block = block_noun(margins.maxima.attrs.get("block"))
            measure = f"the chance of sharing a {PERIOD}-{block} extreme at {distance:g}{unit}"
            values = chances
            shown = [f"{100 * np.median(own):.2g}%" for own in chances]
        caveat = spread_caveat(name, margins)
        lines.append(_sentence(name, measure, list(ends), shown, values, caveat))
    if lines:
        lines[-1] += " The regions' and the sites' figures are for the record's average."
    return lines


def spread_caveat(name: str, margins: Margins) -> str:
    """What to add to a change in time, if margins of maxima were fitted with a steady spread."""
    scaled = margins._model is not None and "log_scale_trend" in margins._model.design.names
    if name != TIME or scaled or margins.kind in ("frechet", "pareto"):
        return ""
    return (
        ' A slight trend in the margins\' spread would look the same: trend="location-scale" '
        "allows for one, at the cost of a less certain answer."
    )


def _ends(name: str, effects: tuple[TimeEffect, ...], margins: Margins) -> dict[str, Floats]:
    """x in each season, or at both ends of a number, with the other variables at their means."""
    own = next(effect for effect in effects if effect.variable == name)
    maxima = margins.maxima
    if name == SEASON:
        values = {f"in {season_name(k, maxima)}": float(k) for k in seasons_of(effects)}
    elif name == TIME:
        rows = (
            np.abs(elapsed(maxima) - end).argmin(0, keepdims=True) for end in (own.low, own.high)
        )
        labels = (f"in {printable(Climate.of_record(maxima, row).label)}" for row in rows)
        values = dict(zip(labels, (own.low, own.high), strict=True))
    else:
        values = {
            f"at its lowest, {own.low:.3g},": own.low,
            f"at its highest, {own.high:.3g}": own.high,
        }
    return {
        label: np.array([e.coded(np.array(value)) if e.variable == name else 0.0 for e in effects])
        for label, value in values.items()
    }


def _sentence(
    name: str, measure: str, ends: list[str], shown: list[str], values: Floats, caveat: str
) -> str:
    """Seasons are compared from the most widespread to the most local, and numbers upwards."""
    first, last = 0, 1
    if name == SEASON:
        first, *_, last = np.argsort(-np.median(values, axis=1))
    with np.errstate(invalid="ignore", divide="ignore"):
        change = np.nanquantile(
            values[last] / values[first] - 1, list(BOUNDS.values()), method="nearest"
        )
    middle, lower, upper = (f"{own:+.0%}" if np.isfinite(own) else "any" for own in change)
    *others, final = (f"{value} {end}" for value, end in zip(shown, ends, strict=True))
    listed = f"{', '.join(others)} and {final}"
    subject = {TIME: "Over time", SEASON: "By season"}.get(name, f"With {printable(name)}")
    span = f" from {ends[first][3:]} to {ends[last][3:]}" if name == SEASON else ""
    if change[1] <= 0 <= change[2]:
        meaning = "which may be no change at all."
    else:
        meaning = f"so extremes become more {'local' if change[0] < 0 else 'widespread'}.{caveat}"
    return (
        f"{subject}, {measure} is {listed}. That is a change of {middle} "
        f"({lower}{TIE}to{TIE}{upper}){span}, {meaning}"
    )
