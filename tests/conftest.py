import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data_dir():
    """The folder of real data sets, which are not part of the project."""
    folder = os.environ.get("BAYES_NSBR_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("needs the real data sets: set BAYES_NSBR_DATA to their folder")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def small_result():
    """A quick fit of simulated rain at 100 stations, whose east has six times the west's sill."""
    import numpy as np

    import bayes_nsbr as nsbr

    x, y = np.random.default_rng(0).uniform(0, 100, (2, 100))
    z = nsbr.simulate(x=x, y=y, sill=np.where(x > 50, 3.0, 0.5), range=25, n=60, seed=0)
    maxima = (30 + 80 * (z**0.1 - 1)).assign_attrs(units="mm")
    settings = {"estimate": "map", "partition_searches": 4, "draws": 400, "tune": 200, "chains": 2}
    return nsbr.fit(maxima, seed=0, executor=1, **settings)
