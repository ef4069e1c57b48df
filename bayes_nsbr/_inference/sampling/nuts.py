"""NUTS through nutpie. What differs between versions of nutpie and ArviZ stays in this module."""

import inspect
from collections.abc import Callable
from functools import partial
from itertools import count
from typing import Any

import numpy as np
import xarray as xr

from bayes_nsbr._inference.adjust.posterior import Posterior
from bayes_nsbr._inference.sampling.bridge import Bridge
from bayes_nsbr._inference.sampling.coarse import density_error
from bayes_nsbr._inference.sampling.density import (
    Density,
    DensityInputs,
    bind_density,
    density_inputs,
    unwhiten,
)
from bayes_nsbr._likelihood.table import unshared
from bayes_nsbr._model.prior import FIELDS
from bayes_nsbr._threads import cores
from bayes_nsbr._types import Floats

_THREADED = 4000  # with fewer rows of pairs, threads only queue for the interpreter
_LONG_TUNING = 200  # steps, which are enough to learn a few correlations
_GRID = ("chain", "draw")
_STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "logp": "lp",
    "depth": "tree_depth",
    "maxdepth_reached": "reached_max_treedepth",
    "n_steps": "n_steps",
    "step_size": "step_size",
    "mean_tree_accept": "acceptance_rate",
}


def run_nuts(
    posterior: Posterior,
    coarse: DensityInputs | None = None,
    *,
    draws: int,
    tune: int,
    chains: int,
    seed: int,
    target_accept: float,
    max_depth: int = 8,
    thin: int = 1,
    report: Callable[[float], None] | None = None,
    visited: list[Floats] | None = None,
) -> xr.DataTree:
    """Draws of the fields over the regions, and of each learned term and lambda.

    One iteration in `thin` is kept, and counts as divergent if any of them was. `report` is told
    the fraction done. With a `coarse` density, the attribute `density_error` is
    its `density_error` at the draws.

    The run adds its draws to `visited`. A thinned one tries a `Bridge` over those already there.
    """
    prior = posterior.prior
    coordinates, target, table = coarse or density_inputs(posterior)
    size = len(target.centre) + len(prior.learned)
    # Compile here and not in nutpie's threads. The offset keeps energies small and readable.
    offset = bind_density(coordinates, target, table)(np.zeros(size))[0]

    def make_density() -> Density:
        """A chain may build the missing panels of its table, so it needs its own."""
        log_density = bind_density(coordinates, target, unshared(table))

        def density(x: Floats) -> tuple[float, Floats]:
            value, gradient = log_density(x)
            return value - offset, gradient

        return density

    # Shared terms trade against the fields in ways that the whitening partly misses. Learning that
    # saves steps, but now and then strands a chain, so a rerun after poor mixing does without.
    low_rank = bool(posterior.process.learned) and tune >= _LONG_TUNING and thin == 1
    run: Callable[..., tuple[Floats, dict[str, Floats]]] = partial(
        _chains,
        size=size,
        report=report,
        draws=draws * thin,
        tune=tune,
        chains=chains,
        cores=min(chains, cores()) if len(target.rows.ends) > _THREADED else 1,
        seed=seed % 2**64,
        target_accept=target_accept,
        maxdepth=max_depth,
        **_adaptation(low_rank),
    )
    places = None
    if visited and thin > 1:
        bridge = Bridge(np.vstack(visited), make_density(), np.random.default_rng([seed, thin]))
        xs, statistics = run(lambda: bridge.added_to(make_density()))
        places, statistics["lp"] = bridge.keep(xs, draws)
    if places is None:
        xs, statistics = run(make_density)
        places = np.tile(thin * np.arange(draws), (chains, 1))
    diverging = statistics["diverging"].reshape(chains, draws, thin).any(axis=2)
    statistics = {k: np.take_along_axis(v, places, axis=1) for k, v in statistics.items()}
    xs = np.concatenate(np.take_along_axis(xs, places[..., None], axis=1))
    if visited is not None:
        visited.append(xs)

    values = np.array([np.concatenate(unwhiten(x, coordinates)[:2]) for x in xs])
    result = _named(posterior, values.reshape(chains, draws, -1), tune)
    stats = {k: (_GRID, v) for k, v in (statistics | {"diverging": diverging}).items()}
    idata = xr.DataTree.from_dict(
        {"posterior": result, "sample_stats": xr.Dataset(stats, {k: result[k] for k in _GRID})}
    )
    if coarse is not None:
        idata.attrs["density_error"] = density_error(posterior, coarse, xs)
    return idata


def _adaptation(low_rank: bool) -> dict[str, Any]:
    """The keyword that asks nutpie for a mass matrix, which it renamed within 0.16."""
    import nutpie

    if "adaptation" in inspect.signature(nutpie.sample).parameters:
        return {"adaptation": "low_rank" if low_rank else "diag"}
    return {"low_rank_modified_mass_matrix": low_rank}


def _chains(
    make_density: Callable[[], Density],
    *,
    size: int,
    report: Callable[[float], None] | None,
    **options: Any,
) -> tuple[Floats, dict[str, Floats]]:
    """The iterations (chain, n, x) after tuning, and the sampler's statistics at each."""
    import nutpie

    # nutpie has no public way to sample a plain function. So its version is pinned, and
    # tests/inference/test_nutpie.py holds what is assumed of this one.
    from nutpie.compiled_pyfunc import from_pyfunc

    total = options["chains"] * (options["draws"] + options["tune"])
    ticks = count(1)

    def expand(x: Floats) -> dict[str, Floats]:
        if report is not None and (done := next(ticks)) % 50 == 0:
            report(done / total)
        return {"x": np.array(x)}

    model = from_pyfunc(
        size,
        make_density,
        lambda *_: expand,
        [np.dtype(float)],
        [(size,)],
        ["x"],
        make_initial_point_fn=lambda start: np.random.default_rng(start).standard_normal(size),
    )
    # When it blocks, nutpie answers Ctrl-C with a partial trace.
    sampler: Any = nutpie.sample(
        model, save_warmup=False, progress_bar=False, blocking=False, **options
    )
    try:
        trace = sampler.wait()
    except BaseException:
        sampler.cancel()
        raise
    statistics = {new: trace.sample_stats[old].values for old, new in _STATISTICS.items()}
    return trace.posterior["x"].values, statistics


def _named(posterior: Posterior, values: Floats, tune: int) -> xr.Dataset:
    """The posterior group, from `values` (chain, draw, n) of phi and the two log tau."""
    import nutpie

    prior = posterior.prior
    index = dict(zip(_GRID, map(np.arange, values.shape), strict=False))
    result = xr.Dataset(
        {
            name: ((*_GRID, "region")[: draws.ndim], draws)
            for name, draws in posterior.process.decode(values[..., prior.slot]).items()
        },
        coords={**index, "region": posterior.region_names},
        attrs={
            "inference_library": "nutpie",
            "inference_library_version": nutpie.__version__,
            "tuning_steps": tune,
        },
    )
    for f in prior.learned:
        result[f"log_lam_{FIELDS[f]}"] = (_GRID, np.log(prior.lam_of(np.exp(values[..., f - 2]))))
    # With text labels, the pair plot of arviz-plots 0.8 fails if a scalar comes first or last.
    return result[sorted(map(str, result), key=lambda name: name == prior.process.fields[1])]
