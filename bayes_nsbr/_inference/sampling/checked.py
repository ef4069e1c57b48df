"""Draws of a posterior, with their diagnostics. A run that went badly is tried again."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from numbers import Real

import numpy as np

from bayes_nsbr._errors import InputError, as_count, require_choice
from bayes_nsbr._inference.adjust.posterior import Posterior
from bayes_nsbr._inference.doubts import FULL_RUN, SHORT_RUN, Standard, chain_health
from bayes_nsbr._inference.sampling.bridge import draws_of_p, span_of
from bayes_nsbr._inference.sampling.chains import run_chains
from bayes_nsbr._inference.sampling.coarse import coarse_inputs, density_error, tolerance_for
from bayes_nsbr._inference.sampling.density import (
    DensityInputs,
    adjusted_logliks,
    bind_density,
    density_inputs,
    parameters_at,
)
from bayes_nsbr._inference.sampling.nuts import MAX_DEPTH
from bayes_nsbr._inference.sampling.sampled import Sampled
from bayes_nsbr._types import Floats

SAMPLERS = ("compiled", "pymc", "gaussian")
_ACCEPT = (0.85, 0.95, 0.99)
_LONGEST = 4  # times as long as the first run, for the last
_MOST_CHAINS = 1000
_FEWEST_DRAWS, _FEWEST_TUNE = 8, 10
_SHORT_DRAWS, _SHORT_TUNE = 250, 125
_BRIEF_DRAWS = 20
_BRIEF_TUNING = 1 / 16  # of a full run's

Report = Callable[[float], None] | None


@dataclass(frozen=True)
class Chains:
    """A sampler's checked settings. Without a `target_accept`, a poor run is tried again.

    A `brief` chain is too short for diagnostics of its own, other than its divergences.
    """

    count: int
    draws: int
    tune: int
    target_accept: float | None = None
    sampler: str = SAMPLERS[0]
    brief: bool = False
    standard: Standard = FULL_RUN

    def __post_init__(self) -> None:
        require_choice("sampler", self.sampler, SAMPLERS)
        counts = {
            "draws": as_count("draws", self.draws, _FEWEST_DRAWS),
            "tune": as_count("tune", self.tune, 1 if self.brief else _FEWEST_TUNE),
            "count": as_count("chains", self.count, maximum=_MOST_CHAINS),
        }
        for name, number in counts.items():
            object.__setattr__(self, name, number)
        rate = self.target_accept
        if rate is not None and not (isinstance(rate, Real) and 0 < rate < 1):
            raise InputError(f"target_accept must be between 0 and 1, not {rate!r}.")

    def for_structure(self) -> Chains:
        """A quarter as long, for constant or smooth fields, if that leaves enough.

        PyMC's model is for regions alone.
        """
        return replace(
            self,
            draws=max(self.draws // 4, min(self.draws, _SHORT_DRAWS)),
            tune=max(self.tune // 4, min(self.tune, _SHORT_TUNE)),
            sampler=self._without_pymc,
            standard=SHORT_RUN,
        )

    def for_partition(self) -> Chains:
        """One brief chain, for each of many partitions."""
        draws = min(self.draws, _BRIEF_DRAWS)
        tune = math.ceil(self.tune * _BRIEF_TUNING)
        return Chains(1, draws, tune, self.target_accept, self._without_pymc, brief=True)

    @property
    def _without_pymc(self) -> str:
        return "compiled" if self.sampler == "pymc" else self.sampler


def draw_checked(posterior: Posterior, chains: Chains, seed: int, report: Report = None) -> Sampled:
    """The draws of the last run that was needed. `report` is told the fraction of a run done."""
    runs = _Runs(posterior, chains, seed, report)
    accept = chains.target_accept or _ACCEPT[0]
    thin = 1
    retried = chains.target_accept is None and chains.sampler != "gaussian"
    for tries_left in reversed(range(len(_ACCEPT) if retried else 1)):
        sampled = runs.run(accept, thin)
        health: dict[str, float] = {"divergences": sampled.divergences}
        if not chains.brief:
            health |= chain_health(np.dstack(list(sampled.values().values())))
        # Orbits that are cut short mean a shape that no longer or finer run would mend in time.
        is_stiff = np.mean(sampled.statistics.get("reached_max_treedepth", False)) > 0.5
        if not tries_left or is_stiff:
            break
        again = _remedy(health, chains, accept, thin, last=tries_left == 1)
        if again == (accept, thin):
            break
        accept, thin = again
    about = {"target_accept": accept, "likelihood_weight": posterior.adjusted.weight}
    return replace(sampled, about=sampled.about | health | about)


def _remedy(
    health: dict[str, float], chains: Chains, accept: float, thin: int, *, last: bool
) -> tuple[float, int]:
    """The rate and the thinning for the next run: the same again, if another would not help."""
    wanted = chains.standard.min_ess
    poor = chains.count * chains.draws >= 5 * wanted and not chains.standard.is_met(health)
    if health["divergences"]:
        accept = _ACCEPT[_ACCEPT.index(accept) + 1]
    elif poor and last:  # The highest rate doubles the steps, and helps only against divergences.
        accept = _ACCEPT[1]
    if not poor:
        return accept, thin
    least = wanted * thin / health["ess_bulk"]
    # Length alone will not free a stranded chain, and a first bridge seldom needs it.
    if not last or not least < _LONGEST:
        return accept, 2
    return accept, max(thin + 1, min(math.ceil(2 * least), _LONGEST))  # The size is noisy.


class _Runs:
    """One posterior's runs. A later one knows where the earlier ones went."""

    def __init__(self, posterior: Posterior, chains: Chains, seed: int, report: Report) -> None:
        self._posterior = posterior
        self._chains = chains
        self._seed = seed
        self._report = report
        self._visited: list[Floats] = []
        self._coarse = None
        self._tolerance = tolerance_for(chains.count * chains.draws)
        if chains.sampler == "compiled":
            rng = np.random.default_rng(seed)
            self._coarse = coarse_inputs(posterior, rng, self._tolerance, brief=chains.brief)

    def run(self, accept: float, thin: int) -> Sampled:
        """One iteration in `thin` is kept, and counts as divergent if any of them was."""
        chains = self._chains
        if chains.sampler == "pymc":
            from bayes_nsbr._inference.pymc.sampler import run_pymc

            options = chains.count, chains.draws, chains.tune, accept, thin, self._seed
            return run_pymc(self._posterior, *options)
        if chains.sampler == "gaussian":
            return self._from_gaussian()
        about: dict[str, object] = {"inference_library": "bayes-nsbr", "tuning_steps": chains.tune}
        if (inputs := self._coarse) is not None:
            xs, statistics = self._nuts(inputs, accept, thin)
            error = density_error(self._posterior, inputs, np.concatenate(xs))
            if error <= self._tolerance:
                about["density_error"] = error
            else:
                inputs = self._coarse = None
        if inputs is None:
            # Under smooth fields no two pairs are alike, and a brief chain would not repay pooling.
            pooled = self._posterior.surface.design.ndim == 1 and not chains.brief
            inputs = density_inputs(self._posterior, pooled=pooled)
            xs, statistics = self._nuts(inputs, accept, thin)
        self._visited.append(np.concatenate(xs))
        phi, log_scale = parameters_at(xs, inputs[0])
        if not chains.brief:
            statistics["adjusted_loglik"] = adjusted_logliks(phi, inputs)
        theta = phi[..., self._posterior.prior.slot]
        return Sampled(self._posterior, theta, log_scale, statistics, about)

    def _nuts(
        self, inputs: DensityInputs, accept: float, thin: int
    ) -> tuple[Floats, dict[str, Floats]]:
        """The kept x (chain, draw, x), and their statistics. A thinned rerun tries a bridge."""
        chains = self._chains
        options = {
            "chains": chains.count,
            "tune": chains.tune,
            "draws": chains.draws * thin,
            "target_accept": accept,
            "seed": self._seed,
            "report": self._report,
        }
        places = None
        if self._visited and thin > 1 and not chains.brief:
            rng = np.random.default_rng([self._seed, thin])
            density = bind_density(*inputs)
            span = span_of(np.vstack(self._visited), density, rng)
            xs, statistics = run_chains(inputs, span=span, **options)  # type: ignore[arg-type]
            places, statistics["lp"] = draws_of_p(span, xs, density, chains.draws, rng)
        if places is None:
            xs, statistics = run_chains(inputs, **options)  # type: ignore[arg-type]
            places = np.tile(thin * np.arange(1, chains.draws + 1) - 1, (chains.count, 1))
        diverging = statistics["diverging"].reshape(*places.shape, thin).any(axis=2)
        kept = {k: np.take_along_axis(v, places, axis=1) for k, v in statistics.items()}
        kept |= {name: kept[name].astype(np.int64) for name in ("n_steps", "tree_depth")}
        kept |= {
            "diverging": np.asarray(diverging),
            "reached_max_treedepth": kept["tree_depth"] == MAX_DEPTH,
        }
        return np.take_along_axis(xs, places[..., None], axis=1), kept

    def _from_gaussian(self) -> Sampled:
        """Independent draws of the Gaussian approximation, laid out as chains."""
        grid = self._chains.count, self._chains.draws
        rng = np.random.default_rng(self._seed)
        theta, log_scale = self._posterior.gaussian.draw_with_scales(math.prod(grid), rng)
        return Sampled(
            self._posterior,
            theta.reshape(*grid, -1),
            log_scale.reshape(*grid, 2),
            {"diverging": np.zeros(grid, bool)},
            {"inference_library": "Gaussian approximation", "tuning_steps": 0},
        )
