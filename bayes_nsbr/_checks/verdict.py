"""The checks of a finished fit, each as a sentence. The warnings and the report both show these."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr

from bayes_nsbr._checks.by_distance import distance_table
from bayes_nsbr._checks.extent import Extent, extent_check
from bayes_nsbr._checks.finding import Finding
from bayes_nsbr._checks.in_time import changes
from bayes_nsbr._checks.sensitivity import JOINT_RISK, decided_by_priors
from bayes_nsbr._checks.tail_check import CLASSES, PERIODS, tail_table
from bayes_nsbr._errors import InputError
from bayes_nsbr._model.families.base import has_method
from bayes_nsbr._result import text
from bayes_nsbr._result.access import draws_of, memo_of
from bayes_nsbr._result.records.simulated import LEVEL, RECORDS, SITES, SimulatedRecords
from bayes_nsbr._result.result import Result
from bayes_nsbr._threads import serial_blas

_CLEAR = 2.0  # standard errors
_ENOUGH_REPEATS = 30
_WIDE_RATIO = 1.5  # A test that lets this pass is said to be weak.
_MIXTURE = 'Try family="mixture", with its weight learned.'
_CHANGE = {"constant": "no change", "smooth": "a gradual change", "regions": "sharp boundaries"}


@dataclass(frozen=True, eq=False)
class Checks:
    """The tables are None if the records hardly overlap, or cannot be simulated."""

    by_distance: xr.Dataset | None
    tail: xr.Dataset | None
    extent: Extent | None
    findings: list[Finding]


def checks_of(result: Result) -> Checks:
    """The checks, which are made once for a result and follow from its seed."""
    return memo_of(result).get("checks", lambda: _check(result))


def _check(result: Result) -> Checks:
    by_distance = tail = extent = None
    draws = draws_of(result)
    family = draws.process.family
    if has_method(family, "simulate"):
        with serial_blas():
            records = SimulatedRecords.of(draws, result.margins, SITES, RECORDS, result.seed)
            by_distance = distance_table(records)
            extent = extent_check(records)
            with suppress(InputError):
                tail = tail_table(result, records, np.array(PERIODS), CLASSES)
    events = result.margins.series is not None
    noun = f"{text.block_noun(result.margins.maxima.attrs.get('block'))}s"
    comparison = result.comparison
    has_smoothness = "smoothness" in result.terms.index
    found = [
        _structure(result),
        _count(result),
        *changes(result),
        _priors(result),
        None
        if comparison is None
        else _comparison(comparison, result.structure, noun, has_smoothness),
        None if by_distance is None else _by_distance(by_distance),
        None if tail is None else _tail(tail, result),
        None if extent is None else _extent(extent, result),
        None if has_method(family, "simulate") else _unchecked(family.name),
        _too_gappy() if events and by_distance is None else None,
    ]
    return Checks(by_distance, tail, extent, [finding for finding in found if finding])


def findings(result: Result) -> list[Finding]:
    """The result's warnings, and then every check that is not among them."""
    warned = {note.partition(":")[0] for note in result.warnings}
    fresh = [f for f in checks_of(result).findings if f.sentence.partition(":")[0] not in warned]
    return [Finding(False, note) for note in result.warnings] + fresh


def with_verdict(result: Result) -> Result:
    """`result`, with each check that it fails among its warnings."""
    judged = replace(result, warnings=tuple(f.sentence for f in findings(result) if not f.sound))
    memo_of(judged).get("checks", lambda: checks_of(result))
    return judged


def _priors(result: Result) -> Finding | None:
    """The default priors often set a sill that is not in sight, which harms no risk."""
    draws = draws_of(result)
    decided = decided_by_priors(draws, result.sites["shared_chance"].attrs["distance"])
    if decided is None:
        return None
    if not decided:
        return Finding(True, "Priors: the record counts for more than they do in every answer.")
    *others, last = decided
    sentence = f"Priors: they count for more than the record in {', '.join(others)}"
    sentence += f" and {last}" if others else last
    if JOINT_RISK in decided:
        return Finding(False, f"{sentence}. Try other priors=, and compare the risks.")
    return Finding(not draws.process.priors, f"{sentence}, but not in joint risks.")


