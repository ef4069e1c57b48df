"""What a search returns."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from bayes_nsbr._geometry.design import over_sites
from bayes_nsbr._memo import Memo
from bayes_nsbr._model.process import Process
from bayes_nsbr._types import Floats, Ints


@dataclass(frozen=True, eq=False, repr=False)
class Partition:
    """The regions that `find_partition` found, with their estimates and how it got there.

    Attributes
    ----------
    regions
        Each site's region, numbered from 0.
    sill
        Each site's sill. A higher one means weaker dependence at every distance.
    range
        Each site's range, in the unit of x and y, or in km for lon/lat sites.
    path
        A Dataset over `candidate`, in the order tried: `regions` (candidate, site), `n_regions`,
        the holdout `score`, the `standard_error` of its difference from the best, and which one
        was `chosen`.

        With the method "paper" the candidates are the accepted partitions, and it adds each one's
        `lam_sill`, `lam_range`, `threshold`, the number `tried` to reach it, any
        `validation_score`, and each site's `role`: its holdout fold from 0, -1 for training, or -2
        for validation. With repeats it adds `repeat_regions` (repeat, site), each one's mean Rand
        index with the others in `repeat_agreement`, and `repeat_chosen`.
    lam
        The penalty's strength, as (sill, range).
    pairs
        The likelihood's pairs, as (n, 2) site positions.
    seed
        The seed that repeats the search.
    family
        "brown-resnick", "inverted" or "mixture".
    terms
        The shared terms that the search held fixed, as keywords for `simulate` and
        `pairwise_loglik`.
    """

    regions: xr.DataArray
    sill: xr.DataArray
    range: xr.DataArray
    path: xr.Dataset
    lam: tuple[float, float]
    pairs: Ints
    seed: int
    family: str = field(default="brown-resnick", kw_only=True)
    terms: dict[str, Any] = field(default_factory=dict, kw_only=True)
    _memo: Memo = field(default_factory=Memo, init=False)  # the canvas of its maps

    @property
    def n_regions(self) -> int:
        """The number of regions that were found."""
        return int(self.regions.max()) + 1

    def __repr__(self) -> str:
        return (
            f"Partition: {self.n_regions} of {int(self.path['n_regions'][0])} base regions left, "
            f"after {self.path.sizes['candidate']} candidates (seed {self.seed})"
        )


def estimates(process: Process, labels: Ints, theta: Floats, array: xr.DataArray) -> dict[str, Any]:
    """The members of a Partition that describe its fit to the data `array`."""
    sill, range_ = (np.exp(values[labels]) for values in process.decode(theta).values())
    return {
        "regions": over_sites(labels, array, "region"),
        "sill": over_sites(sill, array, "sill"),
        "range": over_sites(range_, array, "range"),
        "family": process.family.name,
        "terms": process.keywords(),
    }


def path_dataset(
    labels: list[Ints], score: Floats, error: Floats, chosen: int, ids: Floats
) -> xr.Dataset:
    """The `path` of a Partition."""
    regions = np.array(labels, np.int32)
    index = np.arange(len(labels))
    return xr.Dataset(
        {
            "regions": (("candidate", "site"), regions),
            "n_regions": ("candidate", regions.max(axis=1) + 1),
            "score": ("candidate", score),
            "standard_error": ("candidate", error),
            "chosen": ("candidate", index == chosen),
        },
        coords={"candidate": index, "site": ids},
    )
