"""Checks of the margins: goodness of fit, and a trend or season left in the data."""

import numpy as np
import xarray as xr
from scipy import stats
from scipy.special import betaincinv, kolmogorov, ndtri

from bayes_nsbr._errors import list_some
from bayes_nsbr._margins import gev
from bayes_nsbr._margins.design import elapsed, most_harmonics, season
from bayes_nsbr._margins.likelihood import Records
from bayes_nsbr._margins.model import GevModel, simulate_records
from bayes_nsbr._margins.sitewise import Objective, fit_sites, sample_of_sites
from bayes_nsbr._margins.ties import censoring_point, resolution
from bayes_nsbr._types import Floats

_NULL_FITS = 399
_SHUFFLES = 399
_WORTH_A_WARNING = 0.01  # share of the variance


def ks_distance(frechet: Floats) -> Floats:
    """Each site's Kolmogorov-Smirnov distance from the unit Fréchet distribution."""
    ordered = np.sort(np.exp(-1 / frechet), axis=0)
    count = (~np.isnan(frechet)).sum(axis=0)
    middle = (np.arange(len(frechet))[:, None] + 0.5) / count
    return np.nanmax(np.abs(ordered - middle), axis=0) + 0.5 / count


def _ks_statistic(frechet: Floats) -> Floats:
    """The distance, scaled so that its distribution hardly depends on the count (Stephens)."""
    root = np.sqrt((~np.isnan(frechet)).sum(axis=0))
    return ks_distance(frechet) * (root + 0.12 + 0.11 / root)


def ks_pvalue(frechet: Floats, model: GevModel | None) -> Floats:
    """For fitted margins, the null distribution comes from refitting simulated records."""
    statistic = _ks_statistic(frechet)
    if model is None or model.smoothing is not None:
        return kolmogorov(statistic)
    rng = np.random.default_rng(0)
    sites = rng.integers(frechet.shape[1], size=_NULL_FITS)
    gaps = np.isnan(frechet[:, sites])
    values = simulate_records(model.design, model.coefficients[sites], gaps, rng)
    with np.errstate(all="ignore"):
        objective = Objective.of(Records.of(values, model.design), model.shape_centre)
        location, scale, shape = model.design.evaluate(fit_sites(objective, 1e-3)[0])
    log_z = gev.bounded_log_frechet((values - location) / scale, shape, len(values))
    null = np.sort(_ks_statistic(np.exp(log_z)))
    return 1 - np.searchsorted(null, statistic) / (_NULL_FITS + 1)


def _normal_scores(frechet: Floats) -> Floats:
    gaps = np.isnan(frechet)
    rank = stats.rankdata(np.where(gaps, np.inf, frechet), axis=0)
    return ndtri(np.where(gaps, np.nan, rank / ((~gaps).sum(axis=0) + 1)))


def _season_labels(maxima: xr.DataArray) -> Floats | None:
    phase = season(maxima)
    return None if phase is None else np.rint(12 * phase) % 12


def _site_tests(frechet: xr.DataArray) -> dict[str, Floats]:
    """A correlation test for a trend, and an analysis of variance for a season."""
    scores = _normal_scores(frechet.values)
    present = ~np.isnan(scores)
    count = present.sum(axis=0)
    scores = np.nan_to_num(scores - np.nanmean(scores, axis=0))
    time = np.where(present, elapsed(frechet)[:, None], np.nan)
    time = np.nan_to_num(time - np.nanmean(time, axis=0))
    total = (scores**2).sum(axis=0)
    with np.errstate(all="ignore"):
        correlation = (time * scores).sum(axis=0) / np.sqrt((time**2).sum(axis=0) * total)
        tests = {
            "trend_correlation": correlation,
            "trend_pvalue": stats.beta.sf(correlation**2, 0.5, (count - 2) / 2),
        }
        labels = _season_labels(frechet)
        if labels is not None:
            member = (np.unique(labels)[:, None] == labels).astype(float)
            sizes = member @ present
            share = ((member @ scores) ** 2 / np.maximum(sizes, 1)).sum(axis=0) / total
            groups = (sizes > 0).sum(axis=0)
            tests["season_pvalue"] = stats.beta.sf(share, (groups - 1) / 2, (count - groups) / 2)
    return tests


def site_table(
    kind: str, maxima: xr.DataArray, frechet: xr.DataArray, model: GevModel | None
) -> dict[str, Floats]:
    """The columns of `Margins.diagnostics`."""
    values, z = maxima.values, frechet.values
    censor = censoring_point(values)
    table = {
        "count": (~np.isnan(values)).sum(axis=0),
        "distinct": (np.diff(np.sort(values, axis=0), axis=0) > 0).sum(axis=0) + 1,
        "resolution": resolution(values, censor),
        "zeros": (values < censor).sum(axis=0),
    }
    if kind != "rank":  # Ranks fit by construction.
        table |= {"ks_distance": ks_distance(z), "ks_pvalue": ks_pvalue(z, model)}
    return table | _site_tests(frechet)


