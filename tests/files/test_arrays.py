import numpy as np
import pandas as pd
import pytest
import xarray as xr

from bayes_nsbr import DataWarning, InputError, as_maxima

pytestmark = pytest.mark.filterwarnings("error")
VALUES = np.arange(6).reshape(2, 3)
XY = {"x": [2, 0, 0], "y": [0, 1, 1]}


def test_plain_array_keeps_every_position():
    masked = np.ma.masked_array(VALUES, mask=[[0, 1, 0], [0, 1, 0]])
    maxima = as_maxima(masked, **XY)
    np.testing.assert_array_equal(maxima, [[0, np.nan, 2], [3, np.nan, 5]])
    assert (maxima.dims, maxima.dtype) == (("time", "site"), float)
    assert list(maxima.site) == ["0", "1", "2"]
    assert maxima.x.values.tolist() == [2, 0, 0]


def test_the_input_is_not_shared():
    values = VALUES.astype(float)
    as_maxima(values, **XY)[:] = -1
    np.testing.assert_array_equal(values, VALUES)


@pytest.mark.parametrize(
    "time",
    [
        [2002, 2001],
        ["a", "b"],
        pd.period_range("2001-01", periods=2, freq="M"),
        xr.date_range("2001", periods=2, freq="MS", calendar="360_day"),
    ],
)
def test_maxima_pass_through_unchanged(time):
    maxima = as_maxima(VALUES, lon=[350, 0, 1], lat=[0, 1, 2], time=time, site=["c", "07", "a"])
    maxima = maxima.assign_coords(height=("site", [1, 2, 3]), enso=("time", [0.1, 0.2]))
    maxima.attrs = {"extreme": "min", "units": "K"}
    xr.testing.assert_identical(as_maxima(maxima), maxima)
    xr.testing.assert_identical(as_maxima(maxima.T), maxima)
    assert set(as_maxima(maxima, **XY).coords) == {"time", "site", "x", "y", "height", "enso"}


def test_stations_under_other_names_keep_positions_and_attributes():
    coords = {"year": [2002, 2001], "x": ("gauge", XY["x"]), "y": ("gauge", XY["y"])}
    values = np.where([True, False, True], VALUES, np.nan)
    maxima = as_maxima(xr.DataArray(values.T, coords, ("gauge", "year"), attrs={"note": "kept"}))
    np.testing.assert_array_equal(maxima, values)
    assert maxima.time.values.tolist() == [2002, 2001]
    assert maxima.attrs == {"note": "kept"}


def test_wide_frame_with_coordinates_by_id():
    frame = pd.DataFrame({"year": [2001, 2002], "b": pd.array([1, None]), "a": [3.0, 4]})
    places = pd.DataFrame({"x": [10, 20], "y": [0, 0]}, index=["a", "b"])
    maxima = as_maxima(frame, x=places.x, y=places.y)
    np.testing.assert_array_equal(maxima, [[1, 3], [np.nan, 4]])
    assert maxima.x.values.tolist() == [20, 10]
    assert maxima.time.values.tolist() == [2001, 2002]


def test_objects_that_carry_their_own_coordinates():
    grid = xr.DataArray(
        np.arange(12.0).reshape(3, 2, 2),
        {"year": [2001, 2002, 2003], "latitude": [1.0, 2], "longitude": [3.0, 4]},
        name="rain",
    )
    stacked = grid.stack(cell=("latitude", "longitude"))
    for data in (grid, grid.to_dataset(), grid.to_dataframe(), stacked, stacked.T):
        maxima = as_maxima(data)
        np.testing.assert_array_equal(maxima, grid.values.reshape(3, 4))
        assert maxima.lon.values.tolist() == [3, 4, 3, 4]


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        (VALUES, {}, "no coordinates"),
        (VALUES, {"x": [0, 1, 2], "lat": [0, 1, 2]}, "either x= and y="),
        (VALUES.T, XY, "transpose"),
        (VALUES[0], XY, r"shape \(time, site\)"),
        (VALUES, XY | {"x": [0, np.nan, 1]}, "x is missing for site 1"),
        (VALUES, XY | {"site": "aab"}, "site has the shape"),
        (VALUES, XY | {"site": list("aab")}, "a occurs twice"),
        (VALUES, XY | {"time": [1]}, "time has the shape"),
        (VALUES, {"lon": [1, 2, 3], "lat": [100, 2, 3]}, "swapped"),
        ([[1, 2, np.inf]], XY, "Site 2 has an infinite"),
        ("maxima.csv", XY, "read_maxima"),
    ],
)
def test_refusals(values, options, message):
    with pytest.raises(InputError, match=message):
        as_maxima(values, **options)


def test_raw_data_are_pointed_out():
    with pytest.warns(DataWarning, match="block_maxima"):
        as_maxima(VALUES, **XY, time=pd.date_range("2001", periods=2))
    with pytest.warns(DataWarning, match="-9999"):
        as_maxima([[1, 2, -9999]], **XY)