def _unchecked(family: str) -> Finding:
    return Finding(
        False,
        f"Not checked: the family {family!r} has no simulate method, so the fit was not compared "
        "with its record.",
    )


def _too_gappy() -> Finding:
    return Finding(
        False,
        "Not checked: the sites have too few nearly complete years in common, so the fit was not "
        "compared with its record. Keep only the months in which they report.",
    )


def _structure(result: Result) -> Finding | None:
    weights = result.structure_weights
    if "leads" not in weights.attrs:
        return None
    if not text.is_undecided(result):
        return Finding(True, f"Kind of change: the record points to {_CHANGE[result.structure]}.")
    rival = weights.drop(result.structure).idxmax()
    shares = [f"{_CHANGE[k]} ({text.percent(weights[k])})" for k in (result.structure, rival)]
    caution = " Do not read meaning into a boundary." * (result.n_regions > 1)
    return Finding(
        False,
        f"Kind of change: the record does not decide between {' and '.join(shares)}. The sites' "
        f"intervals and the risks allow for both.{caution}",
    )


def _count(result: Result) -> Finding | None:
    """Regions that only sum up a gradient have no number to be sure of."""
    if not text.is_resampled(result) or result.structure == "smooth":
        return None
    own = result.n_regions_probability.to_series().get(result.n_regions, 0.0)
    sentence = f"Number of regions: the probability of {result.n_regions} is {text.percent(own)}"
    if own == 1 and result.n_regions == 1:
        sentence = "Number of regions: no repeat of the search kept a boundary"
    if 0 < (repeats := result.specification.get("partition_searches", 0)) < _ENOUGH_REPEATS:
        sentence += f", judging roughly from {text.plural(repeats, 'repeat')} of the search"
    if own >= 0.5:
        return Finding(True, f"{sentence}.")
    counts = (*text.plausible_counts(result), result.n_regions)
    return Finding(
        False,
        f"{sentence}. Anything from {min(counts)} to {max(counts)} is plausible, so rely on the "
        "values at the sites more than on this one partition.",
    )


def _comparison(
    table: pd.DataFrame, structure: str, blocks: str = "blocks", has_smoothness: bool = False
) -> Finding:
    """One split of MAP fits is weak evidence, so only a clear conflict with the fit is a warning.

    Differences have an error only against the best model, so the sentence is about that one.
    """
    behind = -table["validation_diff"] / table["validation_se"].replace(0, 1)
    best = table["validation_pl"].idxmax()
    varying = table["regions"] > 1
    start = f"Model comparison: on one split of the {blocks},"
    if varying[best]:
        lead = behind["stationary"]
        claim = f"{start} varying dependence beats constant by {lead:.1f} standard errors"
        if lead <= _CLEAR:
            return Finding(True, f"{claim}, which is too little to count either way.")
        if structure != "constant":
            return Finding(True, f"{claim}, which favours a change but does not settle it.")
        return Finding(False, f"{claim}. {text.DISPUTES['constant']}")
    winner = "constant dependence" if best == "stationary" else "one power variogram"
    if structure == "constant":
        if (lead := behind["stationary"]) <= _CLEAR:
            return Finding(True, f"{start} no other model predicts clearly better than one region.")
        cure = 'Try smoothness="learn".'
        if has_smoothness:
            cure = "It has no sill, so extremes may reach further than the fit says."
        return Finding(False, f"{start} {winner} leads by {lead:.1f} standard errors. {cure}")
    # If that split's search found one region, no model in the table stands for the fit.
    if not varying["merged"] or (lead := behind[varying].min()) <= _CLEAR:
        return Finding(True, f"{start} the change neither shows nor is ruled out.")
    cure = text.DISPUTES["varying"]
    return Finding(False, f"{start} {winner} beats regions by {lead:.1f} standard errors. {cure}")


