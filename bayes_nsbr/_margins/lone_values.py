"""Single values that the rest of their record cannot explain, and that move its levels."""

from dataclasses import replace

import numpy as np
import xarray as xr
from scipy.special import ndtri

from bayes_nsbr._errors import list_some
from bayes_nsbr._margins.parametric import gev
from bayes_nsbr._margins.parametric.levels import distinct_blocks, level
from bayes_nsbr._margins.parametric.model import GevModel
from bayes_nsbr._margins.parametric.sitewise import Objective, fit_sites, invert_each
from bayes_nsbr._types import Floats, Ints

_PERIODS = (100, 10)  # A wild low value can leave the first where it was.
_FAR, _VERY_FAR = 0.2, 0.5  # of the level's rise above the 2-block level
_MOST_SUSPECTS = 300
_DRAWS = 512


def _sign(maxima: xr.DataArray) -> int:
    return -1 if maxima.attrs.get("extreme") == "min" else 1


def name_value(maxima: xr.DataArray, block: int, site: int) -> str:
    """A value as it was recorded, with its site and block."""
    label = str(maxima.indexes["time"][block]).removesuffix(" 00:00:00")
    value = _sign(maxima) * maxima.values[block, site]
    return f"{value:.6g} at site {maxima['site'].values[site]} in block {label}"


def _chance(
    objective: Objective, mode: Floats, covariance: Floats, blocks: Ints, values: Floats, high: bool
) -> Floats:
    """Of a value beyond `values` in `blocks`, averaged over the uncertainty of the fit."""
    design = objective.records.design
    half = ndtri(np.random.default_rng(0).random((mode.shape[1], _DRAWS // 2)))
    drawn = mode[:, :, None] + np.linalg.cholesky(covariance) @ np.hstack([half, -half])
    location, log_scale = (
        np.einsum("sk,skd->sd", terms[blocks], drawn[:, part])
        for terms, part in zip((design.location, design.log_scale), design.parts, strict=True)
    )
    x = (values[:, None] - location) / np.exp(log_scale)
    below = gev.probability(gev.log_frechet(x, drawn[:, -1]))
    return (1 - below if high else below).mean(axis=1)


@np.errstate(all="ignore")
def lone_value_warnings(maxima: xr.DataArray, model: GevModel) -> list[str]:
    """Fit the sites again without their highest value, and without their lowest."""
    objective = model.objective(maxima)
    mode = model.sitewise[0]
    records = objective.records
    n_sites = len(mode)
    location, scale, shape = model.design.evaluate(mode)
    x = np.where(records.exact > 0, records.values - location.T, np.nan) / scale.T
    count = records.exact.sum(axis=1)
    design, share = distinct_blocks(model.design)
    sign = _sign(maxima)
    found = []
    for high in (True, False):
        block = np.nanargmax(x if high else -x, axis=1)
        below = gev.probability(gev.log_frechet(x[np.arange(n_sites), block], shape[0]))
        rarity = count * (1 - below if high else below)
        sites = np.argsort(rarity)[: min(np.sum(rarity < 0.5), _MOST_SUSPECTS)]
        if not sites.size:
            continue
        suspects = objective.take(sites)
        block = block[sites]
        kept = np.arange(x.shape[1]) != block[:, None]
        rest = suspects.records
        suspects = replace(
            suspects, records=replace(rest, present=rest.present * kept, exact=rest.exact * kept)
        )
        without, information, converged = fit_sites(suspects, 1e-4)
        values = records.values[sites, block]
        chance = count[sites] * _chance(
            suspects, without, invert_each(information), block, values, high
        )
        after, before = (
            np.array([level(design, share, fit, period) for period in _PERIODS])
            for fit in (mode[sites], without)
        )
        moves = np.abs(after - before) / (before - level(design, share, without, 2))
        moved = moves.max(axis=0)
        # Among many sites some have a rare value, so there it must be rarer.
        allowed = np.where(moved > _VERY_FAR, 0.03, 0.01) / min(n_sites, 2000)
        lone = converged & (moved > _FAR) & (chance < allowed)
        for k in np.flatnonzero(lone):
            p = int(np.argmax(moves[:, k] > _FAR))
            old, new = sign * before[p, k], sign * after[p, k]
            change = f"the {_PERIODS[p]}-block level from {old:.4g} to {new:.4g}"
            found.append((-moved[k], f"{name_value(maxima, block[k], sites[k])} ({change})"))
    if not found:
        return []
    return [
        "A lone value, far from the rest of its record, moves its site's levels: "
        f"{list_some((text for _, text in sorted(found)), 6)}. Check it, and make it a gap if it "
        "is an error."
    ]
