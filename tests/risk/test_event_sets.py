"""The files that loss models load. Their layouts are as CLIMADA and Oasis accepted them."""

import datetime
import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayes_nsbr as nsbr
from bayes_nsbr._cli.main import main
from bayes_nsbr._simulation import event_set, oasis
from bayes_nsbr._simulation.event_file import write_event_file

GRID = {"x": [30, 50, 70], "y": [40, 60], "grid": True}
QUICK = {"draws": 2, "seed": 0}


@pytest.mark.parametrize(
    ("where", "dims"),
    [
        ({}, ("site",)),
        (GRID, ("y", "x")),
        ({"x": [30, 50], "y": [40, 60]}, ("site",)),
        ({"x": 50, "y": 50}, ()),
    ],
)
def test_a_file_holds_the_events_of_memory(event_result, tmp_path, monkeypatch, where, dims):
    monkeypatch.setattr(event_set, "_PART", 20)  # many parts, of which some are empty
    options = {"period": 5, **QUICK, **where}
    expected = nsbr.simulate_events(event_result, 25, **options)
    with nsbr.simulate_events(event_result, 25, path=tmp_path / "set.nc", **options) as stored:
        xr.testing.assert_identical(stored.load(), expected.astype("f4"))
    assert expected.dims == ("event", *dims) and len(expected) > 1
    assert (expected["frequency"] == 1 / 25).all()
    xr.Dataset().to_netcdf(tmp_path / "set.nc", engine="h5netcdf")  # It has been closed.


def test_a_period_holds_at_places(event_result):
    events = nsbr.simulate_events(event_result, 1000, period=10, uncertainty=False, seed=0, **GRID)
    level = nsbr.predict_return_level(event_result, 10, **GRID)["level"]
    assert (events > level - 1e-6).any(["x", "y"]).all()
    rate = ((events > level) * events["frequency"]).sum("event").mean()
    assert rate == pytest.approx(-np.log(0.9), rel=0.2)


def test_a_failure_leaves_the_old_file(event_result, tmp_path, monkeypatch):
    whole = event_set.EventSet._parts

    def interrupted(self):
        yield next(whole(self))
        raise KeyboardInterrupt

    monkeypatch.setattr(event_set.EventSet, "_parts", interrupted)
    (tmp_path / "set.nc").write_text("old")
    with pytest.raises(KeyboardInterrupt):
        nsbr.simulate_events(event_result, 4, path=tmp_path / "set.nc", **QUICK)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.fixture
def made():
    """Three events on a grid of two by two cells."""
    values = [[[0, 10], [10.5, 20]], [[0, 0], [0, 0]], [[35, 5], [0, 25]]]
    coords = {
        "event": [1, 2, 3],
        "year": ("event", [1, 401, 401]),
        "frequency": ("event", [0.002] * 3),
        "draw": ("event", [0, 0, 1]),
        "lat": [40.0, 41.0],
        "lon": [-105.0, -104.0],
    }
    about = {"years": 500, "units": "mm"}
    return xr.DataArray(np.array(values), coords, ("event", "lat", "lon"), "intensity", about)


@pytest.mark.parametrize("scattered", [False, True])
def test_the_layout_that_climada_reads(made, tmp_path, scattered):
    if scattered:
        made = made.stack(site=["lat", "lon"], create_index=False)
    write_event_file(tmp_path / "set.nc", made[:0], [made[:1], made[1:]])
    file = xr.load_dataset(tmp_path / "set.nc", engine="h5netcdf")
    places = ("site",) if scattered else ("latitude", "longitude")
    assert list(file) == ["intensity"] and file["intensity"].dims == ("time", *places)
    assert {*file["latitude"].dims, *file["longitude"].dims} == set(places)
    assert "event" not in file.variables and file.attrs["Conventions"] == "CF-1.8"
    assert file["intensity"].dtype == "f4" and file["intensity"].encoding["zlib"]
    assert file["frequency"].values.tolist() == [0.002] * 3
    for name in ("time", "event_id", "event_name"):
        assert file[name].dtype.kind == "i" and file[name].values.tolist() == [1, 2, 3]
    days = [datetime.date(year, 1, 1).toordinal() for year in (1, 401, 401)]
    assert file["date"].values.tolist() == days


def lines(path):
    return path.read_text().split()


