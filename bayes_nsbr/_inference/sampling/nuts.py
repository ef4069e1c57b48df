"""The No-U-Turn sampler (Hoffman and Gelman 2014), with multinomial draws (Betancourt 2017).

A fit runs over a hundred chains, most of them a few dozen iterations long. That works because each
starts in coordinates where its posterior is nearly a standard normal. The libraries' samplers begin
by learning such coordinates, and call back into Python for every gradient, so this one is compiled
together with the density.
"""

import math

import numpy as np

from bayes_nsbr._inference.sampling.bridge import Span, bridged_density
from bayes_nsbr._inference.sampling.density import DensityInputs, times, transposed_times
from bayes_nsbr._model.special import kernel, pasted
from bayes_nsbr._types import Floats

# The columns of a chain's statistics, under ArviZ's names.
STATISTICS = ("lp", "energy", "acceptance_rate", "step_size", "n_steps", "tree_depth", "diverging")
MAX_DEPTH = 8
_DIVERGENT = 1000.0  # a rise in energy
# Each iteration's step differs by up to this share. With a fixed one, the orbits of a nearly normal
# posterior can close so exactly that no U-turn is seen.
_JITTER = 0.15


@kernel
def _dot(first: Floats, second: Floats) -> float:
    total = 0.0
    for k in range(len(first)):
        total += first[k] * second[k]
    return total


@kernel
def _put(target: Floats, values: Floats) -> None:
    """`target[:] = values`, whose error messages alone take numba seconds to compile."""
    for k in range(len(values)):
        target[k] = values[k]


@kernel
def _twice(values: Floats) -> Floats:
    out = np.empty((2, len(values)))
    _put(out[0], values)
    _put(out[1], values)
    return out


@kernel
def _has_turned(first: Floats, last: Floats, total: Floats) -> bool:
    """Whether a stretch of orbit has begun to shorten, from its end momenta and the sum of all."""
    span = total - 0.5 * (first + last)
    return _dot(span, first) <= 0 or _dot(span, last) <= 0


@kernel
def _log_add(first: float, second: float) -> float:
    return max(first, second) + math.log1p(math.exp(-abs(first - second)))


@pasted
def transition(
    x: Floats,
    gradient: Floats,
    statistics: Floats,
    step: float,
    root: Floats,
    inputs: DensityInputs,
    span: Span,
    rng: np.random.Generator,
) -> None:
    """One iteration. It updates x, its `gradient` and the `statistics`, whose lp must be that of x.

    Momenta are standard normal, and move x by `root` times themselves.
    """
    step *= 1 + _JITTER * (2 * rng.random() - 1)
    momentum = rng.standard_normal(len(x))
    start_energy = 0.5 * _dot(momentum, momentum) - statistics[0]
    statistics[1] = start_energy
    # The two ends of the orbit: backwards in time, and forwards.
    end_x = _twice(x)
    end_momentum = _twice(momentum)
    end_force = _twice(transposed_times(root, gradient))
    # For each length of stretch within a doubling: its first momentum, and the sum before it.
    first = np.empty((MAX_DEPTH, len(x)))
    before = np.empty((MAX_DEPTH, len(x)))
    total = momentum.copy()
    log_weight = 0.0
    accepted = 0.0
    steps = 0
    depth = 0
    diverged = False
    stopped = False
    while depth < MAX_DEPTH and not stopped:
        side = int(rng.random() < 0.5)
        signed = step if side else -step
        here, momentum, force = end_x[side], end_momentum[side], end_force[side]
        own_total = np.zeros(len(x))
        own_weight = -1e300
        pick, pick_gradient, pick_lp, pick_energy = x, gradient, 0.0, 0.0
        for n in range(2**depth):
            momentum += 0.5 * signed * force
            here += signed * times(root, momentum)
            lp, slope = bridged_density(here, inputs, span)
            _put(force, transposed_times(root, slope))
            momentum += 0.5 * signed * force
            energy = 0.5 * _dot(momentum, momentum) - lp
            steps += 1
            if not abs(energy - start_energy) < _DIVERGENT:
                diverged = stopped = True
                break
            accepted += math.exp(min(0.0, start_energy - energy))
            own_weight = _log_add(own_weight, start_energy - energy)
            if rng.random() < math.exp(start_energy - energy - own_weight) or n == 0:
                pick, pick_gradient, pick_lp, pick_energy = here.copy(), slope, lp, energy
            for level in range(depth):
                if n % 2 ** (level + 1) == 0:
                    _put(first[level], momentum)
                    _put(before[level], own_total)
            own_total += momentum
            for level in range(depth):
                if (n + 1) % 2 ** (level + 1) == 0:
                    stopped |= _has_turned(first[level], momentum, own_total - before[level])
            if stopped:
                break
        if stopped:  # A doubling that turned or diverged within itself is not used.
            break
        depth += 1
        if rng.random() < math.exp(min(0.0, own_weight - log_weight)):
            _put(x, pick)
            _put(gradient, pick_gradient)
            statistics[0] = pick_lp
            statistics[1] = pick_energy
        log_weight = _log_add(log_weight, own_weight)
        total += own_total
        stopped = _has_turned(end_momentum[0], end_momentum[1], total)
    statistics[2] = accepted / steps
    statistics[3] = step
    statistics[4] = steps
    statistics[5] = depth
    statistics[6] = diverged


@kernel
def iterate(
    x: Floats,
    count: int,
    log_step: float,
    target: float,
    age: int,
    root: Floats,
    inputs: DensityInputs,
    span: Span,
    rng: np.random.Generator,
) -> tuple[Floats, Floats, Floats, Floats]:
    """So many iterations from x: each one's x, gradient, statistics and next log step.

    With a `target` rate of acceptance the step adapts, by less as the `age` in iterations grows.
    """
    xs = np.empty((count, len(x)))
    gradients = np.empty((count, len(x)))
    rows = np.empty((count, len(STATISTICS)))
    log_steps = np.empty(count)
    x = x.copy()
    statistics = np.empty(len(STATISTICS))
    lp, gradient = bridged_density(x, inputs, span)
    statistics[0] = lp
    for n in range(count):
        transition(x, gradient, statistics, math.exp(log_step), root, inputs, span, rng)
        if target:
            log_step += 1.5 * (statistics[2] - target) / math.sqrt(age + n + 1)
        _put(xs[n], x)
        _put(gradients[n], gradient)
        _put(rows[n], statistics)
        log_steps[n] = log_step
    return xs, gradients, rows, log_steps
