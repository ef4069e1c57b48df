"""Exact simulation by extremal functions (Dombry, Engelke and Oesting 2016).

Site k's extremal function is zeta * exp(W - W_k - a_k^2 / 2), with W the Gaussian field. Most
proposals fail because they would beat the maximum at a nearby site that is already done. So W is
first drawn at a few such sites, and completed by kriging only for the proposals that survive.
"""

import math
from contextlib import nullcontext
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy import linalg
from scipy.linalg import lapack

from bayes_nsbr._errors import InputError, as_count, require_flag
from bayes_nsbr._geometry.sites import Sites
from bayes_nsbr._model import geometry
from bayes_nsbr._model.families.base import require_method
from bayes_nsbr._model.process import Process
from bayes_nsbr._model.special import kernel
from bayes_nsbr._model.storm_stock import Known, StormStock
from bayes_nsbr._model.terms import check_keywords, describe, takes_terms, theta_of
from bayes_nsbr._seeds import Seed, generator
from bayes_nsbr._threads import serial_blas
from bayes_nsbr._types import Floats, Ints

MAX_SITES = 20_000
_MOST_VALUES = 1_000_000_000
_WITNESSES = 24
_AHEAD = 4  # Poisson points tried per replicate at a time
_BATCH = 4_000_000  # values simulated at once
# From so many sites on, the matrix products take nearly all the time. They then get threads, and
# single precision, which errs by about a millionth of the field's standard deviation.
_LARGE = 5000


