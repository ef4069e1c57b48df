"""Warnings about the margins: what is wrong, and what to do."""

import numpy as np
import xarray as xr
from scipy.special import chdtr

from bayes_nsbr._errors import list_some
from bayes_nsbr._margins.diagnostics import describe_values, ks_pvalue, normal_scores, season_labels
from bayes_nsbr._margins.lone_values import lone_value_warnings, name_value
from bayes_nsbr._margins.parametric import gev
from bayes_nsbr._margins.parametric.design import elapsed, most_harmonics, season
from bayes_nsbr._margins.parametric.model import GevModel
from bayes_nsbr._margins.parametric.sitewise import sample_of_sites
from bayes_nsbr._margins.screening.cycles import cycle_warnings
from bayes_nsbr._types import Floats

_SHUFFLES = 399
WORTH_A_WARNING = 0.01  # share of the variance


def share_explained(scores: Floats, terms: Floats) -> float:
    """The share of the sites' variance that `terms` explain beyond chance, or 0 if in doubt.

    Chance is judged by shuffling whole blocks, which keeps the dependence between sites.
    """
    scores = np.nan_to_num(scores - np.nanmean(scores, axis=0))
    scores /= np.maximum(np.linalg.norm(scores, axis=0), 1e-9)
    left, size, _ = np.linalg.svd(terms - terms.mean(axis=0), full_matrices=False)
    basis = left[:, size > 1e-9 * size.max()]
    rng = np.random.default_rng(0)
    shuffled = (rng.permutation(basis) for _ in range(_SHUFFLES))
    observed, *null = (((b.T @ scores) ** 2).sum() / scores.shape[1] for b in (basis, *shuffled))
    return float(observed - np.mean(null)) if observed > max(null) else 0.0


def trend_cure(model: GevModel | None) -> str:
    """What to try when a trend is left."""
    names = () if model is None else model.design.names
    if "log_scale_trend" in names:
        return "a covariate that follows the change, or a shorter part of the record"
    if "location_trend" in names:
        return 'trend="location-scale" or a covariate'
    return "trend=True (--set trend=true)"


def _pattern_warnings(frechet: xr.DataArray, model: GevModel | None) -> list[str]:
    scores = normal_scores(frechet.values[:, sample_of_sites(frechet.sizes["site"])])
    names = () if model is None else model.design.names
    use = "Use" if model is not None else 'Use "auto" margins with'
    found = []
    share = share_explained(scores, elapsed(frechet)[:, None])
    if share > WORTH_A_WARNING:
        cure = trend_cure(model)
        found.append(
            f"A trend is left in the data: it explains {share:.0%} of a site's variance on "
            f"average, and a shared trend looks like dependence. {use} {cure}."
        )
    labels = season_labels(frechet)
    phase = season(frechet)
    if labels is None or phase is None:
        # Monthly maxima that came without their dates still show a cycle of 12 blocks.
        if len(scores) < 36 or frechet.attrs.get("block") == "year":
            return found + cycle_warnings(frechet)
        labels = np.arange(len(scores)) % 12
        cure = "It repeats every 12 blocks: give the blocks' dates as the time coordinate."
    else:
        used = sum(
            f"location_sin{k}" in names or f"location_cos{k}" in names for k in range(1, 200)
        )
        cure = f"{use} harmonics={used + 1} or more, or analyse one season at a time."
        if used >= most_harmonics(phase):
            cure = "Analyse one season at a time."
    member = (labels[:, None] == np.unique(labels)).astype(float)
    share = max(share_explained(scores, member), share_explained(np.abs(scores), member))
    if share > WORTH_A_WARNING:
        found.append(
            f"A season is left in the data: it explains {share:.0%} of a site's variance on "
            f"average, and a shared season looks like dependence. {cure}"
        )
        return found  # A season that is left would pass for a slower swing too.
    return found + cycle_warnings(frechet)


