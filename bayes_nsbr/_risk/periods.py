"""The chance that a replicate is at least as extreme as something observed, and its period."""

from collections.abc import Callable

import numpy as np
import xarray as xr

from bayes_nsbr._places.targets import Targets
from bayes_nsbr._result.access import draws_of
from bayes_nsbr._result.result import Result
from bayes_nsbr._result.text import number
from bayes_nsbr._risk.arguments import model_generator, random_blocks
from bayes_nsbr._risk.rare_events import weighted_halves
from bayes_nsbr._seeds import RiskStream, generator
from bayes_nsbr._threads import serial_blas
from bayes_nsbr._types import Bools, Floats

LONGEST = 1_000_000  # A longer period is given as infinite.


def passing_chances(
    targets: Targets,
    passes: Callable[[Floats], Bools],
    draws: int,
    simulations: int,
    seed: int,
) -> Floats:
    """Two independent estimates for each draw, (draw, 2, case), under the fitted model.

    `passes` takes values (replicate, target) in the data's units, with minima negated, and says
    which cases (replicate, case) they meet.
    """
    margins = targets.result.margins
    rarest = draws_of(targets.result).process.chance(LONGEST)
    sets = weighted_halves(
        targets.draws(), draws, rarest, simulations // 2, model_generator(seed, "fitted")
    )
    transforms = targets.transforms(draws, generator(seed, RiskStream.MARGIN_DRAWS))
    rng = generator(seed, RiskStream.BLOCK_TIMES)
    chances = []
    with serial_blas():
        for halves, transform in zip(sets, transforms, strict=True):
            for z, weight in halves:
                when = random_blocks(targets.result, len(z), rng)
                met = passes(margins._sign * transform(z, targets.positions, when))
                # The weights add up to 1 only roughly, so the smaller side is the precise one.
                hit, missed = weight @ met, weight @ ~met
                chances.append(np.where(hit < missed, hit, np.maximum(1 - missed, 0)))
    return np.reshape(chances, (draws, 2, -1))


def period_table(result: Result, chances: Floats) -> xr.Dataset:
    """The period with its 95% bounds and its Monte Carlo error, over `case`."""
    process = draws_of(result).process
    of_replicate = np.minimum(chances, 1 - 1e-15)
    bounds = np.quantile(of_replicate.mean(axis=1), [0.5, 0.975, 0.025], axis=0)
    of_block = process.in_a_block(bounds)
    periods = np.where(of_block * LONGEST >= 1, 1 / np.maximum(of_block, 1 / LONGEST), np.inf)
    first, second = process.in_a_block(of_replicate).swapaxes(0, 1)
    relative = (first - second) / np.maximum(first + second, 1e-300)
    columns = dict(zip(("period", "lower", "upper"), periods, strict=True))
    columns["mc_error"] = np.sqrt(np.mean(relative**2, axis=0))
    if result.margins.series is not None:
        columns["per_year"] = process.per_block * bounds[0]
    return xr.Dataset({name: ("case", values) for name, values in columns.items()})


def period_text(period: float) -> str:
    return number(period, 2) if np.isfinite(period) else f"over {LONGEST:,}"
