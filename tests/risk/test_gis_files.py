"""Areas and places from GeoJSON, shapefiles and GeoPackage."""

import json
import sqlite3
import zipfile
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pyogrio
import pyproj
import pytest
import shapely
from variants import on_the_globe

import bayes_nsbr as nsbr
from bayes_nsbr._cli.main import main
from bayes_nsbr._gis.opening import copy_layers
from bayes_nsbr._places.area import _grid, area_weights, ground_points, sites_inside

pytestmark = pytest.mark.filterwarnings("ignore:'crs' was not")

BASIN = shapely.box(16, 58, 20, 61)
UTM = "EPSG:32633"


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def globe(small_result):
    return on_the_globe(small_result, 10)


def projected(shape, crs=UTM):
    convert = pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform
    return shapely.transform(shapely.segmentize(shape, 0.02), convert, interleaved=False)


def write(path, shapes, crs="EPSG:4326", layer=None, kind=None, options=None, **columns):
    values = [np.array(column) for column in columns.values()]
    about = {"crs": crs, "layer": layer, "geometry_type": kind or shapes[0].geom_type}
    pyogrio.raw.write(
        path, shapely.to_wkb(shapes), values, list(columns), layer_options=options, **about
    )
    return path


def zipped(path, pattern):
    with zipfile.ZipFile(path, "w") as archive:
        for file in Path().glob(pattern):
            archive.write(file, f"data/{file.stem}{file.suffix.upper()}")
    return path


def feature(geometry=BASIN.__geo_interface__, properties=None, **members):
    return {"type": "Feature", "properties": properties, "geometry": geometry, **members}


def geojson(*features, **members):
    content = {"type": "FeatureCollection", "features": features, **members}
    Path("areas.json").write_text(json.dumps(content))
    return "areas.json"


@pytest.mark.parametrize("ending", ["shp", "zip", "gpkg", "geojson"])
def test_areas_come_from_the_system_that_the_file_declares(globe, small_result, ending):
    shape = projected(BASIN)
    path = write(f"a.{ending.replace('zip', 'shp')}", [shape], UTM, NAME=["Mälaren"], code=[7])
    if ending == "zip":
        path = zipped("basins!.zip", "a.*")
    assert nsbr.read_areas(globe, path)["Mälaren"].hausdorff_distance(BASIN) < 1e-5
    assert nsbr.read_areas(small_result, path, name="code")["7"].hausdorff_distance(shape) < 1e-3
    in_km = nsbr.read_areas(small_result, path, crs="+proj=utm +zone=33 +datum=WGS84 +units=km")
    assert in_km["Mälaren"].area == pytest.approx(shape.area / 1e6)


def test_long_edges_bend_with_the_projection(small_result):
    state = shapely.box(-109.05, 37, -102.05, 41)
    path = geojson(feature(state.__geo_interface__))
    found = nsbr.read_areas(small_result, path, crs="EPSG:5070")["1"]
    assert found.hausdorff_distance(projected(state, 5070)) < 1


def test_an_area_across_the_date_line_stays_whole(globe):
    path = write("a.gpkg", [projected(shapely.box(178, -18, 182, -16), 3460)], "EPSG:3460")
    assert nsbr.read_areas(globe, path)["1"].area == pytest.approx(8, rel=1e-3)


def test_declared_degrees_are_not_taken_for_x_and_y(small_result):
    assert nsbr.read_areas(small_result, geojson(feature())) == {"1": BASIN}
    declared = {"type": "name", "properties": {"name": "urn:ogc:def:crs:OGC:1.3:CRS84"}}
    for path in (geojson(feature(), crs=declared), write("a.shp", [BASIN])):
        with pytest.raises(nsbr.InputError, match="Name the sites' system"):
            nsbr.read_areas(small_result, path)


@pytest.mark.parametrize("ending", ["shp", "gpkg"])
def test_a_file_with_no_system_is_in_that_of_the_sites(globe, small_result, ending):
    path = write(f"a.{ending}", [BASIN], None)
    assert nsbr.read_areas(small_result, path)["1"].equals(BASIN)
    with pytest.warns(nsbr.DataWarning, match="declares no coordinate system"):
        assert nsbr.read_areas(globe, path)["1"].equals(BASIN)
    with pytest.raises(nsbr.InputError, match="not longitudes and latitudes"):
        nsbr.read_areas(globe, write(f"b.{ending}", [projected(BASIN)], None))


