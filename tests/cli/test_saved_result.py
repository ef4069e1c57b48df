import json
import shutil
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely
import xarray as xr
from variants import on_the_globe, renamed

import bayes_nsbr as nsbr
from bayes_nsbr._cli.main import main
from bayes_nsbr._gis.polygons import read_polygons
from bayes_nsbr._risk import levels

BASIN = shapely.box(16, 58, 20, 61)


def run(command):
    return main(command.split())


def geojson(shapes, **members):
    features = [
        {"type": "Feature", "properties": {"Name": name}, "geometry": shape.__geo_interface__}
        for name, shape in shapes.items()
    ]
    return json.dumps({"type": "FeatureCollection", "features": features, **members})


@pytest.fixture(scope="module")
def saved_once(small_result, tmp_path_factory):
    result = renamed(on_the_globe(small_result, 10), ["007", "=b"], ["@west", "east"])
    result.save(path := tmp_path_factory.mktemp("saved") / "result.nc")
    return result, path


@pytest.fixture
def result(saved_once, tmp_path, monkeypatch):
    """Saved in the working folder, beside some places and areas."""
    monkeypatch.chdir(tmp_path)
    result, path = saved_once
    shutil.copyfile(path, "result.nc")
    (tmp_path / "places.csv").write_text("name;lat;lon\n=1+1;58,5;15\n0042;61;25\n")
    shapes = {
        "=basin": BASIN,
        "far": shapely.box(90, 0, 91, 1),
        "small": shapely.box(20, 60, 20.01, 60.01),
    }
    (tmp_path / "areas.json").write_text(geojson(shapes))
    (tmp_path / "point.json").write_text(geojson({"well": shapely.Point(16, 58)}))
    return result


def test_risk_at_named_sites(result, capsys):
    assert run("risk . --sites 007 =b 5 --event 2 --period 20 50 --out risk.csv") == 0
    table = pd.read_csv("risk.csv")
    expected = nsbr.exceedance_probability(result, [0, 1, 5], [20, 50], event=2)
    np.testing.assert_allclose(table["probability"], expected["probability"][0])
    np.testing.assert_allclose(table["stationary_upper"], expected["upper"][1])
    assert "at least 2 of 3 sites" in capsys.readouterr().out


def test_risk_over_polygons(result, capsys, monkeypatch):
    quick = partial(nsbr.areal_return_level, draws=12)
    monkeypatch.setattr(levels, "areal_return_level", quick)
    assert run("risk result.nc --areas areas.json --period 20 --out risk.csv") == 0
    table, said = pd.read_csv("risk.csv"), capsys.readouterr().err
    assert table["area"].tolist() == ["'=basin", "small"] and table["from"][1] == "40 points"
    assert table["level"][0] == pytest.approx(quick(result, BASIN, 20, seed=0)["level"][0].item())
    assert "far: No site lies" in said and "3 of 3 areas done" in said


def test_polygons_are_brought_to_the_sites_system(small_result, tmp_path):
    square, path = shapely.box(2.6e6, 1.2e6, 2.61e6, 1.21e6), tmp_path / "areas.json"
    convert = pyproj.Transformer.from_crs(2056, 4326, always_xy=True).transform
    degrees = shapely.transform(square, convert, interleaved=False)
    path.write_text(geojson({"a": degrees}))
    back = read_polygons(path, small_result, None, "EPSG:2056")[0][1]
    assert back.hausdorff_distance(square) < 3  # metres, by which the edges bend
    path.write_text(geojson({"a": square}, crs={"properties": {"name": "EPSG:2056"}}))
    globe = on_the_globe(small_result, 0)
    assert read_polygons(path, globe, None, None)[0][1].hausdorff_distance(degrees) < 3e-5
    assert read_polygons(path, small_result, "Name", None) == [("a", square)]


def test_predict_at_a_table_of_places(result):
    assert run("predict . --places places.csv --period 50 --out levels.csv") == 0
    table, where = pd.read_csv("levels.csv"), {"lon": [15, 25], "lat": [58.5, 61]}
    assert table["place"].tolist() == ["'=1+1", "0042"] and "'@west" in table["region"].tolist()
    expected = nsbr.predict_return_level(result, 50, **where)
    np.testing.assert_allclose(table["level_50_lower"], expected["lower"])
    np.testing.assert_allclose(
        table["shared_chance"], nsbr.predict(result, **where)["shared_chance"]
    )


def test_doubts_name_the_place_and_recall_the_fits_warnings(result, tmp_path, capsys):
    (tmp_path / "far.csv").write_text("name,lon,lat\nnear,15,58\n<b>,60,20\n")
    for notes in [(), ("A doubt.", "Another.")]:
        replace(result, warnings=notes).save("result.nc")
        assert run("predict . --places far.csv --out levels.csv") == 0
        said = capsys.readouterr().err
        assert "extrapolated at <b>," in said and ("The fit has 2 warnings" in said) == bool(notes)


def test_simulate_writes_what_the_function_gives(result, capsys):
    options = "--blocks 30 --draws 3 --given 007 --period 50 --seed 4 --out set.nc"
    assert run(f"simulate . --places places.csv {options}") == 0
    expected = nsbr.simulate_blocks(
        result, 30, lon=[15, 25], lat=[58.5, 61], draws=3, given=0, period=50, seed=4
    )
    stored = xr.load_dataarray("set.nc", engine="h5netcdf")
    np.testing.assert_allclose(stored, expected)
    assert stored["site"].values.tolist() == ["=1+1", "0042"]
    assert "20 of 30 blocks done" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("simulate . --blocks 5 --out result.nc", "would replace the input"),
        ("predict . --places places.csv --out places.csv", "would replace the input"),
        ("simulate . --blocks 0 --out a.nc", "--blocks"),
        ("simulate . --blocks 10000000000000 --out a.nc", "at most 100,000,000 blocks"),
        ("simulate . --blocks 5 --out a.csv", "would hold NetCDF"),
        ("risk . --sites 7 8 --out a.xlsx", "would hold CSV"),
        ("risk . --sites 7 8 --max-sites 5", "--max-sites goes with --areas"),
        ("predict . --places places.csv --time 3", "do not change with time"),
        ("predict . --places places.csv --covariates height", "needs the column height"),
        ("predict . --places nowhere.csv", "nowhere.csv"),
        ("risk . --sites 7 nowhere", "no site with the id nowhere"),
        ("risk . --sites 7 8 --statistic max", "goes with --areas"),
        ("risk . --areas places.csv", "no GeoJSON"),
        ("risk . --areas point.json", "well is not a Polygon"),
        ("risk . --areas areas.json --name code", "no property 'code'"),
    ],
)
def test_refusals_are_one_line(result, capsys, command, message):
    assert run(command) == 2
    error = capsys.readouterr().err
    assert message in error and len(error.splitlines()) == 1
