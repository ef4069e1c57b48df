"""Chains of NUTS in the Gaussian approximation's coordinates: their start, tuning and draws."""

import math
from collections.abc import Callable
from operator import methodcaller

import numpy as np

from bayes_nsbr._inference.sampling import nuts
from bayes_nsbr._inference.sampling.bridge import NO_SPAN, Span
from bayes_nsbr._inference.sampling.density import DensityInputs, dimension
from bayes_nsbr._likelihood.table import unshared
from bayes_nsbr._threads import cores, side_by_side
from bayes_nsbr._types import Floats

# Tuning's windows, as shares of it. The mass matrix is learned from each of the middle two.
_WINDOWS = (0.15, 0.2, 0.4, 0.25)
_CHUNK = 100  # iterations, after which progress is shown and an interrupt is noticed


class _Chain:
    """It starts at a draw of the Gaussian approximation, with that as its mass matrix."""

    def __init__(self, inputs: DensityInputs, span: Span, rng: np.random.Generator) -> None:
        self._inputs = inputs
        self._span = span
        self._rng = rng
        size = dimension(inputs)
        self._x = rng.standard_normal(size)
        self._root = np.eye(size)
        self._log_step = math.log(1.2) - math.log(size) / 4  # which suits a standard normal
        self._window: list[tuple[Floats, ...]] = []

    def advance(self, count: int, target: float) -> None:
        """So many more iterations of the present window. With a `target` the step adapts."""
        age = sum(len(part[0]) for part in self._window)
        part = nuts.iterate(
            self._x,
            count,
            self._log_step,
            target,
            age,
            self._root,
            self._inputs,
            self._span,
            self._rng,
        )
        self._window.append(part)
        self._x = part[0][-1]
        self._log_step = part[3][-1]

    def end_window(self, *, learn: bool = False) -> tuple[Floats, Floats]:
        """Settle the step, and perhaps `learn` the mass matrix. Returns x and the statistics."""
        xs, gradients, statistics, log_steps = map(np.concatenate, zip(*self._window, strict=True))
        self._window = []
        self._log_step = log_steps[len(log_steps) // 2 :].mean()
        if learn and np.isfinite(gradients).all():
            self._root = _fitted_root(xs, gradients)
        return xs, statistics


def _fitted_root(xs: Floats, gradients: Floats) -> Floats:
    """A root of the posterior's covariance, from few draws and their gradients.

    The draws' covariance estimates it, and so does the inverse of the gradients'. Their geometric
    mean is exact for a normal posterior, since their errors cancel. Each is drawn towards the
    identity, which leaves the Gaussian approximation in force where the draws say nothing.
    """
    size = xs.shape[1]
    centred = (values - values.mean(axis=0) for values in (xs, gradients))
    of_draws, of_gradients = (own.T @ own + (3 + size / 4) * np.eye(size) for own in centred)
    values, axes = np.linalg.eigh(of_gradients)
    half = axes * np.sqrt(np.maximum(values, 1.0))
    middle, turn = np.linalg.eigh(half.T @ of_draws @ half)
    root = (axes / np.sqrt(np.maximum(values, 1.0))) @ (turn * np.maximum(middle, 1.0) ** 0.25)
    return np.ascontiguousarray(root)


def run_chains(
    inputs: DensityInputs,
    *,
    chains: int,
    tune: int,
    draws: int,
    target_accept: float,
    seed: int,
    span: Span = NO_SPAN,
    report: Callable[[float], None] | None = None,
) -> tuple[Floats, dict[str, Floats]]:
    """The iterations (chain, draw, x) after tuning, and the sampler's statistics at each.

    `report` is told the fraction done.
    """
    coordinates, target, table = inputs
    threaded = chains > 1 and cores() > 1
    running = [
        # A chain may build the missing panels of its table, so on threads each needs its own.
        _Chain((coordinates, target, unshared(table) if threaded else table), span, rng)
        for rng in np.random.default_rng(seed).spawn(chains)
    ]
    done = 0

    def advance(count: int, rate: float) -> None:
        nonlocal done
        for first in range(0, count, _CHUNK):
            chunk = min(_CHUNK, count - first)
            list(side_by_side(methodcaller("advance", chunk, rate), running, threaded))
            done += chunk
            if report is not None:
                report(done / (tune + draws))

    lengths = np.diff(np.round(tune * np.cumsum([0, *_WINDOWS]))).astype(int).tolist()
    for number, length in enumerate(lengths):
        if length:
            advance(length, float(target_accept))
            for chain in running:
                chain.end_window(learn=number in (1, 2))
    advance(draws, 0.0)
    xs, statistics = map(np.array, zip(*(chain.end_window() for chain in running), strict=True))
    return xs, dict(zip(nuts.STATISTICS, np.moveaxis(statistics, 2, 0), strict=True))