def qq_table(frechet: Floats, probability: float) -> dict[str, Floats]:
    """Sorted log z against its expected value, with a pointwise band; each (rank, site)."""
    counts, which = np.unique((~np.isnan(frechet)).sum(axis=0), return_inverse=True)
    rank = np.arange(1.0, counts.max() + 1)[:, None]
    rank = np.where(rank <= counts, rank, np.nan)
    tail = (1 - probability) / 2
    positions = {
        "expected": rank / (counts + 1),
        "lower": betaincinv(rank, counts + 1 - rank, tail),
        "upper": betaincinv(rank, counts + 1 - rank, 1 - tail),
    }
    observed = np.log(np.sort(frechet, axis=0)[: counts.max()])
    return {"observed": observed} | {k: -np.log(-np.log(p))[:, which] for k, p in positions.items()}


def _share_explained(scores: Floats, terms: Floats) -> float:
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


def _pattern_warnings(frechet: xr.DataArray, model: GevModel | None) -> list[str]:
    scores = _normal_scores(frechet.values[:, sample_of_sites(frechet.sizes["site"])])
    names = () if model is None else model.design.names
    refit = "" if model is not None else 'Fit "gev" margins. '
    found = []
    share = _share_explained(scores, elapsed(frechet)[:, None])
    if share > _WORTH_A_WARNING:
        cure = (
            'trend="location-scale" or a covariate' if "location_trend" in names else "trend=True"
        )
        found.append(
            f"A trend is left in the data: it explains {share:.0%} of a site's variance on "
            f"average, and a shared trend looks like dependence. {refit}Use {cure}."
        )
    labels, phase = _season_labels(frechet), season(frechet)
    if labels is None or phase is None:
        # Monthly maxima that came without their dates still show a cycle of 12 blocks.
        if len(scores) < 36 or frechet.attrs.get("block") == "year":
            return found
        labels = np.arange(len(scores)) % 12
        cure = "It repeats every 12 blocks: give the blocks' dates as the time coordinate."
    else:
        used = sum(
            f"location_sin{k}" in names or f"location_cos{k}" in names for k in range(1, 200)
        )
        cure = f"{refit}Use harmonics={used + 1} or more, or analyse one season at a time."
        if used >= most_harmonics(phase):
            cure = "Analyse one season at a time."
    member = (labels[:, None] == np.unique(labels)).astype(float)
    share = max(_share_explained(scores, member), _share_explained(np.abs(scores), member))
    if share > _WORTH_A_WARNING:
        found.append(
            f"A season is left in the data: it explains {share:.0%} of a site's variance on "
            f"average, and a shared season looks like dependence. {cure}"
        )
    return found


def _frechet_warnings(frechet: xr.DataArray) -> list[str]:
    """Sites may be fully dependent, so only what one site alone would reject counts."""
    z = frechet.values
    pvalue = ks_pvalue(z, None)
    wrong = pvalue < 1e-4 / len(pvalue)
    if np.median(pvalue) < 1e-3:
        wrong = pvalue < 1e-3
    if not wrong.any():
        return []
    return [
        f"The data do not look unit Fréchet at {wrong.sum()} of {len(wrong)} sites "
        f"({list_some(frechet['site'].values[wrong])}): their median is "
        f"{np.nanmedian(z[:, wrong]):.3g}, where 1.44 is expected. If they are in their own "
        'units, use "auto" margins.'
    ]


def _gev_warnings(maxima: xr.DataArray, z: Floats, model: GevModel) -> list[str]:
    sites, found = maxima["site"].values, []
    pvalue = ks_pvalue(z, model)
    poor = pvalue < 0.01
    if poor.mean() > 0.2 and poor.sum() > 1:
        found.append(
            f"The GEV fits poorly at {poor.sum()} of {len(poor)} sites (Kolmogorov-Smirnov "
            f"p < 0.01 at {list_some(sites[poor])}). Look at the QQ plots, and use longer blocks "
            'or "rank" margins.'
        )
    low, high = np.exp(gev.plausible_range(len(z)))
    wild = ((z < low) | (z > high)).any(axis=0)
    # Even under the right margins, 2 sites in RARITY have such a value.
    gross = ((z < low * np.exp(-0.2)) | (z > high * np.exp(0.8))).any(axis=0)
    if wild.mean() > 0.2 and wild.sum() > 2:
        gross = wild
    if gross.any():
        found.append(
            f"Some values lie far outside their fitted margin, at {list_some(sites[gross])}. "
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
        found += _frechet_warnings(frechet)
    if model is not None:
        found += _gev_warnings(maxima, frechet.values, model)
    return found
