"""The chance of passing a level in the data's units, under any kind of margin."""

import numpy as np

from bayes_nsbr._margins.draws import Transform
from bayes_nsbr._types import Floats, Ints

_LOWEST, _HIGHEST = -3.0, 27.0  # log z, at chances of 1 - 2e-9 and 2e-12
_POINTS = 16
_ROUNDS = 3  # which leave an interval of 0.01 in log z, to interpolate in


def chances_of_levels(
    transform: Transform, sign: int, levels: Floats, sites: Ints, rows: Ints
) -> Floats:
    """(row, site): the chance that one replicate passes each site's level. `sign` is -1 for minima.

    The margins' own transform is inverted on ever finer grids, so the two cannot disagree. A level
    beyond the end of its margin has the chance 0.
    """
    shape = (len(rows), len(sites))
    height = sign * levels
    low = np.full(shape, _LOWEST)
    step = _HIGHEST - _LOWEST
    for turn in range(_ROUNDS):
        step /= _POINTS - 1
        log_z = low + step * np.arange(_POINTS)[:, None, None]
        values = transform(np.exp(log_z).reshape(-1, len(sites)), sites, np.tile(rows, _POINTS))
        values = sign * values.reshape(log_z.shape)
        if turn == 0:
            is_beyond = values[-1] <= height
        last = np.clip((values <= height).sum(axis=0) - 1, 0, _POINTS - 2)
        low += step * last
    below, above = np.take_along_axis(values, np.array([last, last + 1]), axis=0)
    within = np.clip((height - below) / np.maximum(above - below, 1e-200), 0, 1)
    return np.where(is_beyond, 0.0, -np.expm1(-np.exp(-low - step * within)))
