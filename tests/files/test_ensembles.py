"""Members of an ensemble as further independent blocks."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayes_nsbr as nsbr

GRID = {"lat": [45.0, 46.0], "lon": [7.0, 8.0, 9.0]}
MEMBERS = ["r1", "r2", "r3"]
DAYS = pd.date_range("2001-01-01", "2004-12-31")


def ensemble(**time):
    coords = {"member": MEMBERS, **time, **GRID}
    values = np.random.default_rng(0).gumbel(30, 8, [len(own) for own in coords.values()])
    return xr.DataArray(values, coords, name="rain")


YEARLY = ensemble(year=np.arange(2001, 2013))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "layout",
    [
        lambda a: a,
        lambda a: a.transpose("year", "lat", "member", "lon").rename(member="realization"),
        lambda a: a.stack(block=["member", "year"]),
        lambda a: a.stack(block=["year", "member"]),
        lambda a: xr.concat(list(a), "year", coords="all"),
        lambda a: a.stack(site=["lat", "lon"], create_index=False),
        lambda a: a.to_dataframe().reset_index(),
        lambda a: nsbr.read_maxima(a),
    ],
)
def test_members_follow_each_other(layout):
    maxima = nsbr.read_maxima(layout(YEARLY))
    assert np.array_equal(maxima, YEARLY.values.reshape(36, 6))
    assert maxima["time"].values.tolist() == [*range(2001, 2013)] * 3
    assert maxima["member"].values.tolist() == np.repeat(MEMBERS, 12).tolist()


def test_one_member_can_be_chosen():
    for data in (
        YEARLY,
        YEARLY.stack(block=["member", "year"]),
        YEARLY.to_dataframe().reset_index(),
    ):
        maxima = nsbr.read_maxima(data, select={"member": "r2"})
        assert np.array_equal(maxima, YEARLY[1].values.reshape(12, 6))


def test_files_of_daily_members(tmp_path):
    daily = ensemble(time=DAYS)
    for member in MEMBERS:
        for half in ("2001", "2002"), ("2003", "2004"):
            own = daily.sel(member=member, time=slice(*half), drop=True).to_dataset()
            own.assign_attrs(variant_label=member).to_netcdf(
                tmp_path / f"{member}-{half[0]}.nc", engine="h5netcdf"
            )
    yearly = daily.groupby("time.year").max().transpose("member", ...)
    assert np.array_equal(nsbr.read_maxima(tmp_path), yearly.values.reshape(12, 6))
    series = nsbr.read_series(tmp_path, duration=2)
    assert np.allclose(series, daily.rolling(time=2).sum().values.reshape(-1, 6), equal_nan=True)
    assert np.array_equal(np.unique(series["year"]), np.arange(1, 13))
    assert series["time"][len(DAYS)] == "r2 2001-01-01" and series.attrs["step"] == "day"


def test_members_that_share_their_weather_are_doubted():
    trend = 10.0 * YEARLY["year"]
    assert "not independent" not in nsbr.read_maxima(YEARLY + trend).attrs["reading"]
    with pytest.warns(nsbr.DataWarning, match="not independent"):
        nsbr.read_maxima(YEARLY / 5 + YEARLY[0].drop_vars("member"))


def test_other_dimensions_are_not_taken_for_members():
    with pytest.raises(nsbr.InputError, match="rename the dimension to `member`"):
        nsbr.read_maxima(YEARLY.rename(member="level"))
    stations = YEARLY[0].stack(number=["lat", "lon"], create_index=False)
    assert nsbr.read_maxima(stations).shape == (12, 6)


def test_margins_take_a_year_from_every_member():
    maxima = nsbr.read_maxima(YEARLY + 2.0 * (YEARLY["year"] - 2001))
    margins = nsbr.fit_margins(maxima, "gev", trend=True)
    first, last = (margins.return_level(10, time=year)["level"].mean() for year in (2001, 2012))
    assert last - first == pytest.approx(22, abs=6)


@pytest.mark.filterwarnings("ignore::bayes_nsbr.FitWarning", "ignore:Rank margins")
def test_a_block_is_named_by_its_member_and_year():
    result = nsbr.as_result(nsbr.fit_margins(nsbr.read_maxima(YEARLY), "rank"), sill=2, range=90)
    with pytest.raises(nsbr.InputError, match=r"matches 3 blocks.*'r1 2005'"):
        nsbr.simulate_footprint(result, 2005, 1)
    field = nsbr.simulate_footprint(result, "r2 2005", 1)
    assert np.allclose(field, YEARLY.sel(member="r2", year=2005).values.ravel())


def test_a_wide_table_of_daily_members():
    daily = ensemble(time=DAYS).isel(lat=0, drop=True).assign_coords(lon=list("ABC"))
    table = daily.to_series().unstack().rename_axis(columns=None).reset_index()
    sites = pd.DataFrame({"site": list("ABC"), "x": [0, 1, 2], "y": [0, 1, 0]})
    assert np.allclose(nsbr.read_series(table, sites), daily.values.reshape(-1, 3))
