import json

import matplotlib.pyplot as plt
import numpy as np
import pyproj
import pytest
import shapely
from matplotlib.colors import Normalize
from variants import on_the_globe

import bayes_nsbr as nsbr
from bayes_nsbr import plots
from bayes_nsbr._gis.coasts import world_lines
from bayes_nsbr.plots import _canvas
from bayes_nsbr.plots._canvas import canvas_of


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


def drawn(ax, name):
    (lines,) = (own for own in ax.collections if own.get_gid() == name)
    return shapely.MultiLineString(lines.get_segments())


def geojson(path, *shapes):
    features = [
        {"type": "Feature", "properties": {}, "geometry": shapely.geometry.mapping(shape)}
        for shape in shapes
    ]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return path


def test_coasts_and_borders_pass_known_places():
    lines = world_lines((-2, 45, 12, 55))
    dover, basel, paris = shapely.points([(1.32, 51.12), (7.59, 47.59), (2.35, 48.86)])
    assert lines["coastlines"].distance(dover) < 0.03 < lines["borders"].distance(dover)
    assert lines["borders"].distance(basel) < 0.03
    assert lines["borders"].distance(paris) > 1
    swiss = world_lines((2.5e6, 1.1e6, 2.8e6, 1.3e6), pyproj.CRS("EPSG:2056"))
    assert swiss["borders"].distance(shapely.Point(2_611_400, 1_271_000)) < 3000  # Basel


@pytest.mark.parametrize("box", [(170, 60, 190, 72), (-190, -90, 190, -60)])
def test_the_date_line_and_the_pole_are_no_coast(box):
    coast = world_lines(box)["coastlines"]
    assert coast.bounds[0] < 175 and coast.bounds[2] > 185 and coast.bounds[1] > -87
    for lon in (0, 180):
        assert coast.intersection(shapely.LineString([(lon, -90), (lon, 90)])).length == 0


def test_own_outlines_cross_the_date_line_and_leave_the_limits(small_result, tmp_path):
    result = on_the_globe(small_result, 170)
    river = shapely.LineString([(100, 58), (175, 58)])
    path = geojson(tmp_path / "own.geojson", shapely.box(-178, 57, -175, 60), river)
    ax = plots.regions(result).axes[0]
    limits = ax.axis()
    plots.outlines(result, path, ax=ax)
    assert ax.axis() == limits and not drawn(ax, "coastlines").is_empty
    on_lines = canvas_of(result).cells.plane.unwrap(np.array([(-175, 59), (172, 58)]))
    assert drawn(ax, "outlines").distance(shapely.points(on_lines)).max() < 1e-9


def test_outlines_that_cannot_be_drawn_are_named(small_result, tmp_path):
    with pytest.warns(nsbr.DataWarning, match="crosses the map"):
        plots.outlines(small_result, geojson(tmp_path / "a.json", shapely.box(500, 0, 600, 9)))
    with pytest.raises(nsbr.InputError, match="no lines and no polygons"):
        plots.outlines(small_result, geojson(tmp_path / "b.json", shapely.Point(5, 5)))
    with pytest.raises(nsbr.InputError, match="already have lon and lat"):
        plots.outlines(on_the_globe(small_result, 0), crs="EPSG:2056")


@pytest.mark.parametrize(
    ("limits", "ends"),
    [((0, 99), "neither"), ((1, 99), "min"), ((0, 98), "max"), ((1, 98), "both")],
)
def test_a_colour_bar_shows_clipping(small_result, limits, ends):
    values = np.arange(100.0)
    bar = canvas_of(small_result).shade(plt.gca(), values, "viridis", Normalize(*limits), "mm")
    assert bar.extend == ends
    assert bar.cmap(2.0) == bar.cmap(1.0)  # Grey is kept for infinity.


@pytest.mark.parametrize("west", [None, 170])
def test_many_sites_are_one_image_of_their_cells(small_result, monkeypatch, west):
    monkeypatch.setattr(_canvas, "MOST_DOTS", 99)
    monkeypatch.setattr(_canvas, "_PIXELS", 10_000)
    canvas = _canvas._new_canvas(small_result if west is None else on_the_globe(small_result, west))
    ax = plt.gca()
    assert canvas.shade(ax, np.arange(100.0), "viridis", Normalize(0, 98), "").extend == "max"
    (image,) = ax.images
    shown = image.get_array().filled(-1)
    left, right, bottom, top = image.get_extent()
    rows, columns = np.indices(shown.shape) + 0.5
    x = left + (right - left) * columns / shown.shape[1]
    y = bottom + (top - bottom) * rows / shown.shape[0]
    expected = np.full(shown.shape, -1)
    for site, cell in enumerate(canvas.cells.site_polygons):
        expected[shapely.contains_xy(cell, x, y)] = site
    assert image.origin == "lower" and np.mean(shown == expected) > 0.995
