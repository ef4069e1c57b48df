"""A result from the draws of a model that a user wrote."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from bayes_nsbr._errors import FitWarning, InputError
from bayes_nsbr._geometry.graphs import renumber
from bayes_nsbr._geometry.sites import Sites
from bayes_nsbr._inference.data import Data, Frechet, prepare
from bayes_nsbr._inference.doubts import chain_health, sampler_warnings
from bayes_nsbr._inference.problem import likelihood_of, pose
from bayes_nsbr._inference.sampling.checked import Chains, draw_checked
from bayes_nsbr._inference.sampling.sample import MIN_BLOCKS
from bayes_nsbr._likelihood.pairwise import Likelihood
from bayes_nsbr._margins.fit import fit_margins
from bayes_nsbr._model.process import Process
from bayes_nsbr._model.terms import check_keywords, describe, part_terms
from bayes_nsbr._model.variograms.base import Values
from bayes_nsbr._result.draws import Draws, averaged
from bayes_nsbr._result.intervals import site_table
from bayes_nsbr._result.result import Result
from bayes_nsbr._result.specification import FORMAT
from bayes_nsbr._search.tables import constant_table, one_partition
from bayes_nsbr._search.uncertainty import boundary_probability
from bayes_nsbr._seeds import Seed, Stream, generator, whole_seed
from bayes_nsbr._threads import serial_blas
from bayes_nsbr._types import Floats, Ints
from bayes_nsbr._version import __version__

_GRID = ("chain", "draw")
_MOST_CHAINS = 16  # in a bare matrix, beyond which its rows are more likely draws
_STATIONARY_CHAINS = Chains(4, 500, 250)


def as_result(
    z: Frechet,
    *,
    sill: xr.DataArray | ArrayLike,
    range: xr.DataArray | ArrayLike,
    family: str = "brown-resnick",
    pairs: ArrayLike | str = "near-far",
    seed: Seed = 0,
    **terms: Any,
) -> Result:
    """Turn the draws of any model into a `Result`, for risk, plots, saving and the report.

    If a few groups of sites share their values in every draw, those groups are the regions.
    Otherwise the structure is "smooth", and there is one region.

    Parameters
    ----------
    z
        The unit Fréchet data (time, site) that the model was fitted to. Pass the result of
        `fit_margins` to get risk in the data's own units.
    sill, range
        Draws (chain, draw, site), not on the log scale. One that is the same at all sites may be
        (chain, draw), and one that is known may be a number.
    family
        "brown-resnick", "inverted", or "mixture" with a `mixture_weight`.
    pairs
        The pairs of the model's likelihood: an (n, 2) array of site positions, or a scheme's name.
    seed
        For the draws of the one-region model, which every result holds for comparison.
    **terms
        `smoothness`, `nugget`, `anisotropy`, `elevation_range` and `mixture_weight`, each a number
        or draws (chain, draw), and `elevation`, as in `simulate`. An anisotropy is (ratio, angle).

    Returns
    -------
    Result
        Its intervals are as well calibrated as the draws. It has no search and no comparison.

    Examples
    --------
    >>> x = np.linspace(0, 1, 20)
    >>> z = nsbr.simulate(x=x, y=x**2, sill=2, range=0.3, seed=0)
    >>> sill = np.random.default_rng(0).lognormal(np.log(2), 0.1, (4, 250))  # (chain, draw)
    >>> nsbr.as_result(z, sill=sill, range=0.3).structure
    'constant'
    """
    check_keywords(terms, as_result)
    data = prepare(z, blocks=MIN_BLOCKS)
    seed = whole_seed(seed)
    asked, varying = part_terms(terms, _are_draws)
    likelihood = likelihood_of(data, pairs, family, asked, fits=False)
    values = _broadcast(
        {
            "sill": _field("sill", sill, data.sites),
            "range": _field("range", range, data.sites),
            **{name: _draws(name, value, 2) for name, value in varying.items()},
        }
    )
    names = likelihood.process.fields
    fields = dict(zip(names, (values.pop("sill"), values.pop("range")), strict=True))
    process, shared = _with_terms(likelihood.process, values, data)

    groups = _groups(np.concatenate([np.concatenate(field) for field in fields.values()]))
    labels = np.zeros(len(data.sites), np.int64) if groups is None else groups
    mean = (labels[:, None] == np.unique(labels)) / np.bincount(labels)
    idata = _idata({name: field @ mean for name, field in fields.items()} | shared)
    partitions = one_partition(labels, idata, process)
    model = process.record()
    smooth = None
    if groups is None:
        model["weights"] = [0.0, 1.0, 0.0]
        smooth = _thinned(fields | shared, partitions)
    with serial_blas():
        stationary = _stationary(data, likelihood.under(process), seed)
    draws = averaged(process, stationary, smooth, partitions, model.get("weights"))
    boundary = boundary_probability(labels[None], data.cells)

    margins = data.fitted or fit_margins(data.array, "frechet")
    notes = _judge(idata, fields | shared)
    for note in notes:
        warnings.warn(note, FitWarning, stacklevel=2)
    return Result(
        site_table(labels, draws, Draws.of(process, (stationary, None)), boundary, data.array),
        idata,
        partitions,
        stationary,
        search=None,
        comparison=None,
        margins=margins,
        pairs=likelihood.pairs,
        specification={"format": FORMAT, "margins": margins.kind, "family": process.family.name},
        seed=seed,
        version=__version__,
        warnings=(*margins.warnings, *notes),
        _given=xr.Dataset(),
        smooth=smooth,
        _model=model,
    )


def _are_draws(value: Any) -> bool:
    return getattr(value, "ndim", 0) > (0 if isinstance(value, xr.DataArray) else 1)


def _draws(name: str, value: Any, most: int) -> Floats:
    """A number or draws as an array (chain, draw, ...) of `most` axes, some of length 1."""
    wanted = f"{name} must be a number, or draws ({', '.join([*_GRID, 'site'][:most])})"
    if isinstance(value, xr.DataArray) and value.ndim:
        if not set(_GRID) <= set(value.dims):
            raise InputError(f"{wanted}, but has the dimensions {value.dims}.")
        value = value.transpose(*_GRID, ...)
    try:
        array = np.asarray(value, float)
    except (TypeError, ValueError):
        raise InputError(f"{wanted}, not a {type(value).__name__}.") from None
    if array.ndim not in (0, 2, most) or not array.size:
        raise InputError(f"{wanted}, but has shape {array.shape}.")
    return array.reshape(array.shape + (1,) * (most - array.ndim))


def _field(name: str, value: Any, sites: Sites) -> Floats:
    """The log of a field's draws, with the sites in the data's order."""
    array = _draws(name, value, 3)
    order = np.arange(len(sites))
    if not (np.isfinite(array) & (array > 0)).all():
        raise InputError(f"{name} must be positive and finite. Pass it itself, and not its log.")
    if np.ndim(value) == 2 and not isinstance(value, xr.DataArray):
        _require_chains(name, np.log(array[..., 0]), len(sites))
    if array.shape[2] == 1:
        return np.log(array)[..., 0 * order]
    if array.shape[2] != len(sites):
        raise InputError(
            f"{name} has {array.shape[2]} values per draw. Give one for each of the {len(sites)} "
            "sites. Draws per region become those with .sel(region=xr.DataArray(labels))."
        )
    if isinstance(value, xr.DataArray):
        labelled = value.isel(chain=0, draw=0, drop=True).copy(data=order)
        order = np.asarray(sites.in_order(labelled, name))
    return np.log(array)[..., order]


def _require_chains(name: str, draws: Floats, n_sites: int) -> None:
    """Refuse a bare matrix that seems to run over sites or regions, and not (chain, draw)."""
    rows, columns = draws.shape
    is_tall = rows > _MOST_CHAINS and (rows > columns or n_sites in draws.shape)
    # Chains agree with each other as a whole, but not draw by draw as a map's values do.
    is_map = columns == n_sites and (rows == 1 or _columns_differ(draws))
    if is_tall or is_map:
        raise InputError(
            f"{name} has shape {draws.shape}, which would be read as (chain, draw), but seems to "
            f"hold values by site or region. Give (chain, draw, site), as {name}[None] does for "
            f"(draw, site). If it is (chain, draw), say so with {name}[..., None]."
        )


def _columns_differ(values: Floats) -> bool:
    """Whether the columns' means differ by more than the values within a column do."""
    return bool(values.mean(axis=0).var() > values.var(axis=0, ddof=1).mean() * 2 + 1e-12)


