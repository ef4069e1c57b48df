"""Plain warnings about a fit, each with what to do about it."""

import numpy as np
import xarray as xr

from bayes_nsbr._errors import list_some
from bayes_nsbr._model.process import Process
from bayes_nsbr._types import Floats

MAX_RHAT = 1.01
MIN_ESS = 400
_SHORT_RECORD = 60


def sampler_health(idata: xr.DataTree) -> dict[str, float]:
    """The largest R-hat, the smallest bulk effective sample size, and the divergences."""
    from arviz_stats.base import array_stats

    draws = np.dstack([v.values for v in idata["posterior"].data_vars.values()])
    axes = {"chain_axis": 0, "draw_axis": 1}
    # One chain is judged by its two halves.
    split = (
        draws
        if len(draws) > 1
        else draws[0, : draws.shape[1] // 2 * 2].reshape(2, -1, draws.shape[2])
    )
    return {
        "rhat": float(np.max(array_stats.rhat(split, **axes))),
        "ess_bulk": float(np.min(array_stats.ess(draws, method="bulk", **axes))),
        "divergences": int(idata["sample_stats"]["diverging"].sum()),
    }


def sampler_warnings(health: dict[str, float]) -> list[str]:
    found = []
    if not health["rhat"] < MAX_RHAT:
        found.append(
            f"The chains disagree (R-hat {health['rhat']:.3f}, above {MAX_RHAT}), so the intervals "
            "are not reliable yet. Raise draws and tune, or use fewer regions."
        )
    if not health["ess_bulk"] > MIN_ESS:
        found.append(
            f"The effective sample size is low ({health['ess_bulk']:.0f}, below {MIN_ESS}), so the "
            "ends of the intervals are noisy. Raise draws."
        )
    if health.get("divergences"):
        found.append(
            f"The sampler had {health['divergences']:.0f} divergences and may have missed a tail "
            "of the posterior. Raise target_accept, or use fewer regions."
        )
    return found


def record_warnings(blocks: int, regions: int, estimated_margins: bool) -> list[str]:
    """The one case in which the calibration study finds the intervals far too narrow."""
    if not (estimated_margins and blocks < min(_SHORT_RECORD, 2 * regions)):
        return []
    return [
        f"With estimated margins, {blocks} blocks are too few for {regions} regions: the intervals "
        "are likely too narrow, and the sills too high. Use fewer regions, or shorter blocks."
    ]


def range_warnings(
    log_sill: Floats, log_range: Floats, distance: Floats, names: Floats, process: Process
) -> list[str]:
    """Regions whose range lies outside what the pairs' distances resolve. Draws are (n, region).

    Beyond the longest pair only sill / range matters, and below the shortest only the sill. With
    shared terms the first is no fault: the model is then meant to reach a power variogram.
    """
    low, high = np.exp(np.quantile(log_range, [0.025, 0.975], axis=0))
    found = []
    tied = np.std(log_sill, axis=0) > 0.5
    tied &= np.std(log_sill - log_range, axis=0) < 0.4 * np.std(log_sill, axis=0)
    long = tied | (high > 3 * distance.max())
    if long.any() and not process.active:
        found.append(
            f"The data cannot tell the sill from the range in region {list_some(names[long])}: "
            "dependence is still decaying at the longest distances, so mainly their ratio is "
            "known. Report extremal coefficients or sill / range, or widen the domain."
        )
    if (short := ~long & (low < np.quantile(distance, 0.02) / 4)).any():
        found.append(
            f"The range in region {list_some(names[short])} may be shorter than the spacing of the "
            "sites, where the data say little about it. Read it as an upper bound, or add "
            "closer sites."
        )
    return found