def test_layers(globe):
    write("a.gpkg", [shapely.Point(15, 58)], layer="wells")
    with pytest.raises(nsbr.InputError, match="1 is not a Polygon"):
        nsbr.read_areas(globe, "a.gpkg")
    write("a.gpkg", [BASIN], layer="basins", name=["basin"])
    assert list(nsbr.read_areas(globe, "a.gpkg")) == ["basin"]
    write("a.gpkg", [BASIN], layer="big lakes", options={"FID": "code"}, code=[12])
    assert list(nsbr.read_areas(globe, "a.gpkg:big lakes", name="code")) == ["12"]
    with pytest.raises(nsbr.InputError, match=r"several layers.*a.gpkg:basins"):
        nsbr.read_areas(globe, "a.gpkg")
    with pytest.raises(nsbr.InputError, match="no layer 'seas'"):
        nsbr.read_areas(globe, "a.gpkg:seas")
    for name in ("b1", "b2"):
        write(f"{name}.shp", [BASIN], name=[name])
    assert list(nsbr.read_areas(globe, zipped("two.zip", "b?.*") + ":b2")) == ["b2"]


def test_names_fall_back_on_ids_and_then_on_numbers(globe):
    path = geojson(
        feature(properties={"Name": "2020-01-01", "area": float("nan")}, id=5),
        feature(properties={"id": 40}, id=0),
        feature(id="007"),
        feature(properties={"id": 9}),
        feature(properties={"id": 8, "name": None}),
        feature(),
    )
    assert list(nsbr.read_areas(globe, path)) == ["2020-01-01", "0", "007", "9", "8", "6"]
    with pytest.raises(nsbr.InputError, match="several areas called a"):
        nsbr.read_areas(globe, geojson(feature(id="a"), feature(id="a")))


def test_what_is_no_polygon_is_left_out(globe):
    well = shapely.Point(15, 58)
    both = shapely.GeometryCollection([well, BASIN, shapely.box(17, 59, 18, 60)])
    measured = {"type": "Polygon", "coordinates": [[[*p, 500, 0] for p in BASIN.exterior.coords]]}
    shapes = [None, well.__geo_interface__, both.__geo_interface__, measured]
    with pytest.warns(nsbr.DataWarning, match="1, 2 are not a Polygon"):
        areas = nsbr.read_areas(globe, geojson(*map(feature, shapes)))
    assert list(areas) == ["3", "4"] and areas["3"].equals(BASIN) and areas["4"] == BASIN


@pytest.mark.parametrize("content", [feature(), BASIN.__geo_interface__])
def test_geojson_need_not_be_a_collection(globe, content):
    Path("one.txt").write_text(json.dumps(content), encoding="utf-8-sig")
    assert nsbr.read_areas(globe, "one.txt") == {"1": BASIN}


def test_broken_files_are_refused(globe, small_result):
    bow = shapely.Polygon([(16, 58), (20, 61), (20, 58), (16, 61)])
    with pytest.raises(nsbr.InputError, match="area 1 is not valid"):
        nsbr.read_areas(small_result, geojson(feature(bow.__geo_interface__)), crs=UTM)
    with pytest.raises(nsbr.InputError, match="holds no features"):
        nsbr.read_areas(globe, geojson())
    write("a.shp", [BASIN])
    for path in map(Path, [write("a.gpkg", [BASIN]), zipped("b.zip", "a.s*"), "a.shp"]):
        path.write_bytes(path.read_bytes()[:110])
        with pytest.raises(nsbr.InputError, match=path.name):
            nsbr.read_areas(globe, path)
    Path("a.shx").unlink()
    with pytest.raises(nsbr.InputError, match=r"needs its \.shx"):
        nsbr.read_areas(globe, "a.shp")


def test_only_the_named_local_file_is_opened(globe, tmp_path):
    """GDAL itself would open each of these, and they all point at this folder."""
    write("a.shp", [BASIN])
    zipped("b.zip", "a.*")
    layer = f'<OGRVRTLayer name="a"><SrcDataSource>{tmp_path}/a.shp</SrcDataSource></OGRVRTLayer>'
    virtual = f"<OGRVRTDataSource>{layer}</OGRVRTDataSource>"
    Path("virtual.shp").write_text(virtual)
    names = [f"/vsizip/{tmp_path}/b.zip/data", (tmp_path / "a.shp").as_uri(), "virtual.shp"]
    for name in [*names, zipped("virtual.zip", "virtual.shp")]:
        with pytest.raises(nsbr.InputError, match=r"Cannot read|is no GeoJSON|not a shapefile"):
            nsbr.read_areas(globe, name)
    assert list(nsbr.read_areas(globe, geojson(feature(id=virtual)))) == [virtual]

    link = {"type": "link", "properties": {"href": "a.prj"}}
    assert nsbr.read_areas(globe, geojson(feature(), crs=link)) == {"1": BASIN}
    copy_layers(Path(geojson(feature(BASIN.__geo_interface__ | {"crs": link}), CRS=link)), tmp_path)
    assert "href" not in Path("0.geojson").read_text()

    with closing(sqlite3.connect(write("c.gpkg", [BASIN]))) as database:
        database.execute("CREATE VIRTUAL TABLE notes USING fts5(words)")
    with pytest.raises(nsbr.InputError, match="virtual tables"):
        nsbr.read_areas(globe, "c.gpkg")