def test_the_files_that_oasis_reads(made, tmp_path, monkeypatch):
    monkeypatch.setattr(oasis, "_PART", 4)
    with pytest.warns(nsbr.DataWarning, match="1 of the values are more extreme"):
        nsbr.write_oasis(made[::-1], tmp_path, bins=[5, 10, 20, 30])
    expected = {
        "events.csv": "event_id 1 2 3",
        "occurrence.csv": "event_id,period_no,occ_year,occ_month,occ_day "
        "1,1,1,1,1 2,401,401,1,1 3,401,401,1,1",
        "footprint.csv": "event_id,areaperil_id,intensity_bin_id,probability "
        "1,2,1,1 1,3,2,1 1,4,2,1 3,1,3,1 3,4,3,1",
        "areaperil_dict.csv": "areaperil_id,latitude,longitude "
        "1,40.0,-105.0 2,40.0,-104.0 3,41.0,-105.0 4,41.0,-104.0",
        "intensity_bin_dict.csv": "bin_index,bin_from,bin_to,interpolation "
        "1,5.0,10.0,7.5 2,10.0,20.0,15.0 3,20.0,30.0,25.0",
    }
    assert {path.name: " ".join(lines(path)) for path in tmp_path.glob("*.csv")} == expected
    about = json.loads((tmp_path / "event_set.json").read_text())
    assert (about["number_of_periods"], about["intensity_bins"], about["units"]) == (500, 3, "mm")


def test_for_minima_the_high_values_get_no_row(made, tmp_path):
    with pytest.warns(nsbr.DataWarning, match="1 of the values"):
        nsbr.write_oasis(
            (-made).assign_attrs(years=500, extreme="min"), tmp_path, bins=[-30, -20, -5]
        )
    rows = ["1,2,2,1", "1,3,2,1", "1,4,2,1", "3,1,1,1", "3,4,1,1"]
    assert lines(tmp_path / "footprint.csv")[1:] == rows


def test_names_stay_text(made, tmp_path):
    nsbr.write_oasis(
        made.isel(lat=0).rename(lon="site").assign_coords(site=["=1+1", "a,b"]), tmp_path
    )
    assert pd.read_csv(tmp_path / "areaperil_dict.csv")["site"].tolist() == ["'=1+1", "a,b"]


def test_an_export_is_whole_or_absent(made, tmp_path, monkeypatch):
    nsbr.write_oasis(made, tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}

    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(oasis, "_write_footprint", full)
    with pytest.raises(nsbr.InputError, match="No space"):
        nsbr.write_oasis(made[:1], tmp_path)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.parametrize(
    ("change", "bins", "message"),
    [
        (lambda made: made.values, None, "what simulate_events returned"),
        (lambda made: __file__, None, "not a file of events"),
        (lambda made: made.drop_attrs(), None, "number of years"),
        (lambda made: made.assign_attrs(years=9), None, "Each year must"),
        (lambda made: made[:0], None, "no event"),
        (lambda made: made[[0, 0]], None, "same number"),
        (lambda made: made[1:2], None, "Give bins"),
        (lambda made: made, 10, "two or more"),
        (lambda made: made, [1, np.inf], "finite"),
        (lambda made: made, [2, 1], "must rise"),
    ],
)
def test_bad_exports_are_refused(made, tmp_path, change, bins, message):
    with pytest.raises(nsbr.InputError, match=message):
        nsbr.write_oasis(change(made), tmp_path / "model", bins=bins)
    assert not list(tmp_path.iterdir())


@pytest.fixture
def saved(event_result, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("bayes_nsbr._result.loading.load", lambda path: event_result)
    (tmp_path / "result.nc").touch()


def test_the_command_writes_a_grid_and_its_oasis_files(saved, event_result, tmp_path, capsys):
    options = "--grid 30 40 70 60 20 --period 2 --draws 2 --seed 0 --out set.nc --oasis model"
    assert main(f"simulate . --years 20 {options}".split()) == 0
    said = capsys.readouterr()
    assert "at 6 cells" in said.out and said.err.count("20 of 20 years done") == 1
    expected = nsbr.simulate_events(event_result, 20, period=2, **GRID, **QUICK).astype("f4")
    # Each row's bin holds the value of its event at its area, and only dry cells have no row.
    rows = pd.read_csv("model/footprint.csv")
    rows = rows.merge(pd.read_csv("model/areaperil_dict.csv"))
    bins = pd.read_csv("model/intensity_bin_dict.csv")
    rows = rows.merge(bins, left_on="intensity_bin_id", right_on="bin_index").to_xarray()
    values = expected.sel(event=rows["event_id"], x=rows["x"], y=rows["y"])
    assert ((rows["bin_from"] < values) & (values <= rows["bin_to"])).all()
    assert values.size == (expected > 0).sum() and 80 <= len(bins) <= 202


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--years 5 --grid 9 0 1 1 1", "WEST up to EAST"),
        ("--years 5 --grid 0 0 1 1 nan", "positive STEP"),
        ("--years 5 --grid 0 0 100 100 0.001", "larger STEP"),
        ("--years 5 --bins 1 2", "those of --oasis"),
        ("--years 5 --oasis model --bins 2 1", "must rise"),
        ("--years 5 --oasis result.nc", "is a file"),
        ("--years 5 --oasis set.nc", "different names"),
        ("--years 5 --crs EPSG:2056", "--places"),
        ("--blocks 5 --oasis model", "goes with --years"),
    ],
)
def test_the_command_refuses_before_it_simulates(saved, tmp_path, capsys, options, message):
    assert main(f"simulate . --out set.nc {options}".split()) == 2
    assert message in capsys.readouterr().err and not (tmp_path / "set.nc").exists()