def _by_distance(check: xr.Dataset) -> Finding:
    start = "Dependence by distance:"
    if check.attrs["tail_probability"] > LEVEL:
        return Finding(True, f"{start} records simulated from the fit resemble the real one.")
    gap = check["observed"] - (check["lower"] + check["upper"]) / 2
    k = int(np.argmax(np.abs(gap.values) / (check["upper"] - check["lower"]).values.clip(1e-9)))
    worst = check.isel(distance_class=k)
    unit = check["distance"].attrs.get("units", "units")
    observed = worst["observed"].item()
    simulated = worst["median"].item()
    if "period" in check.attrs:
        stronger = observed > simulated
        figures = (
            f"and share {observed:.0%} of their {check.attrs['period']}-year extremes in one "
            f"event against {simulated:.0%}"
        )
    else:
        stronger = observed < simulated
        figures = f"with extremal coefficients of {observed:.2f} against {simulated:.2f}"
    more, low = ("more", "low") if stronger else ("less", "high")
    is_above = gap.values[k] > 0
    alike = check["observed"] > check["upper"] if is_above else check["observed"] < check["lower"]
    others = ""
    if (count := int(alike.sum())) > 1:
        first, last = (text.number(own, 2) for own in check["distance"].values[alike][[0, -1]])
        others = f" That holds at {count} of the {len(alike)} distances, from {first} to {last}"
        others += f" {unit}."
    return Finding(
        False,
        f"{start} sites about {text.number(worst['distance'].item(), 2)} {unit} apart are {more} "
        f"dependent in the record than in the fit, {figures}.{others} Joint risks at "
        f"{'those distances' if others else 'that distance'} may be too {low}.",
    )


def tested_levels(tail: xr.Dataset) -> str:
    """Those on which the tail is judged, such as "5- to 20-year levels"."""
    noun = text.block_noun(tail.attrs.get("block"))
    first, last = tail.attrs["tested_periods"][0], tail.attrs["tested_periods"][-1]
    return f"{f'{first}- to ' * (first < last)}{last}-{noun} levels"


def _tail(check: xr.Dataset, result: Result) -> Finding:
    about = check.attrs
    if not np.isfinite(about["ratio"]):
        often = "in the fit, but never in the record"
    else:
        often = f"{about['ratio']:.2f} times as often in the fit as in the record"
    together = "in one event" if "together" in about else "together"
    start = f"Joint extremes: nearby sites pass their {tested_levels(check)} {together} {often}"
    if about["tail_probability"] > LEVEL:
        is_close = 1 / _WIDE_RATIO < about["ratio"] < _WIDE_RATIO
        weak = "" if is_close else " The record has too few of them for a close check."
        return Finding(True, f"{start}, which is within chance.{weak}")
    side = "high" if about["ratio"] > 1 else "low"
    cure = _MIXTURE if _mixture_may_help(result, side) else _other_events(result, side)
    return Finding(False, f"{start}, so joint risks are likely too {side}. {cure}".rstrip())


def _extent(check: Extent, result: Result) -> Finding:
    noun = text.block_noun(result.margins.maxima.attrs.get("block"))
    events = result.margins.series is not None
    when = f"the {check.worst} {noun}s with the most widespread extremes"
    if events:
        when = f"the widest event of each of the {check.worst} worst years"
    start = (
        f"Extent: in {when}, {check.observed:.0%} of the sites pass their {check.period}-{noun} "
        f"levels in the record, and {check.simulated:.0%} in the fit"
    )
    if check.tail_probability > LEVEL:
        return Finding(True, f"{start}, which is within chance.")
    side = "high" if check.simulated > check.observed else "low"
    if _mixture_may_help(result, side):
        cure = _MIXTURE
    elif events:
        cure = _other_events(result, side)
    elif side == "low":
        cure = "Look for a trend or a season that the sites share, and try trend=True."
    else:
        cure = "Free any term that you fixed, or fit a smaller domain."
    return Finding(
        False, f"{start}. Risks over many sites or a large area are likely too {side}. {cure}"
    )


def _mixture_may_help(result: Result, side: str) -> bool:
    """Whether learning its weight could mend risks that are too "high" or too "low"."""
    # No mixture has a stronger tail than the one end, or a weaker one than the other.
    if result.family == {"low": "brown-resnick", "high": "inverted"}[side]:
        return False
    return draws_of(result).process.layered is None


def _other_events(result: Result, side: str) -> str:
    """What else to try on a series."""
    if result.margins.series is None:
        return ""
    if side == "high":
        return "Try a higher threshold, or fit one season at a time."
    return "Try a higher threshold, and look for a trend that the sites share."
