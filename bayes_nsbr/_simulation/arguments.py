"""The arguments that simulated blocks and simulated events share."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bayes_nsbr._errors import InputError, as_count, require_flag
from bayes_nsbr._margins.prediction.levels import check_places
from bayes_nsbr._margins.prediction.places import Places
from bayes_nsbr._places.targets import Targets
from bayes_nsbr._result.access import cells_of, sites_of
from bayes_nsbr._result.draws import Draw, Draws
from bayes_nsbr._result.result import Result

_SITE_DRAWS = 20_000  # sites x draws by default, as each draw factorises a covariance


def count_draws(uncertainty: bool, draws: int | None, blocks: int, targets: Targets) -> int | None:
    """How many posterior draws share so many `blocks`, or None for one estimate."""
    if not isinstance(uncertainty, bool | np.bool_):
        raise InputError(f"uncertainty must be True or False, not {uncertainty!r}.")
    if draws is not None:
        draws = as_count("draws", draws)
        if not uncertainty:
            raise InputError("At one estimate there are no posterior draws. Leave draws out.")
    if not uncertainty:
        return None
    return min(blocks, draws or int(np.clip(_SITE_DRAWS // len(targets.index), 4, 200)))


def chosen_draws(
    posterior: Draws, count: int | None, exact: bool, rng: np.random.Generator
) -> Iterable[Draw]:
    """So many draws, or for None one estimate, each ready to simulate.

    Large sets have few draws. Taken at random, their mean mixture weight would be far from the
    posterior's, so they are spread evenly over it.
    """
    if count is None:
        draws: Iterable[Draw] = [posterior.point_estimate()]
    else:
        draws = posterior.shuffled(count, rng) if exact else posterior.take(count)
    return draws if exact else (draw.with_stock(rng) for draw in draws)


def is_exact(exact: bool | None, targets: Targets, most: int) -> bool:
    """Whether to simulate exactly. By default, at up to `most` targets."""
    require_flag("exact", exact)
    return len(targets.index) <= most if exact is None else bool(exact)


def targets_of(result: Result, sites: ArrayLike | None, places: dict[str, Any]) -> Targets:
    """The `sites`, or the new `places`, or else all sites."""
    where = sites_of(result)
    if any(value is not None and value is not False for value in places.values()):
        if sites is not None:
            raise InputError("Give sites, or the coordinates of new places, but not both.")
        found = Places.of(result.margins, **places)
        if {"time", "draw"} & set(found.layout.dims):
            raise InputError("The places have a dimension named time or draw. Rename it.")
        return Targets.at(result, found)
    index = np.arange(len(where)) if sites is None else np.ravel(where.positions(sites, "sites"))
    if not 0 < len(index) == len(np.unique(index)):
        raise InputError("sites must name at least one site, and each only once.")
    return Targets(result, index)


def simulation_limits(targets: Targets, scale: str) -> list[str]:
    """Sentences on what values at the targets cannot show."""
    margins = targets.result.margins
    if targets.places is None:
        ranked = scale == "data" and margins.kind == "rank"
        return [
            "Rank margins never leave the range of a site's record, so the rarest simulated values "
            'are too mild. Fit with margins="auto" to go beyond it.'
        ] * ranked
    if scale == "data" and margins.kind != "frechet":
        return check_places(margins, targets.places)[1]
    outside = np.sum(~cells_of(targets.result).covers(targets.sites.coords))
    return [
        f"The dependence is extrapolated at {outside:,} of {len(targets.index):,} places, which "
        "lie outside the area that the sites cover."
    ] * bool(outside)