def test_points_are_places_with_their_names_and_covariates(small_result, monkeypatch, capsys):
    maxima = small_result.margins.maxima
    height = np.random.default_rng(0).uniform(0, 900, maxima.sizes["site"])
    globe = on_the_globe(small_result, 10)
    globe.margins.maxima.coords["height"] = ("site", height)
    monkeypatch.setattr("bayes_nsbr._result.loading.load", lambda path: globe)
    points = [projected(shapely.Point(15, 58.5)), None, projected(shapely.MultiPoint([(17, 61)]))]
    columns = {"name": ["=mill", "lost", "0042"], "Height": [10, 5, 700], "lon": [0, 0, 0]}
    write("a.gpkg", points, UTM, "wells", "Unknown", **columns)
    command = "predict . --places a.gpkg:wells --covariates height --period 50 --out"
    assert main([*command.split(), "levels.csv"]) == 0
    assert "lost is not one Point" in capsys.readouterr().err
    table = pd.read_csv("levels.csv")
    assert table["place"].tolist() == ["'=mill", "0042"]
    where = {"lon": [15, 17], "lat": [58.5, 61], "covariates": {"height": [10, 700]}}
    expected = nsbr.predict_return_level(globe, 50, **where)
    np.testing.assert_allclose(table["level_50"], expected["level"], rtol=1e-6)
    assert main([*command.split(), "a.gpkg"]) == 2
    assert "would replace the input" in capsys.readouterr().err


def test_points_for_planar_sites(small_result, monkeypatch):
    monkeypatch.setattr("bayes_nsbr._result.loading.load", lambda path: small_result)
    geojson(feature({"type": "Point", "coordinates": [15, 0.0005]}, id="007"))
    command = ["predict", ".", "--places", "areas.json", "--out", "levels.csv"]
    assert main([*command, "--crs", "+proj=tmerc +lon_0=15 +x_0=40"]) == 0
    row = pd.read_csv("levels.csv", dtype={"place": str}).iloc[0]
    assert (row["place"], round(row["x"]), round(row["y"])) == ("007", 40, 55)


@pytest.mark.parametrize("side", [0.1, 0.2])
def test_islets_leave_the_mainland_its_weights(small_result, side):
    mainland = shapely.box(5, 10, 95, 95)
    islets = [shapely.box(x, 5, x + side, 5 + side) for x in 5 + 0.225 * np.arange(399)]
    whole = shapely.MultiPolygon([*islets, mainland])
    index = sites_inside(small_result, mainland)
    expected, weight = (area_weights(small_result, own, index)[0] for own in (mainland, whole))
    assert weight.min() > 0 and np.abs(weight - expected).sum() < 0.02
    points, weight, _ = ground_points(small_result, whole, 20)
    assert weight[points[:, 1] < 10].sum() < 0.01


def test_an_archipelago_is_weighed_by_its_ground():
    west = [shapely.box(x, y, x + 1, y + 1) for x in range(10, 30, 2) for y in range(30, 70, 2)]
    whole = shapely.MultiPolygon([*west, shapely.box(65, 40, 85, 70)])
    points, size = _grid(whole, spherical=False)
    assert size[points[:, 0] < 50].sum() == pytest.approx(200) and size.sum() == pytest.approx(800)


@pytest.mark.parametrize("last", ["Mean", "Total"])
def test_a_table_of_places_with_both_pairs(small_result, globe, monkeypatch, capsys, last):
    Path("places.csv").write_text(f"name,lon,lat,X,Y\nA,15,59,40,50\n{last},16,60,60,70\n")
    for result, column, value in ((small_result, "x", 40), (globe, "lon", 15)):
        monkeypatch.setattr("bayes_nsbr._result.loading.load", lambda path, own=result: own)
        assert main(["predict", ".", "--places", "places.csv", "--out", "levels.csv"]) == 0
        assert pd.read_csv("levels.csv")[column].tolist() == [value]
        assert f"left out as a summary ('{last}'). If it is a place" in capsys.readouterr().err
