"""NUTS through nutpie. What differs between versions of nutpie and ArviZ stays in this module."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from bayes_nsbr._inference.adjust.posterior import Posterior
from bayes_nsbr._inference.sampling.coarse import error
from bayes_nsbr._inference.sampling.density import Parts, assemble, bound, unwhiten
from bayes_nsbr._likelihood.table import unshared
from bayes_nsbr._model.prior import FIELDS
from bayes_nsbr._threads import cores
from bayes_nsbr._types import Floats

_THREADED = 4000  # with fewer rows of pairs, threads only queue for the interpreter
_LONG_TUNING = 200  # steps, which are enough to learn a few correlations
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
    coarse: Parts | None = None,
    *,
    draws: int,
    tune: int,
    chains: int,
    seed: int,
    target_accept: float,
    max_depth: int = 8,
    thin: int = 1,
    names: Floats | None = None,
    advance: Callable[[], None] | None = None,
) -> xr.DataTree:
    """Draws of the fields over the regions `names`, and of each learned term and lambda.

    One iteration in `thin` is kept, and counts as divergent if any of them was. `advance` is called
    after each iteration of each chain. With a `coarse` density, the attribute `density_error` is
    its `error` at the draws.
    """
    import nutpie
    from nutpie.compiled_pyfunc import from_pyfunc

    prior = posterior.prior
    coordinates, target, table = coarse or assemble(posterior)
    size = len(target.centre) + len(prior.learned)
    # Compile here and not in nutpie's threads. The offset keeps energies small and readable.
    offset = bound(coordinates, target, table)(np.zeros(size))[0]
    threaded = len(target.rows.ends) > _THREADED
    # Shared terms trade against the fields in ways that the whitening partly misses. Learning that
    # saves steps, but now and then strands a chain, so a rerun after poor mixing does without.
    low_rank = bool(posterior.process.learned) and tune >= _LONG_TUNING and thin == 1

    def make_density() -> Callable[[Floats], tuple[float, Floats]]:
        """A chain may build the missing panels of its table, so it needs its own."""
        log_density = bound(coordinates, target, unshared(table))

        def density(x: Floats) -> tuple[float, Floats]:
            value, gradient = log_density(x)
            return value - offset, gradient

        return density

    def expand(x: Floats) -> dict[str, Floats]:
        if advance is not None:
            advance()
        return {"values": np.concatenate([*unwhiten(np.array(x), coordinates)[:2], x])}

    model = from_pyfunc(
        size,
        make_density,
        lambda *_: expand,
        [np.dtype(float)],
        [(len(target.centre) + 2 + size,)],
        ["values"],
        make_initial_point_fn=lambda start: np.random.default_rng(start).standard_normal(size),
    )
    sampler: Any = nutpie.sample(
        model,
        draws=draws * thin,
        tune=tune,
        chains=chains,
        cores=min(chains, cores()) if threaded else 1,
        seed=seed % 2**64,
        target_accept=target_accept,
        maxdepth=max_depth,
        low_rank_modified_mass_matrix=low_rank,
        save_warmup=False,
        progress_bar=False,
        blocking=False,  # when it blocks, nutpie answers Ctrl-C with a partial trace
    )
    try:
        trace = sampler.wait()
    except BaseException:
        sampler.cancel()
        raise

    values, grid = trace.posterior["values"].values[:, ::thin], ("chain", "draw")
    values, xs = values[..., :-size], np.concatenate(values[..., -size:])
    theta, index = values[..., prior.slot], {"chain": np.arange(chains), "draw": np.arange(draws)}
    result = xr.Dataset(
        {
            name: ((*grid, "region")[: draws_.ndim], draws_)
            for name, draws_ in posterior.process.decode(theta).items()
        },
        coords={**index, "region": np.arange(prior.count) if names is None else names},
        attrs={
            "inference_library": "nutpie",
            "inference_library_version": nutpie.__version__,
            "tuning_steps": tune,
        },
    )
    for f in prior.learned:
        result[f"log_lam_{FIELDS[f]}"] = (grid, np.log(prior.lam_of(np.exp(values[..., f - 2]))))
    # With text labels, the pair plot of arviz-plots 0.8 fails if a scalar comes first or last.
    result = result[
        sorted(map(str, result), key=lambda name: name == prior.process.variogram.fields[1])
    ]
    statistics = {
        new: (grid, trace.sample_stats[old].values[:, ::thin]) for old, new in _STATISTICS.items()
    }
    diverging = trace.sample_stats["diverging"].values.reshape(chains, draws, thin)
    statistics["diverging"] = (grid, diverging.any(axis=2))
    idata = xr.DataTree.from_dict(
        {"posterior": result, "sample_stats": xr.Dataset(statistics, coords=index)}
    )
    if coarse is not None:
        idata.attrs["density_error"] = error(posterior, coarse, xs)
    return idata
