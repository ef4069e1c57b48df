import gc
import os
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import settings

import bayes_nsbr as nsbr

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")


def pytest_configure():
    """Each test gets one core, as tests run side by side. One that is about cores sets its own."""
    for name in ("BAYES_NSBR_CORES", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ.setdefault(name, "1")


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(items):
    """Keep two workers from compiling the same kernels at once.

    The second worker starts at the middle of the list. The tests of reading files go there, since
    they need no kernel. By their end the first worker has put most kernels into numba's cache.
    """
    folder = Path(__file__).parent / "files"
    reading = [item for item in items if item.path.parent == folder]
    others = [item for item in items if item.path.parent != folder]
    middle = len(items) // 2
    items[:] = others[:middle] + reading + others[middle:]


def pytest_collection_finish():
    """Spare the garbage collector from going through the imported libraries again and again."""
    gc.freeze()


@pytest.fixture
def unchecked(monkeypatch):
    """Fits end without the checks against their record, which are a third of a small fit's time."""
    monkeypatch.setattr("bayes_nsbr._fit.pipeline.with_verdict", lambda result: result)


@pytest.fixture
def uncompiled():
    """For PyMC models that are evaluated so few times that compiling them would not pay."""
    import pytensor

    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        yield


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
    x, y = np.random.default_rng(0).uniform(0, 100, (2, 100))
    z = nsbr.simulate(x=x, y=y, sill=np.where(x > 50, 3.0, 0.5), range=25, n=60, seed=0)
    maxima = (30 + 80 * (z**0.1 - 1)).assign_attrs(units="mm")
    settings = {"estimate": "map", "partition_searches": 4, "draws": 400, "tune": 200, "chains": 2}
    return nsbr.fit(maxima, seed=0, executor=1, **settings)


@pytest.fixture(scope="session")
def authors(data_dir):
    """The authors' example: unit Fréchet data, the table of sites, and their training pairs."""
    folder = data_dir / "authors_example"
    sites = pd.read_csv(folder / "sites.csv")
    values = pd.read_csv(folder / "frechet.csv", index_col=0).values
    z = nsbr.as_maxima(values, x=sites.x.values, y=sites.y.values)
    return z, sites, pd.read_csv(folder / "pairs.csv").values


@pytest.fixture(scope="session")
def event_series():
    """Simulated daily rain at 12 stations over 25 summers, with independent days."""
    days = pd.date_range("1991-01-01", "2015-12-31")
    days = days[days.month.isin([6, 7, 8])]
    x, y = np.random.default_rng(0).uniform(0, 100, (2, 12))
    z = nsbr.simulate(x=x, y=y, sill=2, range=60, n=len(days), seed=0)
    return (80 * (z**0.1 - 1)).clip(0).assign_coords(time=days).assign_attrs(units="mm")


@pytest.fixture(scope="session")
def event_result(event_series):
    """A quick fit of those events, with one region and the family and variogram of their truth.

    Even the true model fails a check now and then, so its warnings are dropped.
    """
    plain = dict.fromkeys(("smoothness", "nugget", "anisotropy"), False)
    settings = {"regions": "one", "compare": False, "draws": 1000, "tune": 300, "chains": 2}
    with warnings.catch_warnings(action="ignore", category=nsbr.FitWarning):
        result = nsbr.fit_events(
            event_series, family="brown-resnick", seed=0, executor=1, **plain, **settings
        )
    return replace(result, warnings=())