def _broadcast(values: Mapping[str, Floats]) -> Values:
    grids = {name: v.shape[:2] for name, v in values.items() if v.shape[:2] != (1, 1)}
    if len(set(grids.values())) > 1:
        listed = ", ".join(f"{name} {grid}" for name, grid in grids.items())
        raise InputError(f"The numbers of chains and draws differ: {listed}. Use one posterior.")
    grid = next(iter(grids.values()), (1, 1))
    return {name: np.array(np.broadcast_to(v, grid + v.shape[2:])) for name, v in values.items()}


def _with_terms(process: Process, values: Values, data: Data) -> tuple[Process, Values]:
    """The process at the terms' medians, and their checked draws."""
    shared = {
        p.name: values.get(p.name, np.full_like(next(iter(values.values())), p.off))
        for p in process.free
    }
    if "anisotropy" in shared:
        # A ratio below 1 is its inverse turned by a right angle, and a direction repeats at 180.
        ratio = shared["anisotropy"]
        turn = np.exp(1j * np.radians(2 * (shared["anisotropy_angle"] + 90 * (ratio < 1))))
        middle = np.angle(turn.sum()) % (2 * math.pi)
        shared["anisotropy_angle"] = np.degrees(middle + np.angle(turn / np.exp(1j * middle))) / 2
        shared["anisotropy"] = np.where(ratio > 0, np.maximum(ratio, 1 / np.abs(ratio)), ratio)
    for end in (np.min, np.max):
        bound = replace(process, given=process.values | {k: end(v) for k, v in shared.items()})
        describe(data.sites, data.columns, process.family.name, bound.keywords(), fits=False)
    medians = {name: float(np.median(draws)) for name, draws in shared.items()}
    return replace(process, given=process.values | medians), shared


