"""The posterior mean alone, from a short run of Hamiltonian Monte Carlo.

In whitened coordinates x the log density is -|x|^2 / 2 plus a small rest, whose gradient is
r = grad log p + x. The motion under the first part is a rotation, which is made exactly, so a
quarter turn takes few steps and gives a nearly independent draw (split HMC: see Casas,
Sanz-Serna and Shaw 2022). And as grad log p has mean 0, x + c grad log p has the mean of x for
any c. With c = 1 it is r, which hardly varies.
"""

import math
from collections.abc import Iterator
from itertools import count, islice

import numpy as np

from bayes_nsbr._inference.adjust.posterior import Posterior
from bayes_nsbr._inference.sampling.density import Density, bind_density, density_inputs, unwhiten
from bayes_nsbr._types import Floats

_ERROR = 0.07  # of the mean, in posterior standard deviations: that of 200 independent draws
_WARM_UP, _BATCH = 8, 8
_FEWEST_BATCHES, _MOST_BATCHES = 5, 40
_FEWEST_STEPS, _MOST_STEPS = 2, 24  # to a quarter turn
_ACCEPTANCE = 0.8


def posterior_mean(posterior: Posterior, rng: np.random.Generator) -> Floats:
    """The mean of theta. The run ends when batch means put its Monte Carlo error below _ERROR."""
    coordinates, target, _ = density_inputs(
        posterior, pooled=False
    )  # too brief to repay the pooling
    table = posterior.surface.likelihood.complete_table()
    size = len(target.centre) + len(posterior.prior.learned)
    chain = short_chain(bind_density(coordinates, target, table), np.zeros(size), rng)
    batches = []
    while True:
        batches.append(list(islice(chain, _BATCH)))
        xs, gradients = np.moveaxis(np.array(batches), 2, 0)
        # The best c is 1 / var(gradient), for a density that is close to normal.
        pull = 1 / np.maximum(np.square(gradients).mean(axis=(0, 1)), 1.0)
        means = (xs + pull * gradients).mean(axis=1)
        if len(batches) >= _FEWEST_BATCHES:
            variance = means.var(axis=0, ddof=1).mean() / len(batches)
            if variance < _ERROR**2 * xs.var(axis=(0, 1)).mean() or len(batches) == _MOST_BATCHES:
                return unwhiten(means.mean(axis=0), coordinates)[0][posterior.prior.slot]


def short_chain(
    density: Density, start: Floats, rng: np.random.Generator
) -> Iterator[tuple[Floats, Floats]]:
    """Draws of x, each with its gradient. The number of steps adapts, ever more slowly."""
    here = (start, *density(start))
    steps = 3.0
    for number in count():
        x, logp, gradient = here
        speed = rng.standard_normal(len(start))
        angle = math.pi / 2 / round(steps)
        energy = speed @ speed / 2 - logp
        cos, sin = math.cos(angle), math.sin(angle)
        for _ in range(round(steps)):
            speed = speed + angle / 2 * (gradient + x)
            x, speed = cos * x + sin * speed, cos * speed - sin * x
            logp, gradient = density(x)
            speed += angle / 2 * (gradient + x)
        change = energy + logp - speed @ speed / 2
        chance = 0.0 if math.isnan(change) else math.exp(min(0.0, float(change)))
        if rng.random() < chance:
            here = x, logp, gradient
        rate = math.sqrt(_WARM_UP / (_WARM_UP + 4 * number))
        steps = min(
            max(steps * math.exp(rate * (_ACCEPTANCE - chance)), _FEWEST_STEPS), _MOST_STEPS
        )
        if number >= _WARM_UP:
            yield here[0], here[2]