def frechet_warnings(frechet: xr.DataArray) -> list[str]:
    """Sites may be fully dependent, so only what one site alone would reject counts."""
    z = frechet.values
    pvalue = ks_pvalue(z, None)
    wrong = pvalue < 1e-4 / len(pvalue)
    if np.median(pvalue) < 1e-3:
        wrong = pvalue < 1e-3
    # Values near 1.44 that hardly vary, as sea levels in metres, pass that test in a short record.
    count = (~np.isnan(z)).sum(axis=0)
    squares = np.nansum((np.log(z) - np.nansum(np.log(z), axis=0) / np.maximum(count, 1)) ** 2, 0)
    narrow = chdtr(np.maximum(count - 1, 1), squares / (np.pi**2 / 6)) < 1e-4
    if np.mean(narrow & (count > 2)) > 0.5:
        wrong |= narrow
    if not wrong.any():
        return []
    return [
        f"The data do not look unit Fréchet at {wrong.sum()} of {len(wrong)} sites "
        f"({list_some(frechet['site'].values[wrong])}): their median is "
        f"{np.nanmedian(z[:, wrong]):.3g}, where 1.44 is expected. If they are in their own "
        'units, fit their margins, as margins="auto" does.'
    ]


def _gev_warnings(maxima: xr.DataArray, z: Floats, model: GevModel) -> list[str]:
    sites = maxima["site"].values
    found = []
    pvalue = ks_pvalue(z, model)
    poor = pvalue < 0.01
    if poor.mean() > 0.2 and poor.sum() > 1:
        found.append(
            f"The GEV fits poorly at {poor.sum()} of {len(poor)} sites (Kolmogorov-Smirnov "
            f"p < 0.01 at {list_some(sites[poor])}). Look at the QQ plots, and use longer blocks "
            'or "rank" margins.'
        )
    low, high = np.exp(gev.plausible_range(int((~np.isnan(z)).any(axis=1).sum())))
    z_wet = (
        np.where(model.lower_tail.is_zero(maxima.values), np.nan, z) if model.dry is not None else z
    )
    excess = np.nan_to_num(np.maximum(np.log(low / z_wet) / 0.2, np.log(z_wet / high) / 0.8))
    wild = (excess > 0).any(axis=0)
    # Even under the right margins, 2 sites in RARITY have such a value.
    gross = (excess > 1).any(axis=0)
    if wild.mean() > 0.2 and wild.sum() > 2:
        gross = wild
    if gross.any():
        named = (
            name_value(maxima, int(excess[:, k].argmax()), int(k)) for k in np.flatnonzero(gross)
        )
        found.append(
            f"Some values lie far outside their fitted margin: {list_some(named)}. "
            "They were pulled in to finite Fréchet values. Check them for errors."
        )
    dry = (maxima.values < model.censor).sum(axis=0) > 0.25 * (~np.isnan(z)).sum(axis=0)
    if dry.any():
        found.append(
            f"More than a quarter of the maxima are zero at {list_some(sites[dry])}. Zeros say "
            "little about extremes: use longer blocks, or the wet season alone."
        )
    return found


def find_warnings(
    kind: str, maxima: xr.DataArray, frechet: xr.DataArray, model: GevModel | None
) -> list[str]:
    """Plain sentences on what is wrong with the margins, and what to do."""
    found = _pattern_warnings(frechet, model)
    if kind == "frechet":
        found += frechet_warnings(frechet)
    table = describe_values(maxima.values)
    coarse = (table["distinct"] < 5) & (table["count"] >= 3 * table["distinct"])
    if coarse.any():
        found.append(
            f"Values take fewer than 5 levels at {list_some(maxima['site'].values[coarse])}. "
            "Such records say little about dependence: drop these sites, or find finer data."
        )
    if model is not None:
        found += _gev_warnings(maxima, frechet.values, model) + lone_value_warnings(maxima, model)
    return found