def _groups(draws: Floats) -> Ints | None:
    """Labels of the sites that agree in all `draws` (n, site), if these groups are few.

    Few is below the root of the number of sites, so the rows of a square grid are not regions.
    """
    some = draws[np.linspace(0, len(draws) - 1, 16).astype(int)].round(7)
    _, first, labels = np.unique(some, axis=1, return_index=True, return_inverse=True)
    labels = labels.ravel()
    if len(first) ** 2 >= len(labels) or np.abs(draws - draws[:, first[labels]]).max() > 1e-6:
        return None
    return renumber(labels)


def _idata(values: Values) -> xr.DataTree:
    posterior = xr.Dataset({k: ((*_GRID, "region")[: v.ndim], v) for k, v in values.items()})
    coords = {dim: np.arange(size) for dim, size in posterior.sizes.items()}
    return xr.DataTree.from_dict({"posterior": posterior.assign_coords(coords)})


def _thinned(values: Values, partitions: xr.Dataset) -> xr.Dataset:
    """As many draws at the sites as `partitions` has, evenly spread."""
    flat = {k: np.concatenate(v) for k, v in values.items()}
    count = partitions.sizes["draw"]
    return xr.Dataset(
        {
            name: (("sample", "site")[: v.ndim], v[np.arange(count) * len(v) // count])
            for name, v in flat.items()
        }
    )


def _stationary(data: Data, likelihood: Likelihood, seed: int) -> xr.Dataset:
    one = np.zeros(len(data.sites), np.int64)
    problem = pose(data, likelihood, one, penalty="l2", lam=0)
    own = whole_seed(generator(seed, Stream.BASELINE))
    return constant_table(draw_checked(problem.posterior("curvature"), _STATIONARY_CHAINS, own))


def _judge(idata: xr.DataTree, values: Values) -> list[str]:
    """Note the chains' health in `idata`, and return their warnings. Divergences are not known."""
    draws = np.dstack(list(values.values()))
    draws = draws[..., np.ptp(draws, axis=(0, 1)) > 1e-9]
    if draws.shape[1] < 8 or not draws.size:
        idata.attrs.update(rhat=math.nan, ess_bulk=math.nan)
        return [
            "These draws are too few or do not vary, so the intervals leave out the uncertainty of "
            "the dependence. Pass the draws of a posterior."
        ]
    health = chain_health(draws[..., :: 1 + draws.shape[2] // 200])
    idata.attrs.update(health)
    return sampler_warnings(health)
