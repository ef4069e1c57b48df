"""Absurd sizes are refused at once, and counts and sites are taken as people write them."""

import numpy as np
import pytest
import shapely
import xarray as xr

import bayes_nsbr as nsbr

pytestmark = pytest.mark.filterwarnings("ignore::bayes_nsbr.FitWarning")
AREA = shapely.box(0, 0, 100, 100)
AXIS = np.linspace(0, 1, 100_000)


@pytest.fixture(scope="module")
def result():
    x, y = np.random.default_rng(0).uniform(0, 100, (2, 12))
    z = nsbr.simulate(x=x, y=y, sill=2, range=60, n=3e1, seed=0)
    names = ["Bern", "Zürich", "Twin", "Twin", "0", *"fghijkl"]
    return nsbr.as_result(z.assign_coords(station_name=("site", names)), sill=2, range=60)


@pytest.mark.parametrize(
    "call",
    [
        lambda r: nsbr.exceedance_probability(r, [0, 1], 10, draws=10**12),
        lambda r: nsbr.exceedance_probability(r, [0, 1], 10, simulations=1e12),
        lambda r: nsbr.areal_return_level(r, AREA, 10, draws=10**12),
        lambda r: nsbr.areal_return_level(r, AREA, 10, points=10**6),
        lambda r: nsbr.areal_return_level(r, shapely.box(0, 0, 1e300, 1e300), 10),
        lambda r: nsbr.return_period(r, 3, area=AREA, points=10**6),
        lambda r: nsbr.tail_check(r, records=10**12),
        lambda r: nsbr.simulate_blocks(r, 5, x=AXIS, y=AXIS, grid=True),
        lambda r: nsbr.simulate_footprint(
            r, 3, 1, x=xr.DataArray(AXIS, dims="a"), y=xr.DataArray(AXIS, dims="b")
        ),
        lambda r: nsbr.simulate_blocks(r, 5, x=[1e300], y=[0]),
        lambda r: nsbr.predict(r, x=[0], y=[-1e300]),
        lambda r: nsbr.simulate(x=[0, 1], y=[0, 1], sill=1, range=1, n=10**12),
        lambda r: nsbr.fit(r.margins.maxima, draws=10**12),
        lambda r: nsbr.fit(r.margins.maxima, chains=1e6),
    ],
)
def test_absurd_sizes(result, call):
    with pytest.raises(nsbr.InputError, match=r"at most|beyond|the limit"):
        call(result)


def test_a_count_may_be_written_as_a_float(result):
    options = {"scale": "frechet", "seed": 0}
    expected = nsbr.simulate_blocks(result, 10, draws=2, **options)
    assert nsbr.simulate_blocks(result, 1e1, draws=np.float32(2), **options).identical(expected)
    for wrong in (10.5, np.inf, np.nan, True):
        with pytest.raises(nsbr.InputError, match="whole number"):
            nsbr.simulate_blocks(result, wrong)


@pytest.mark.parametrize(
    "sites", [{"1", "0"}, frozenset({1, 0}), {"0": 0, "1": 0}.keys(), ["Bern", " zürich"]]
)
def test_sites_as_a_set_or_by_name(result, sites):
    assert nsbr.exceedance_probability(result, sites, 10).attrs["sites"] == ["0", "1"]
    blocks = nsbr.simulate_blocks(result, 2, sites=sites, scale="frechet", draws=1)
    assert blocks["site"].values.tolist() == ["0", "1"]


def test_a_name_must_be_one_station_s(result):
    with pytest.raises(nsbr.InputError, match="2, 3 are all called 'Twin'"):
        nsbr.exceedance_probability(result, ["Twin", "Bern"], 10)
    with pytest.raises(nsbr.InputError, match="A set has no order"):
        nsbr.exceedance_probability(result, {"0", "1"}, levels=[3, 4])
    assert result.margins.to_data([[2.0]], sites={"Zürich"})["site"].item() == "1"
