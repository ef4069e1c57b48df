"""What `fit` returns."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import shapely
import xarray as xr
from numpy.typing import ArrayLike
from scipy.special import ndtr

from bayes_nsbr._errors import InputError
from bayes_nsbr._geometry.cells import Cells
from bayes_nsbr._geometry.partitions import encode
from bayes_nsbr._geometry.sites import Sites
from bayes_nsbr._likelihood.variogram import correlation, power_of, separation
from bayes_nsbr._margins.margins import Margins
from bayes_nsbr._result import storage, text
from bayes_nsbr._result.draws import BOUNDS, at_sites
from bayes_nsbr._types import Floats, Ints

_PAIR_BATCH = 2000


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """Margins, regions and the posterior, from `fit` or `load`.

    Attributes
    ----------
    sites
        Over `site`: the representative `region`; the posterior median `sill` and `range`, with 95%
        bounds (`sill_lower`, ...) that include the partition's uncertainty; `boundary_probability`.
    idata
        The NUTS draws on the representative regions, as a DataTree for ArviZ.
    partitions
        Draws of the partition, `region` (partition, site), each with draws of `log_sill` and
        `log_range` (partition, draw, label). Regions that were fixed give one partition.
    stationary
        Draws of `log_sill` and `log_range` under one region, for comparison.
    search
        The search's path, as in `Partition.path`, or None if the regions were fixed.
    comparison
        Simpler and richer models' scores on unseen blocks, or None.
    margins, pairs
        The fitted `Margins`, which hold the data, and the (n, 2) site positions of the likelihood.
    specification, seed, version
        What made the result: `fit(maxima, model=result.specification, seed=result.seed)`.
    warnings
        The verdict: sentences on what not to trust, and what to do. Empty if all is well.
    """

    sites: xr.Dataset
    idata: xr.DataTree
    partitions: xr.Dataset
    stationary: xr.Dataset
    search: xr.Dataset | None
    comparison: pd.DataFrame | None
    margins: Margins
    pairs: Ints
    specification: Mapping[str, Any]
    seed: int
    version: str
    warnings: tuple[str, ...]
    _given: xr.Dataset = field(kw_only=True)  # labels that were passed to `fit` as arrays

    @cached_property
    def _where(self) -> Sites:
        return Sites.of(self.sites)

    @cached_property
    def _cells(self) -> Cells:
        return Cells(self._where)

    @property
    def n_regions(self) -> int:
        """The number of representative regions."""
        return len(np.unique(self.sites["region"]))

    @property
    def n_regions_probability(self) -> xr.DataArray:
        """The probability of each number of regions, over `n_regions`."""
        values, counts = np.unique(
            self.partitions["region"].values.max(axis=1) + 1, return_counts=True
        )
        return xr.DataArray(
            counts / counts.sum(), {"n_regions": values.astype(int)}, name="probability"
        )

    @cached_property
    def polygons(self) -> dict[Any, shapely.Geometry]:
        """Each representative region's shape, in the sites' coordinates."""
        labels, names = encode(self.sites["region"], self._where)
        return dict(zip(names.tolist(), self._cells.polygons(labels), strict=True))

    def summary(self) -> pd.DataFrame:
        """A row per representative region: its sites, and its sill and range on these regions."""
        names, counts = np.unique(self.sites["region"], return_counts=True)
        table = pd.DataFrame({"sites": counts}, index=pd.Index(names, name="region"))
        posterior = self.idata["posterior"].to_dataset()
        for name in ("sill", "range"):
            draws = np.exp(np.concatenate(posterior[f"log_{name}"].values))
            for suffix, level in BOUNDS.items():
                table[name + suffix] = np.quantile(draws, level, axis=0)
        return table

    def site_draws(self, sites: ArrayLike | None = None) -> xr.Dataset:
        """Joint draws of `sill` and `range` (sample, site), over partitions and parameters.

        `sites` holds positions or ids; by default, all sites.
        """
        index = (
            np.arange(len(self._where))
            if sites is None
            else np.ravel(self._where.positions(sites, "sites"))
        )
        sill, range_ = at_sites(self.partitions, index)
        dims = ("sample", "site")
        return xr.Dataset(
            {"sill": (dims, sill), "range": (dims, range_)}, self.sites.isel(site=index).coords
        )

    def same_region_probability(self, i: ArrayLike, j: ArrayLike) -> Any:
        """The probability that sites `i` and `j` share a region.

        They are positions or ids, scalars or arrays that broadcast. Returns a float or an array.
        """
        first, second = self._pairs_of(i, j)
        draws = self.partitions["region"].values
        share = sum(labels[first] == labels[second] for labels in draws) / len(draws)
        return share if np.ndim(share) else float(share)

    def extremal_coefficient(self, i: ArrayLike, j: ArrayLike) -> xr.Dataset:
        """2 Phi(a / 2) between sites `i` and `j`: 1 for complete dependence, 2 for none.

        They are positions or ids, scalars or arrays that broadcast. Returns the posterior median
        `extremal_coefficient` with 95% bounds `lower` and `upper`, over `pair` for flat arrays.
        For the inverted family it is that of the underlying max-stable process: 1 / eta.
        """
        first, second = self._pairs_of(i, j)
        bounds = np.empty((3, first.size))
        for start in range(0, first.size, _PAIR_BATCH):
            part = slice(start, start + _PAIR_BATCH)
            bounds[:, part] = np.quantile(
                2 * ndtr(self._dependence(first.ravel()[part], second.ravel()[part]) / 2),
                list(BOUNDS.values()),
                axis=0,
            )
        dims = ["pair"] if first.ndim == 1 else [f"dim_{k}" for k in range(first.ndim)]
        names = ("extremal_coefficient", "lower", "upper")
        return xr.Dataset(
            {
                name: (dims, values.reshape(first.shape))
                for name, values in zip(names, bounds, strict=True)
            },
            {"site_i": (dims, self._where.ids[first]), "site_j": (dims, self._where.ids[second])},
        )

    def _dependence(self, first: Ints, second: Ints) -> Floats:
        """Draws of a, shape (sample, pair)."""
        (sill_i, range_i), (sill_j, range_j) = (
            at_sites(self.partitions, k) for k in (first, second)
        )
        rho = correlation(
            range_i, range_j, self._where.distance(first, second), power_of(self._where)
        )
        return separation(sill_i, sill_j, rho)

    def _pairs_of(self, i: ArrayLike, j: ArrayLike) -> tuple[Ints, Ints]:
        first, second = self._where.positions(i, "i"), self._where.positions(j, "j")
        try:
            first, second = np.broadcast_arrays(first, second)
        except ValueError:
            raise InputError(
                f"i and j have shapes {first.shape} and {second.shape}, which do not match."
            ) from None
        return first, second

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write everything to one NetCDF file. An existing file is replaced only on success."""
        storage.write({name: getattr(self, name) for name in self.__dataclass_fields__}, path)

    def __repr__(self) -> str:
        return text.as_text(self)

    def _repr_html_(self) -> str:
        return text.as_html(self)


def load(path: str | os.PathLike[str]) -> Result:
    """Open a result that `Result.save` wrote, with this or any earlier release."""
    return Result(**storage.read(path))
