"""The short comparison that goes with a fit."""

import numpy as np
import pandas as pd

from bayes_nsbr._compare.candidates import names, on_replicates
from bayes_nsbr._compare.models import FEWEST_RUNS, VALIDATION_BLOCKS, set_aside
from bayes_nsbr._compare.scores import tabulate
from bayes_nsbr._inference.data import Data
from bayes_nsbr._likelihood.pairwise import Likelihood
from bayes_nsbr._search.find import plan_search
from bayes_nsbr._seeds import Stream, generator
from bayes_nsbr._threads import serial_blas
from bayes_nsbr._types import Ints

MODELS = ("stationary", "power variogram", "base", "merged")


def compare_baselines(
    data: Data, likelihood: Likelihood, base: Ints, *, penalty: str, seed: int
) -> pd.DataFrame:
    """MAP fits of the four MODELS to three quarters of the runs, scored on the other quarter.

    The merged model comes from a default search of its own. The columns are `regions`,
    `validation_pl`, its difference from the best model's in `validation_diff`, and the standard
    error of that in `validation_se`.
    """
    observations = likelihood.observations
    if observations.n_runs < FEWEST_RUNS:
        count = observations.n_blocks
        observations = observations.in_runs(np.arange(count) * FEWEST_RUNS // count)
        likelihood = Likelihood(observations, likelihood.process, likelihood.pairs)
    search = plan_search(data.cells, penalty, patches=data.patches)
    unseen = set_aside(observations.runs, VALIDATION_BLOCKS, generator(seed, Stream.BASELINE))
    with serial_blas():
        entries = on_replicates(
            data.array, search, unseen, base, seed, likelihood, True, brief=True
        )
    scores = [entries[name] for name in names([penalty])]
    table = tabulate(scores, pd.Index(MODELS, name="model"), None)
    return table[["regions", "validation_pl", "validation_diff", "validation_se"]]
