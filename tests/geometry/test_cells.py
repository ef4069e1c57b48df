import numpy as np
import oracle
import pyproj
import pytest
import shapely

import bayes_nsbr as nsbr
from bayes_nsbr._geometry.cells import Cells
from bayes_nsbr._geometry.graphs import components, pieces
from bayes_nsbr._geometry.sites import Sites
from bayes_nsbr._model.geometry import covariance
from bayes_nsbr._model.process import Process
from bayes_nsbr._model.variograms.exponential import Exponential


def at(**coords):
    return nsbr.as_maxima(np.ones((1, len(next(iter(coords.values()))))), **coords)


@pytest.mark.parametrize("turn", [0, 0.4])
def test_cells_that_touch_at_a_corner_are_not_neighbours(turn):
    x, y, regions = oracle.grid(10)
    x, y = np.round([x * np.cos(turn) - y * np.sin(turn), x * np.sin(turn) + y * np.cos(turn)], 4)
    assert len(Cells(Sites.at(x, y)).edges) == 2 * 9 * 10
    assert np.array_equal(nsbr.region_neighbours(at(x=x, y=y), regions), oracle.QUADRANT_EDGES)
    areas = shapely.area(list(nsbr.region_polygons(at(x=x, y=y), regions).values()))
    np.testing.assert_allclose(areas, (5 / 9) ** 2, rtol=2e-3)


def test_the_arms_of_a_concave_domain_do_not_touch():
    row, column = np.divmod(np.arange(144), 12)
    land = (row < 3) | (column < 4) | (column > 7)
    row, column = row[land], column[land]
    regions = np.where(row < 4, "foot", np.where(column < 4, "west", "east"))
    sites = at(x=column, y=row)
    assert nsbr.region_neighbours(sites, regions).tolist() == [["east", "foot"], ["foot", "west"]]
    assert not shapely.union_all(list(nsbr.region_polygons(sites, regions).values())).intersects(
        shapely.Point(5.5, 8)
    )


def test_islands_are_not_neighbours_but_a_search_can_cross():
    x, y = np.random.default_rng(0).random((2, 80))
    island = np.arange(80) // 40
    cells = Cells(Sites.at(x + 3 * island, y))
    assert np.array_equal(components(80, cells.edges), island)
    assert len(cells.links) == len(cells.edges) + 1 and not components(80, cells.links).any()


@pytest.mark.parametrize("seed", range(4))
def test_scattered_regions_tile_the_area_and_hold_their_sites(seed):
    x, y = np.random.default_rng(seed).random((2, 150))
    sites = at(x=x, y=y)
    base = nsbr.base_partition(sites, seed=seed).values
    shapes = np.array(list(nsbr.region_polygons(sites, base).values()))
    assert shapely.is_valid(shapes).all() and shapely.contains_xy(shapes[base], x, y).all()
    assert shapely.union_all(shapes).area == pytest.approx(shapely.area(shapes).sum())
    assert 0.85 < shapely.area(shapes).sum() < 1.25
    assert pieces(base, Cells(Sites.of(sites)).links).max() == base.max()
    for i, j in nsbr.region_neighbours(sites, base):
        assert shapes[i].buffer(1e-9).intersection(shapes[j]).length > 1e-4


def test_sites_on_a_line_and_at_one_place():
    assert Cells(Sites.at([0, 1, 2, 2, 3], [0] * 5)).edges.tolist() == [
        [0, 1],
        [1, 2],
        [2, 3],
        [2, 4],
    ]


def test_a_grid_base_is_aligned():
    x, y, _ = oracle.grid(40)
    assert (np.bincount(nsbr.base_partition(at(x=x, y=y), "grid", count=100)) == 16).all()


def test_the_date_line_does_not_matter():
    x, y, regions = oracle.grid(8)
    z = nsbr.simulate(lon=10 * x - 5, lat=40 + 8 * y, sill=1 + regions, range=300, n=10, seed=0)
    moved = z.assign_coords(lon=(z.lon + 360) % 360 - 180)
    assert moved.lon.min() < -175 and moved.lon.max() > 175
    one, other = (
        nsbr.pairwise_loglik(v, 1 + regions, 200 + 50 * regions, pairs="all") for v in (z, moved)
    )
    assert one == pytest.approx(other, rel=1e-12)
    assert np.array_equal(nsbr.region_neighbours(moved, regions), oracle.QUADRANT_EDGES)
    areas = [shapely.area(list(nsbr.region_polygons(v, regions).values())) for v in (z, moved)]
    # Rounding decides ties among the grid's flat outer triangles, which moves the margin a hair.
    np.testing.assert_allclose(*areas, rtol=2e-3)


def test_distances_are_in_km():
    metres = pyproj.Geod(ellps="WGS84").inv(8.5, 47.4, 6.1, 46.2)[2]
    assert Sites.at(lon=[8.5, 6.1], lat=[47.4, 46.2]).distance(0, 1) == pytest.approx(
        metres / 1000, rel=0.005
    )


def around_the_globe(count):
    k = np.arange(count) + 0.5
    return Sites.at(lon=(k * 137.50776) % 360, lat=np.degrees(np.arcsin(1 - 2 * k / count)))


def test_the_covariance_stays_valid_on_the_sphere(monkeypatch):
    globe = around_the_globe(1000)

    def smallest(sites):
        log_range = np.random.default_rng(0).normal(np.log(3000), 1.2, len(sites))
        return np.linalg.eigvalsh(covariance(Process(sites), np.r_[0 * log_range, log_range]))[0]

    assert smallest(globe) > 0
    north = Sites.at(lon=globe.coords[:480, 0], lat=globe.coords[:480, 1])
    assert Exponential()._constants(north) == (1,) and smallest(north) > 0
    monkeypatch.setattr(Exponential, "_constants", lambda *_: (1.0,))
    assert smallest(globe) < 0  # the planar formula does fail here


@pytest.mark.parametrize("count", [1000, 150])
def test_polygons_around_the_globe(count):
    globe = around_the_globe(count)
    south = 1 * (globe.coords[:, 1] < 0)
    shapes = np.array(Cells(globe).polygons(south))
    assert shapely.area(shapes).sum() == pytest.approx(360 * 180, rel=0.01)
    assert (
        shapely.contains_xy(shapes[south], *Cells(globe).plane.unwrap(globe.coords).T).mean() > 0.99
    )
