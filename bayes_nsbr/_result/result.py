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

from bayes_nsbr._errors import InputError
from bayes_nsbr._geometry.cells import Cells
from bayes_nsbr._geometry.partitions import encode
from bayes_nsbr._geometry.sites import Sites
from bayes_nsbr._margins.margins import Margins
from bayes_nsbr._memo import Memo
from bayes_nsbr._model.process import Process
from bayes_nsbr._model.terms import restore
from bayes_nsbr._model.variation import SEASON, variables_of
from bayes_nsbr._result import methods, printing, storage, workflow
from bayes_nsbr._result.draws import BOUNDS, Draws, LogAShift, averaged
from bayes_nsbr._result.intervals import reach_intervals
from bayes_nsbr._result.problem import problem_of
from bayes_nsbr._result.shift import shift_in
from bayes_nsbr._result.shift_text import shift_lines
from bayes_nsbr._search.structure import STRUCTURES
from bayes_nsbr._search.tables import health_table, one_partition
from bayes_nsbr._threads import serial_blas
from bayes_nsbr._types import Floats, Ints

COVARIATE = "covariate_"  # followed by its number, in `Result._given`
_PAIR_BATCH = 20_000
_PAPER: dict[str, Any] = {"variogram": "exponential", "given": {}, "learned": [], "elevation": None}


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """Margins, regions and the posterior, from `fit`, `fit_events`, `as_result` or `load`.

    Print it for the findings in words. The posterior holds many partitions of the sites into
    regions; the *representative* one is the most typical of them. It also weighs three
    *structures*: dependence that is constant, that changes smoothly, or that changes at the
    regions' boundaries. The examples use the `result` of the example in `fit`.

    Attributes
    ----------
    sites
        Over `site`: the representative `region`, the `boundary_probability` that the site touches
        another region, and posterior medians with 95% bounds (`sill_lower`, ...) that average over
        the structures, the partitions and the families. They are of the `sill`, the `range`, the
        `half_distance` at which a second site shares a 10-block extreme half the time, and that
        `shared_chance` at the distance in its attributes.
    idata
        The sampler's draws on the representative regions under `family`, as `sample` gives them.
    partitions
        Draws of the partition, `region` (partition, site), each with draws of `log_sill` and
        `log_range` (partition, draw, label). Regions that were fixed give one partition.
    stationary
        Draws of `log_sill` and `log_range` under one region, for comparison.
    smooth
        Draws of continuous fields, at their knots or at the sites, or None.
    search
        The search's path, as in `Partition.path`, or None if the regions were fixed.
    comparison
        Simpler and richer models' scores on unseen blocks, or None.
    margins
        The fitted `Margins`, which hold the data.
    pairs
        The likelihood's pairs, as (n, 2) site positions.
    specification
        Every setting: ``fit(maxima, model=result.specification, seed=result.seed)`` repeats it.
    seed
        The seed that was given or drawn.
    version
        The release that made the result.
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
    _given: xr.Dataset = field(kw_only=True)  # what was passed to `fit` as arrays
    smooth: xr.Dataset | None = field(default=None, kw_only=True)
    # `Process.record`, with any `weights` and `leads` of the structures. Empty for the paper's.
    _model: Mapping[str, Any] = field(default_factory=dict, kw_only=True)
    _memo: Memo = field(default_factory=Memo, init=False)  # the checks, and the canvas of its maps

    @cached_property
    def _process(self) -> Process:
        record = self._model or _PAPER | {"family": self.specification["family"]}
        return restore(Sites.of(self.sites), self.margins.maxima.coords, record)

    @property
    def _cells(self) -> Cells:
        return self._memo.get("cells", lambda: Cells(self._process.sites))

    @cached_property
    def _draws(self) -> Draws:
        weights = self._model.get("weights")
        return averaged(self._process, self.stationary, self.smooth, self.partitions, weights)

    @property
    def _variables(self) -> dict[str, Floats]:
        """The numbers that the dependence varies with, each with a value per block."""
        names = [name for name in variables_of(self._process.effects) if name != SEASON]
        return {name: self._given[f"{COVARIATE}{k}"].values for k, name in enumerate(names)}

    @cached_property
    def _shift(self) -> LogAShift:
        """That of log a, in the climate that the margins are seen in."""
        return shift_in(self._draws, self.margins, self._variables)

    @cached_property
    def _shift_lines(self) -> list[str]:
        return shift_lines(self._draws, self.margins, self.sites["shared_chance"].attrs["distance"])

    @property
    def family(self) -> str:
        """The family that was fitted: "brown-resnick", "mixture", "inverted", or your own."""
        return self._process.family.name

    @property
    def family_weights(self) -> pd.Series:
        """Each family's share of the draws. There are two if the record cannot tell them apart."""
        shares = {own.family.name: share for own, share in self._process.families()}
        return pd.Series(shares, name="weight").rename_axis("family")

    @property
    def diagnostics(self) -> pd.DataFrame:
        """Each run's `chains`, `draws` a chain, worst `rhat`, least `ess_bulk` and `divergences`.

        The row "regions" is the run behind `idata`. The others are behind the sites' values and the
        risks: "constant", "smooth", and "partitions" with a brief chain for each drawn partition.
        """
        return health_table(self.idata, self.stationary, self.smooth, self.partitions)

    @property
    def terms(self) -> pd.DataFrame:
        """A row per shared term in the model: its `median`, 95% bounds, and if it was `learned`."""
        process, draws = self._process, self._draws.terms
        own = [p for p in process.parameters if p._keyword in process.active]
        table = pd.DataFrame(
            [np.quantile(draws[p.name], list(BOUNDS.values())) for p in own],
            pd.Index([p.name for p in own], dtype=object, name="term"),
            ["median", "lower", "upper"],
            float,
        )
        table["learned"] = np.array([p in process.free for p in own], bool)
        table.attrs = {"elevation": process.sites.elevation_name}
        return table

    @property
    def structure_weights(self) -> pd.Series:
        """The shares of constant, smooth and regional dependence in the posterior.

        If they were weighed on unseen blocks, `attrs` has the smooth field's `leads` there.
        """
        one = float(self.n_regions_probability.to_series().get(1, 0.0))
        weights = self._model.get("weights") or [one, 0.0, 1 - one]
        series = pd.Series(weights, pd.Index(STRUCTURES, name="structure"), name="weight")
        if "leads" in self._model:
            series.attrs["leads"] = dict(zip(STRUCTURES[::2], self._model["leads"], strict=True))
        return series

    @property
    def structure(self) -> str:
        """How the dependence changes: "constant", "smooth" or "regions", whichever weighs most."""
        return str(self.structure_weights.idxmax())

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
        labels, names = encode(self.sites["region"], self._process.sites)
        return dict(zip(names.tolist(), self._cells.polygons(labels), strict=True))

    def summary(self) -> pd.DataFrame:
        """The dependence in each representative region, with the regions taken as given.

        Returns
        -------
        pandas.DataFrame
            A row per region: its number of `sites`, and the medians and 95% bounds of `sill`,
            `range`, `half_distance` and `shared_chance`.

        Examples
        --------
        >>> int(result.summary()["sites"].sum())
        80
        """
        return self._summary.copy()

    @cached_property
    def _summary(self) -> pd.DataFrame:
        names, first, labels, counts = np.unique(self.sites["region"], True, True, True)
        table = pd.DataFrame({"sites": counts}, index=pd.Index(names, name="region"))
        posterior = self.idata["posterior"].to_dataset()
        for name in ("sill", "range"):
            draws = np.exp(np.concatenate(posterior[f"log_{name}"].values))
            for suffix, level in BOUNDS.items():
                table[name + suffix] = np.quantile(draws, level, axis=0)
        chosen = self._process.families()[0][0]
        own = Draws.of(chosen, (one_partition(labels, self.idata, chosen), None))
        distance = self.sites["shared_chance"].attrs["distance"]
        return table.assign(**reach_intervals(own.at(first), distance))

    def site_draws(self, sites: ArrayLike | None = None) -> xr.Dataset:
        """Joint posterior draws of the sites' parameters, over all structures and partitions.

        Parameters
        ----------
        sites
            Positions or ids. By default, all sites.

        Returns
        -------
        xarray.Dataset
            `sill` and `range` (sample, site), and each learned term (sample).

        Examples
        --------
        >>> result.site_draws([0, 1])["sill"].dims
        ('sample', 'site')
        """
        index = (
            np.arange(len(self._process.sites))
            if sites is None
            else np.ravel(self._process.sites.positions(sites, "sites"))
        )
        draws = self._draws.at(index)
        fields = zip(("sill", "range"), draws.fields().values(), strict=True)
        table = {name: (("sample", "site"), np.exp(values)) for name, values in fields}
        terms = {p.name: (("sample",), draws.terms[p.name]) for p in draws.process.free}
        return xr.Dataset(table | terms, self.sites.isel(site=index).coords)

    def same_region_probability(self, i: ArrayLike, j: ArrayLike) -> Any:
        """The probability that two sites share a region.

        Parameters
        ----------
        i, j
            Site positions or ids: scalars, or arrays that broadcast.

        Returns
        -------
        float or numpy.ndarray
            The share of the drawn partitions that join the two.

        Examples
        --------
        >>> x = result.sites["x"].values
        >>> result.same_region_probability(x.argmin(), x.argmax()) < 0.05
        True
        """
        first, second = self._pairs_of(i, j)
        draws = self.partitions["region"].values
        share = sum(labels[first] == labels[second] for labels in draws) / len(draws)
        return share if np.ndim(share) else float(share)

    def extremal_coefficient(self, i: ArrayLike, j: ArrayLike) -> xr.Dataset:
        """How many independent sites a pair is worth: 1 for complete dependence, 2 for none.

        It is ``2 Phi(a / 2)``, with a as in `simulate`. For the inverted family and the mixture it
        is that of the underlying max-stable process. For a `Family` of your own it is what the
        F-madogram estimates, from that family's `joint_exceedance`.

        Parameters
        ----------
        i, j
            Site positions or ids: scalars, or arrays that broadcast.

        Returns
        -------
        xarray.Dataset
            The posterior median `extremal_coefficient`, with 95% bounds `lower` and `upper`. For
            flat arrays they are over `pair`.

        Examples
        --------
        >>> result.extremal_coefficient(0, [1, 2, 3])["upper"].shape
        (3,)
        """
        first, second = self._pairs_of(i, j)
        bounds = np.empty((3, first.size))
        for start in range(0, first.size, _PAIR_BATCH):
            part = slice(start, start + _PAIR_BATCH)
            bounds[:, part] = np.quantile(
                self._draws.extremal_coefficient(first.ravel()[part], second.ravel()[part]),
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
            {
                "site_i": (dims, self._process.sites.ids[first]),
                "site_j": (dims, self._process.sites.ids[second]),
            },
        )

    def _pairs_of(self, i: ArrayLike, j: ArrayLike) -> tuple[Ints, Ints]:
        first, second = self._process.sites.positions(i, "i"), self._process.sites.positions(j, "j")
        try:
            first, second = np.broadcast_arrays(first, second)
        except ValueError:
            raise InputError(
                f"i and j have shapes {first.shape} and {second.shape}, which do not match."
            ) from None
        return first, second

    def to_pymc(self) -> Any:
        """The model whose posterior `idata` holds: that on the representative regions.

        Returns
        -------
        pymc.Model
            As from `build_model`, with the terms and the family that the fit kept.
        """
        from bayes_nsbr._inference.pymc.model import model_of

        if "adjustment" not in self.specification:
            raise InputError(
                "This result came from as_result. Its model is the one that you wrote."
            )
        with serial_blas():
            return model_of(problem_of(self).posterior(self.specification["adjustment"]))

    def to_arviz(self) -> Any:
        """The draws, the prior and a predictive check, in the form that the installed ArviZ takes.

        The first call takes a few seconds, to simulate records.

        Returns
        -------
        arviz.InferenceData or xarray.DataTree
            The second from ArviZ 1.0. `posterior`, `sample_stats`, `prior`, `log_prior` and
            `log_likelihood` are of the representative regions. The last is the adjusted pairwise
            total, for power-scaling and not for LOO. `posterior_sites` has the draws of
            `site_draws`, which are behind the sites' values and the risks. `observed_data` and
            `posterior_predictive` have mean extremal coefficients by distance. For events they have
            `joint_exceedance`: the share of a site's 2-year extremes that another site has in the
            same event.
        """
        with serial_blas():
            groups = self._memo.get("arviz", lambda: workflow.arviz_groups(self))
        return workflow.for_installed_arviz(groups, self.idata.attrs)

    def methods(self) -> str:
        """A methods paragraph for a publication.

        Returns
        -------
        str
            What was fitted and chosen, and then a line for each work to cite, the paper first.
        """
        return methods.methods_text(self)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write everything, the maxima included, to one NetCDF file that `load` opens.

        Parameters
        ----------
        path
            The file. One that exists is replaced only on success.
        """
        storage.write({name: getattr(self, name) for name in self.__dataclass_fields__}, path)

    def __repr__(self) -> str:
        return printing.as_text(self)

    def _repr_html_(self) -> str:
        return printing.as_html(self)
