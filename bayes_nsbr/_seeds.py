"""Seeds, checked in one place."""

import secrets
from enum import IntEnum

import numpy as np

from bayes_nsbr._errors import require_count

Seed = int | np.random.Generator | None


class Stream(IntEnum):
    """What a seed's streams are for. The numbers fix every seeded result, so none may change."""

    MARGINS = 0
    PAIRS = 1
    BASE = 2
    CANDIDATE_MEANS = 3
    HOLDOUT = 4
    SAMPLER = 5  # and, with a number after it, the seeds of a search's repeats
    BASELINE = 6  # the stationary draws, and a comparison's validation set
    COMPARISON = 7
    PAIR_STUDY = 8
    PARTITIONS = 10
    STRUCTURE = 11
    PATCHES = 12
    EXAMPLE_SITES = 20
    EXAMPLE_BLOCKS = 21
    CALIBRATION_DATA = 30
    KNOWN_REGIONS = 31
    UNKNOWN_REGIONS = 32


class RiskStream(IntEnum):
    """The streams of the seed that a risk function is given. These numbers too are fixed."""

    FITTED = 0
    STATIONARY = 1
    BLOCK_TIMES = 2
    MARGIN_DRAWS = 3
    SIMULATED_BLOCKS = 40
    CHECKS = 41
    WORKFLOW = 42
    SIMULATED_EVENTS = 43
    FOOTPRINTS = 50


def whole_seed(seed: Seed) -> int:
    """A whole number that repeats the run, drawn afresh if none is given."""
    if seed is None:
        return secrets.randbits(31)
    if isinstance(seed, np.random.Generator):
        return int(seed.integers(2**31))
    require_count("seed", seed, 0)
    return int(seed)


def generator(seed: Seed, *stream: int) -> np.random.Generator:
    """The generator of one `stream` of a seed. Streams are independent."""
    return np.random.default_rng(np.random.SeedSequence(whole_seed(seed), spawn_key=stream))
