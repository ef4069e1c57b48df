"""Plain warnings about a fit, each with what to do about it."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from bayes_nsbr._errors import list_some
from bayes_nsbr._model.process import Process
from bayes_nsbr._types import Floats


class Standard(NamedTuple):
    """What a run must reach."""

    max_rhat: float
    min_ess: float

    def is_met(self, health: Mapping[Any, float]) -> bool:
        return health["rhat"] < self.max_rhat and health["ess_bulk"] > self.min_ess


FULL_RUN = Standard(1.01, 400)
# For constant or smooth fields. With a quarter of the draws and up to a hundred parameters, chance
# alone takes the largest R-hat past 1.01.
SHORT_RUN = Standard(1.05, 200)
# Halves of six draws differ this much if it takes about five iterations to forget a draw. A brief
# chain's tuning is then still several times as long.
MAX_BRIEF_RHAT = 1.15
_SHORT_RECORD = 60


def chain_health(draws: Floats) -> dict[str, float]:
    """The largest R-hat and the smallest bulk effective sample size of `draws` (chain, draw, n)."""
    from arviz_stats.base import array_stats

    axes = {"chain_axis": 0, "draw_axis": 1}
    split = draws
    if len(draws) == 1:  # One chain is judged by its two halves.
        split = draws[0, : draws.shape[1] // 2 * 2].reshape(2, -1, draws.shape[2])
    with np.errstate(divide="ignore", invalid="ignore"):  # A chain may never have moved.
        return {
            "rhat": float(np.max(array_stats.rhat(split, **axes))),
            "ess_bulk": float(np.min(array_stats.ess(draws, method="bulk", **axes))),
        }


def brief_chain_health(draws: Floats) -> dict[str, float]:
    """The same for brief chains (chain, draw, n), each of which has a posterior of its own.

    Each chain is standardised and split in two. The variances between and within its halves are
    then averaged over the chains, which gives one split R-hat.
    """
    half = draws.shape[1] // 2
    halves = draws[:, : 2 * half].reshape(len(draws), 2, half, -1)
    between = halves.mean(axis=2).var(axis=1, ddof=1)
    within = halves.var(axis=2, ddof=1).mean(axis=1)
    total = (half - 1) / half * within + between / 2
    is_stuck = ~(total > 1e-20)
    total[is_stuck] = 1.0
    between = np.where(is_stuck, 2.0, between / total).mean(axis=0)
    within = np.where(is_stuck, 0.0, within / total).mean(axis=0)
    variance = (half - 1) / half * within + between
    share = min(1.0, float(np.min(variance / (half * between))))
    rhat = float(np.sqrt(np.max(variance / np.maximum(within, 1e-6))))
    return {"rhat": rhat, "ess_bulk": share * draws.shape[0] * draws.shape[1]}


def sampler_warnings(
    health: Mapping[Any, float], of: str = "", standard: Standard = FULL_RUN
) -> list[str]:
    """`of` names the posterior, if it is not that on the regions shown."""
    found = []
    if not health["rhat"] < standard.max_rhat:
        found.append(
            f"The chains{of} disagree (R-hat {health['rhat']:.3f}, above {standard.max_rhat}), "
            "so the intervals are not reliable yet. Raise draws and tune"
            + ("." if of else ", or use fewer regions.")
        )
    if not health["ess_bulk"] > standard.min_ess:
        found.append(
            f"The effective sample size{of} is low ({health['ess_bulk']:.0f}, below "
            f"{standard.min_ess:.0f}), so the ends of the intervals are noisy. Raise draws."
        )
    if health.get("divergences"):
        found.append(_divergence_warning(health["divergences"], of))
    return found


def brief_chain_warnings(health: Mapping[Any, float]) -> list[str]:
    """For the chains of the drawn partitions."""
    of = " for the drawn partitions"
    found = []
    if not health["rhat"] < MAX_BRIEF_RHAT:
        found.append(
            f"The chains{of} have not settled (R-hat {health['rhat']:.2f}, above "
            f"{MAX_BRIEF_RHAT}), so the intervals are not reliable yet. Raise tune."
        )
    if health["divergences"]:
        found.append(_divergence_warning(health["divergences"], of))
    return found


def is_about_sampler(sentence: str) -> bool:
    """Whether a warning is one of those above."""
    return sentence.startswith(("The chains", "The effective sample size", "The sampler had"))


def _divergence_warning(count: float, of: str) -> str:
    return (
        f"The sampler had {count:.0f} divergences{of} and may have missed a tail of the posterior. "
        "Raise target_accept" + ("." if of else ", or use fewer regions.")
    )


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
