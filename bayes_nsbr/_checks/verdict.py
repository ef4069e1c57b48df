"""The checks of a finished fit, each as a sentence. The warnings and the report both show these."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayes_nsbr._checks.madogram_check import madogram_table
from bayes_nsbr._checks.records import RECORDS, SITES, SimulatedRecords, upper_tail
from bayes_nsbr._checks.sensitivity import JOINT_RISK, decided_by_priors
from bayes_nsbr._checks.tail_check import CLASSES, PERIODS, tail_table
from bayes_nsbr._diagnostics.madogram import FEWEST_BLOCKS
from bayes_nsbr._diagnostics.replicates import distance_classes
from bayes_nsbr._errors import InputError
from bayes_nsbr._model.families.base import has_method
from bayes_nsbr._result import text
from bayes_nsbr._result.result import Result, draws_of, memo_of, sites_of
from bayes_nsbr._threads import serial_blas

LEVEL = 0.05  # of each test against simulated records
_CLEAR = 2.0  # standard errors
_ENOUGH_REPEATS = 30
_DISTANCE_CLASSES, _PAIRS = 8, 150  # in each class
_CHANGE = {"constant": "no change", "smooth": "a gradual change", "regions": "sharp boundaries"}


class Finding(NamedTuple):
    """Each check's sentence starts with its own topic, and a colon."""

    sound: bool
    sentence: str


@dataclass(frozen=True, eq=False)
class Checks:
    """The tables are None if the records hardly overlap, or cannot be simulated."""

    madogram: xr.Dataset | None
    tail: xr.Dataset | None
    findings: list[Finding]


def checks_of(result: Result) -> Checks:
    """The checks, which are made once for a result and follow from its seed."""
    return memo_of(result).get("checks", lambda: _check(result))


def _check(result: Result) -> Checks:
    madogram = tail = None
    family = draws_of(result).process.family
    if has_method(family, "simulate") and result.margins.series is None:
        with serial_blas():
            records = SimulatedRecords.of(result, SITES, RECORDS, result.seed)
            madogram = _madogram_table(result, records)
            with suppress(InputError):
                tail = tail_table(result, records, np.array(PERIODS), CLASSES)
    found = [
        _structure(result),
        _count(result),
        _priors(result),
        None if result.comparison is None else _comparison(result.comparison, result.structure),
        None if madogram is None else _madogram(madogram),
        None if tail is None else _tail(tail, result),
        None if has_method(family, "simulate") else _unchecked(family.name),
    ]
    return Checks(madogram, tail, [finding for finding in found if finding])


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
    if 0 < (repeats := result.specification.get("partition_searches", 0)) < _ENOUGH_REPEATS:
        sentence += f", a rough figure from {text.plural(repeats, 'repeat')} of the search"
    if own >= 0.5:
        return Finding(True, f"{sentence}.")
    counts = (*text.plausible_counts(result), result.n_regions)
    return Finding(
        False,
        f"{sentence}. Anything from {min(counts)} to {max(counts)} is plausible, so rely on the "
        "values at the sites more than on this one partition.",
    )


def _comparison(table: pd.DataFrame, structure: str) -> Finding:
    """One split of MAP fits is weak evidence, so only a clear conflict with the fit is a warning.

    Differences have an error only against the best model, so the sentence is about that one.
    """
    behind = -table["validation_diff"] / table["validation_se"].replace(0, 1)
    best = table["validation_pl"].idxmax()
    varying = table["regions"] > 1
    start = "Model comparison: on one split of the blocks,"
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
        return Finding(False, f"{start} {winner} leads by {lead:.1f} standard errors. {cure}")
    # If that split's search found one region, no model in the table stands for the fit.
    if not varying["merged"] or (lead := behind[varying].min()) <= _CLEAR:
        return Finding(True, f"{start} the change neither shows nor is ruled out.")
    cure = text.DISPUTES["varying"]
    return Finding(False, f"{start} {winner} beats regions by {lead:.1f} standard errors. {cure}")


def _madogram_table(result: Result, records: SimulatedRecords) -> xr.Dataset | None:
    """As `madogram_check`, but on fewer pairs and with each site ranked once.

    Its one `tail_probability` is that of the class which departs most. Every record is judged by
    its own worst class, which allows for their number and their correlation.
    """
    sites = sites_of(result).take(records.index)
    present = ~np.isnan(records.data)
    pairs = np.argwhere(np.triu(1.0 * present.T @ present >= FEWEST_BLOCKS, 1))
    if not len(pairs):
        return None
    cell = distance_classes(sites.distance(*pairs.T), _DISTANCE_CLASSES)
    groups = [pairs[cell == k] for k in np.unique(cell)]
    groups = [group[:: -(-len(group) // _PAIRS)] for group in groups]
    i, j = np.vstack(groups).T
    counts = np.array(list(map(len, groups)))
    both = present.T[i] & present.T[j]
    starts = np.cumsum(counts) - counts
    both = (both / both.sum(axis=1, keepdims=True)).astype(np.float32)
    gaps = np.array([np.einsum("pt,pt->p", np.abs(f[i] - f[j]), both) for f in records])
    found = np.add.reduceat((1 + gaps) / (1 - gaps), starts, axis=1) / counts
    distance = np.add.reduceat(sites.distance(i, j), starts) / counts
    table = madogram_table(found[0], found[1:], counts, distance, ["all sites"], sites)
    worst = np.abs(records.scores(found)).max(axis=1)
    return table.isel(group=0, drop=True).assign_attrs(tail_probability=float(upper_tail(worst)))


def _madogram(check: xr.Dataset) -> Finding:
    start = "Dependence by distance:"
    if check.attrs["tail_probability"] > LEVEL:
        return Finding(True, f"{start} records simulated from the fit resemble the real one.")
    gap = check["observed"] - check["median"]
    k = int(np.argmax(np.abs(gap.values) / (check["upper"] - check["lower"]).values.clip(1e-9)))
    worst = check.isel(distance_class=k)
    unit = check["distance"].attrs.get("units", "units")
    more, low = ("more", "low") if gap[k] < 0 else ("less", "high")
    return Finding(
        False,
        f"{start} sites about {text.number(worst['distance'].item(), 2)} {unit} apart are {more} "
        f"dependent in the record than in the fit, with extremal coefficients of "
        f"{worst['observed'].item():.2f} against {worst['median'].item():.2f}. Joint risks at that "
        f"distance may be too {low}.",
    )


def _tail(check: xr.Dataset, result: Result) -> Finding:
    about = check.attrs
    noun = text.block_noun(check.attrs.get("block"))
    first, last = about["tested_periods"][0], about["tested_periods"][-1]
    levels = f"their {f'{first}- to ' * (first < last)}{last}-{noun} levels"
    if not np.isfinite(about["ratio"]):
        often = "in the fit, but never in the record"
    else:
        often = f"{about['ratio']:.2f} times as often in the fit as in the record"
    start = f"Joint extremes: nearby sites pass {levels} together {often}"
    if about["tail_probability"] > LEVEL:
        return Finding(True, f"{start}, which is within chance.")
    learned = draws_of(result).process.layered is not None
    cure = "" if learned else ' Try family="mixture", with its weight learned.'
    side = "high" if about["ratio"] > 1 else "low"
    if side == "low" and result.family == "brown-resnick":  # No family has a stronger tail.
        cure = ""
    return Finding(False, f"{start}, so joint risks are likely too {side}.{cure}")
