import json
from dataclasses import replace

import numpy as np
import pyproj
import pytest
import shapely
from variants import gradual, on_the_globe

import bayes_nsbr as nsbr
from bayes_nsbr._result.access import sites_of


def exported(result, folder, **options):
    nsbr.write_geojson(result, folder / "regions.geojson", **options)
    collection = json.loads((folder / "regions.geojson").read_text("utf-8"))
    return collection, [shapely.geometry.shape(f["geometry"]) for f in collection["features"]]


def test_prediction_at_the_sites_is_the_result(small_result):
    sites = small_result.sites
    table = nsbr.predict(small_result, x=sites["x"], y=sites["y"])
    for name in sites.data_vars:
        np.testing.assert_allclose(table[name], sites[name], rtol=1e-9)
    assert table["covered"].all() and (table["distance"] == 0).all()


def test_prediction_follows_a_smooth_field_between_the_sites(small_result):
    x = np.linspace(20, 80, 200)
    table = nsbr.predict(gradual(small_result), x=x, y=0 * x + 50)
    east = 1 / (1 + np.exp((50 - x) / 25))  # the eastern knot's share
    np.testing.assert_allclose(table["range"], 10 * 4**east, rtol=0.03)
    assert len(set(table["nearest_site"].values)) < 20
    for name in ("range", "half_distance", "shared_chance"):
        steps = np.diff(np.log(table[name]))
        assert (steps > 0).all() and steps.max() < 0.01


def test_prediction_agrees_with_the_polygons_and_flags_the_outside(small_result):
    globe = on_the_globe(small_result, 170)
    lon, lat = np.random.default_rng(0).uniform([165, 52], [195, 68], (500, 2)).T
    with pytest.warns(nsbr.DataWarning, match="outside the area"):
        table = nsbr.predict(globe, lon=lon, lat=lat)
    assert 100 < table["covered"].sum() < 400
    for name, shape in globe.polygons.items():
        inside = shapely.intersects_xy(shape, lon, lat) | shapely.intersects_xy(
            shape, lon - 360, lat
        )
        np.testing.assert_array_equal(inside, table["covered"] & (table["region"] == name))
    with pytest.raises(nsbr.InputError, match="Give lon= and lat="):
        nsbr.predict(globe, x=1, y=2)


@pytest.mark.parametrize("west", [10, 165, 175])
def test_geojson_is_wound_and_split_at_the_date_line(small_result, tmp_path, west):
    globe = on_the_globe(small_result, west)
    collection, shapes = exported(globe, tmp_path)
    assert "note" not in collection and "crs" not in collection
    for feature, shape in zip(collection["features"], shapes, strict=True):
        name = feature["properties"]["region"]
        own = sites_of(globe).coords[globe.sites["region"].values == name]
        assert shape.is_valid and shapely.intersects_xy(shape, *own.T).all()
        assert shape.area == pytest.approx(globe.polygons[name].area, rel=1e-5)
        assert feature["properties"]["sill"] == globe.summary()["sill"][name]
        for part in shape.geoms:
            assert part.exterior.is_ccw and not any(ring.is_ccw for ring in part.interiors)
            assert -180 <= part.bounds[0] < part.bounds[2] <= min(180, part.bounds[0] + 30)


def test_planar_regions_say_so_or_are_converted(small_result, tmp_path):
    sites = small_result.sites
    x, y = 2.6e6 + 1000 * sites["x"], 1.15e6 + 1000 * sites["y"]
    swiss = replace(small_result, sites=sites.assign_coords(x=x, y=y))
    collection, shapes = exported(swiss, tmp_path)
    assert "planar" in collection["note"] and shapes[0].equals(swiss.polygons[0])
    collection, shapes = exported(swiss, tmp_path, crs="EPSG:2056")
    lat, lon = pyproj.Transformer.from_crs(2056, 4326).transform(x.values, y.values)
    assert "note" not in collection
    np.testing.assert_array_equal(shapely.intersects_xy(shapes[0], lon, lat), sites["region"] == 0)
    with pytest.warns(nsbr.DataWarning, match="in its unit"):  # km, where metres are meant
        exported(
            replace(swiss, sites=sites.assign_coords(x=x / 1000, y=y / 1000)), tmp_path, crs=2056
        )
    for result, crs, message in [
        (swiss, "EPSG:0", "not a known"),
        (swiss, "EPSG:4326", "outside"),
        (on_the_globe(small_result, 0), "EPSG:2056", "already have"),
    ]:
        with pytest.raises(nsbr.InputError, match=message):
            exported(result, tmp_path, crs=crs)
