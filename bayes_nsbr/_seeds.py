"""Seeds, checked in one place."""

import secrets

import numpy as np

from bayes_nsbr._errors import require_count

Seed = int | np.random.Generator | None


def settle(seed: Seed) -> int:
    """A whole number that repeats the run, drawn afresh if none is given."""
    if seed is None:
        return secrets.randbits(31)
    if isinstance(seed, np.random.Generator):
        return int(seed.integers(2**31))
    require_count("seed", seed, 0)
    return int(seed)


def generator(seed: Seed, *stream: int) -> np.random.Generator:
    """The generator of one numbered `stream` of a seed. Streams are independent."""
    return np.random.default_rng(np.random.SeedSequence(settle(seed), spawn_key=stream))
