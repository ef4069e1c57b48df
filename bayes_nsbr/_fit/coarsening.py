"""Whether a fit works on patches and a sample of its pairs: see `_geometry/patches.py`."""

from dataclasses import replace

import numpy as np

from bayes_nsbr._fit.settings import Plan
from bayes_nsbr._geometry.pairs import PAIRS_PER_SITE
from bayes_nsbr._geometry.patches import Patches, default_patches
from bayes_nsbr._inference.data import Data
from bayes_nsbr._likelihood.pairwise import Likelihood
from bayes_nsbr._seeds import Stream, generator

_PATCHES_PER_REGION = 6  # as the default base has sites, at least


def coarsened(data: Data, plan: Plan, whole: Likelihood) -> tuple[Data, Likelihood]:
    """The data with patches and the likelihood on a sample of its pairs, or both as given."""
    count = _count(plan, len(data.sites))
    if not 0 < count < len(data.sites):
        return data, whole
    rng = generator(plan.seed, Stream.PATCHES)
    patches = Patches.of(data.cells, count, rng)
    kept = rng.permutation(len(whole.pairs))[: PAIRS_PER_SITE * len(patches)]
    return replace(data, patches=patches), whole.on_pairs(whole.pairs[np.sort(kept)])


def _count(plan: Plan, sites: int) -> int:
    """How many patches are wanted, or 0 for none."""
    spec = plan.spec
    if spec.patches is not None:
        return spec.patches
    if not plan.allows_patches:
        return 0
    return max(default_patches(sites), _PATCHES_PER_REGION * (spec.base_regions or 0))