@takes_terms
def simulate(
    *,
    x: ArrayLike | None = None,
    y: ArrayLike | None = None,
    lon: ArrayLike | None = None,
    lat: ArrayLike | None = None,
    sill: ArrayLike,
    range: ArrayLike,
    n: int = 100,
    family: str = "brown-resnick",
    seed: Seed = None,
    exact: bool = True,
    **terms: Any,
) -> xr.DataArray:
    """Draw independent replicates of the process, exactly, on unit Fréchet margins.

    On that scale every site has ``P(Z <= z) = exp(-1 / z)``. Without shared terms, two sites a
    distance h apart, with sills s and ranges r, have ::

        m   = (r_i^2 + r_j^2) / 2
        a^2 = s_i + s_j - 2 sqrt(s_i s_j) r_i r_j / m exp(-h / sqrt(m))

    and under Brown-Resnick the extremal coefficient ``2 Phi(a / 2)``, which runs from 1 for
    complete dependence to 2 for none.

    Parameters
    ----------
    x, y
        The sites' planar coordinates.
    lon, lat
        Their longitudes and latitudes in degrees, in place of `x` and `y`.
    sill
        Where dependence levels off: a higher sill means weaker dependence at every distance. A
        positive number, or one per site.
    range
        The distance over which dependence decays, in the unit of `x` and `y`, or in km for `lon`
        and `lat`. A positive number, or one per site.
    n
        The number of replicates, each of which stands for a block of time such as a year.
    family
        Under "brown-resnick", rarer events are as widespread as common ones. Under "inverted" they
        are ever more local. "mixture" lies between the two, and needs a `mixture_weight`.
    seed
        A whole number or a NumPy generator, which makes the call repeatable.
    exact
        Exact simulation takes up to 20,000 sites, and is slow beyond a few thousand. False takes
        up to 250,000, from a stock of storms whose dependence is approximate.
    **terms
        The shared terms below.

    Returns
    -------
    xarray.DataArray
        The values (time, site), with the sites' coordinates.

    Examples
    --------
    >>> x, y = np.random.default_rng(0).random((2, 80))
    >>> z = nsbr.simulate(x=x, y=y, sill=np.where(x < 0.5, 0.5, 4), range=0.3, n=60, seed=0)
    >>> dict(z.sizes)
    {'time': 60, 'site': 80}
    """
    check_keywords(terms, simulate)
    sites = Sites.at(x, y, lon, lat)
    n = as_count("n", n, maximum=_MOST_VALUES // len(sites))
    process = describe(sites, {}, family, terms, fits=False)
    require_flag("exact", exact)
    theta = theta_of(process, sill, range)
    rng = generator(seed)
    if exact:
        z = simulate_sites(process, theta, n, rng)
    else:
        z = StormStock.of(process, theta, rng).simulate(n, rng)
    coords = {
        name: ("site", values) for name, values in zip(sites.axes, sites.coords.T, strict=True)
    }
    if process.sites.elevation is not None:
        coords["elevation"] = ("site", process.sites.elevation)
    return xr.DataArray(
        z, dims=("time", "site"), coords={"time": np.arange(n), "site": sites.ids, **coords}
    )


def simulate_sites(
    process: Process,
    theta: Floats,
    n: int,
    rng: np.random.Generator,
    known: Known | None = None,
) -> Floats:
    """Replicates (n, site) of a process with nothing learned, from theta with a column per site.

    `known` is a site, or one for each replicate, and the n values there of each Brown-Resnick
    process that the family uses.
    """
    require_method(process.family, "simulate", "a simulation")
    sites = process.sites
    fields = process.split(theta)[0]
    # Sites that the model cannot tell apart are simulated once.
    every = np.arange(len(sites))
    apart = geometry.log_a(process, theta, np.column_stack([every, sites.location])) > -15
    keys = np.where(apart, every, sites.location)
    _, distinct, copies = np.unique(keys, return_index=True, return_inverse=True)
    if len(distinct) > MAX_SITES:
        raise InputError(
            f"Exact simulation holds a sites x sites covariance, so it takes at most "
            f"{MAX_SITES:,} sites, not {len(distinct):,}. Thin the sites, or pass exact=False."
        )
    # In a random order the first sites spread over the domain, and settle most extremal functions.
    shuffle = rng.permutation(len(distinct))
    anchors = np.zeros(n, np.int64)  # the place in that order at which each replicate starts
    if known is not None:  # Its value there is the height of one extremal function.
        first = np.ravel(copies[known[0]])[0]
        shuffle = np.append(first, shuffle[shuffle != first])
        anchors[:] = np.argsort(shuffle)[copies[known[0]]]
    order = distinct[shuffle]
    heights = iter(known[1] if known else ())
    covariance = geometry.covariance(
        replace(process, sites=sites.take(order)), fields[:, order].ravel()
    )
    step = max(1, _BATCH // len(order))
    with serial_blas() if len(order) < _LARGE else nullcontext():
        source = _Fields(covariance, rng)

        def brown_resnick() -> Floats:
            given = next(heights, None)
            parts = []
            for k in range(0, n, step):
                own = None if given is None else given[k : k + step]
                starts = anchors[k : k + step]
                parts.append(_log_maxima(covariance, source, starts, own, rng))
            return np.exp(np.vstack(parts))

        z = process.family.simulate(brown_resnick, rng, *process.family_values)
    return z[:, np.argsort(shuffle)[copies]]


def square_root(covariance: Floats) -> Floats:
    try:
        return linalg.cholesky(covariance, lower=True, check_finite=False)
    except linalg.LinAlgError:  # singular to rounding: a range far beyond the sites' distances
        values, vectors = linalg.eigh(covariance)
        if values[0] < -1e-9 * values[-1]:
            raise InputError("These ranges give no valid covariance at these sites.") from None
        return vectors * np.sqrt(np.maximum(values, 0))


class _Fields:
    """Independent Gaussian fields, made in batches so that matrix products do the work."""

    def __init__(self, covariance: Floats, rng: np.random.Generator) -> None:
        with serial_blas():  # OpenBLAS's threaded Cholesky crashes at about 16,000 sites
            root = square_root(covariance)
            self._rng = rng
        self._root: Floats = root.astype(np.float32) if len(root) >= _LARGE else root
        self._triangular = not self._root[0, 1:].any()
        self._stock: Floats = np.empty((0, len(covariance)))

    def take(self, count: int) -> Floats:
        if count > len(self._stock):
            shape = max(count, 256), len(self._root)
            noise = self._rng.standard_normal(shape, self._root.dtype).T
            if self._triangular:
                times = linalg.get_blas_funcs("trmm", (self._root,))
                self._stock = times(1.0, self._root, noise, lower=1, overwrite_b=1).T
            else:
                self._stock = (self._root @ noise).T
        taken, self._stock = self._stock[:count], self._stock[count:]
        return taken.astype(float, order="C")


def _log_maxima(
    covariance: Floats,
    fields: _Fields,
    anchors: Ints,
    heights: Floats | None,
    rng: np.random.Generator,
) -> Floats:
    """The logs of Brown-Resnick blocks, each of which starts with the storm at its anchor.

    `heights` are their values there.
    """
    n = len(anchors)
    variance = np.diag(covariance).copy()
    maxima = fields.take(n)
    drifts = (variance + variance[anchors, None]) / 2 - covariance[anchors]
    maxima = maxima - maxima[np.arange(n), anchors, None] - drifts
    maxima -= np.log(rng.standard_exponential((n, 1)) if heights is None else 1 / heights[:, None])
    maxima = np.ascontiguousarray(maxima)
    for k in range(len(covariance)):
        active = np.flatnonzero(anchors != k)
        if not len(active):
            continue
        drift = (variance + variance[k]) / 2 - covariance[k]
        near = np.argpartition(drift[:k], min(k - 1, _WITNESSES))[:_WITNESSES]
        if len(covariance) >= _LARGE:  # The first sites lie far apart, and show the field's level.
            near = np.union1d(near, np.arange(min(k, _WITNESSES)))
        # The covariance of W - W_k, between the witnesses and every site.
        cross = covariance[near] - covariance[k]
        cross -= cross[:, k, None]
        root, inverse = _root_and_inverse(cross[:, near])
        clock = np.zeros(n)
        while len(active):
            waits = rng.standard_exponential((len(active), _AHEAD))
            owner, level = _arrivals(maxima, k, active, clock, waits)
            steps = rng.standard_normal((len(owner), len(near))) @ root.T
            alive = _below_witnesses(maxima, owner, level, steps, near, drift)
            if len(alive):
                field = fields.take(len(alive))
                gaps = steps[alive] - (field[:, near] - field[:, k, None])
                field += gaps @ inverse @ cross  # Kriging gives it these steps at the witnesses.
                _add_storms(maxima, k, anchors, owner[alive], level[alive], field, drift)
            active = _unfinished(maxima, k, active, clock)
    return maxima


def _root_and_inverse(covariance: Floats) -> tuple[Floats, Floats]:
    if not len(covariance):
        return covariance, covariance
    root, failed = lapack.dpotrf(covariance, lower=1)
    if failed or root.diagonal().min() < 1e-5 * root.diagonal().max():
        return square_root(covariance), np.linalg.pinv(covariance, rtol=1e-14, hermitian=True)
    unroot = lapack.dtrtri(root, lower=1)[0]
    return root, unroot.T @ unroot


@kernel
def _arrivals(
    maxima: Floats, k: int, active: Ints, clock: Floats, waits: Floats
) -> tuple[Ints, Floats]:
    """Advance each `active` block's Poisson `clock`: the block and log height of each new point.

    Points that are below the block's maximum at site k are left out.
    """
    owner = np.empty(waits.size, np.int64)
    level = np.empty(waits.size)
    count = 0
    for row, block in enumerate(active):
        latest = math.exp(-maxima[block, k])
        for wait in waits[row]:
            clock[block] += wait
            if clock[block] < latest:
                owner[count] = block
                level[count] = -math.log(clock[block])
                count += 1
    return owner[:count], level[:count]


@kernel
def _below_witnesses(
    maxima: Floats, owner: Ints, level: Floats, steps: Floats, near: Ints, drift: Floats
) -> Ints:
    """The proposals that beat no maximum at the sites `near`, where W - W_k is `steps`."""
    alive = np.ones(len(owner), np.bool_)
    for p in range(len(owner)):
        for m, site in enumerate(near):
            if level[p] + steps[p, m] - drift[site] >= maxima[owner[p], site]:
                alive[p] = False
                break
    return np.flatnonzero(alive)


@kernel
def _add_storms(
    maxima: Floats, k: int, anchors: Ints, owner: Ints, level: Floats, field: Floats, drift: Floats
) -> None:
    """Give each block its highest proposal that beats no maximum at its anchor, or before k."""
    last = -1
    for p, block in enumerate(owner):
        shift = level[p] - field[p, k]
        anchor = anchors[block]
        is_new = block != last and field[p, anchor] + shift - drift[anchor] < maxima[block, anchor]
        for site in range(k * is_new):
            if field[p, site] + shift - drift[site] >= maxima[block, site]:
                is_new = False
                break
        if is_new:
            last = block
            maxima[block, k] = level[p]
            for site in range(k + 1, len(drift)):
                maxima[block, site] = max(maxima[block, site], field[p, site] + shift - drift[site])


@kernel
def _unfinished(maxima: Floats, k: int, active: Ints, clock: Floats) -> Ints:
    """The blocks whose next point could still beat their maximum at site k."""
    going = np.empty(len(active), np.bool_)
    for row, block in enumerate(active):
        going[row] = -math.log(clock[block]) > maxima[block, k]
    return active[going]
