import io
from dataclasses import replace

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest
import shapely
from matplotlib.figure import Figure
from variants import gradual, on_the_globe, renamed

import bayes_nsbr as nsbr
from bayes_nsbr import plots
from bayes_nsbr._result.access import cells_of
from bayes_nsbr.plots._canvas import canvas_of, paths
from bayes_nsbr.plots._maps import region_colours

matplotlib.use("agg")

DRAWINGS = {
    "regions": plots.regions,
    "parameter": lambda r, **k: plots.parameter(r, "range", show="upper", **k),
    "boundary_probability": plots.boundary_probability,
    "same_region_probability": lambda r, **k: plots.same_region_probability(r, 0, **k),
    "extremal_coefficient": lambda r, **k: plots.extremal_coefficient(r, 0, **k),
    "local_rand_index": lambda r, **k: plots.local_rand_index(r, np.arange(100) % 2, **k),
    "coefficient_fit": plots.coefficient_fit,
    "margins_qq": lambda r, **k: plots.margins_qq(r, 0, **k),
    "return_level": lambda r, **k: plots.return_level(r, 100, **k),
    "footprint": lambda r, **k: plots.footprint(r, 0, **k),
    "outlines": plots.outlines,
    "trend": lambda r, **k: plots.trend(
        replace(r, margins=nsbr.fit_margins(r.margins.maxima, "gev", trend=True)), **k
    ),
    "search_path": plots.search_path,
    "n_regions": plots.n_regions,
    "risk": lambda r, **k: plots.risk(nsbr.exceedance_probability(r, [1], [5, 50], given=0), **k),
    "tail_check": lambda r, **k: plots.tail_check(
        nsbr.tail_check(r, classes=1, max_sites=8, records=20, seed=0), **k
    ),
    "madogram_check": lambda r, **k: plots.madogram_check(
        nsbr.madogram_check(r, max_sites=8, draws=20, seed=0), **k
    ),
}
# These need a fit to a series.
OF_EVENTS = {
    "threshold_stability": plots.threshold_stability,
    "reduction_factor": lambda r, **k: plots.reduction_factor(
        [
            nsbr.areal_return_level(
                r, shapely.box(40, 40, edge, edge), 2, points=4, draws=12, seed=0
            )
            for edge in (50, 70)
        ],
        **k,
    ),
}


@pytest.fixture(autouse=True)
def _close():
    yield
    plt.close("all")


@pytest.mark.parametrize("name", plots.__all__)
def test_every_plot_draws_in_given_axes_and_shows_text_literally(small_result, event_result, name):
    result = renamed(small_result, [r"$\nonsense$"], [r"$\a$", "_b\n"])
    result = event_result if name in OF_EVENTS else result
    figure = Figure()
    axes = figure.subplots(1, 2 if name == "threshold_stability" else 1)
    assert (DRAWINGS | OF_EVENTS)[name](result, ax=axes) is figure
    ax = np.ravel(axes)[0]
    assert ax.has_data() and ax.get_title("left") and ax.get_xlabel() and not plt.get_fignums()
    figure.savefig(io.BytesIO(), dpi=30)  # This fails on text that is read as mathematics.


@pytest.mark.parametrize("west", [None, 170])
def test_each_cell_holds_its_site_and_shows_its_value(small_result, west):
    result = small_result if west is None else on_the_globe(small_result, west)
    ax = plots.boundary_probability(result).axes[0]
    cells = ax.collections[0]
    np.testing.assert_array_equal(cells.get_array(), result.sites["boundary_probability"])
    points = canvas_of(result).points
    assert all(map(lambda path, point: path.contains_point(point), cells.get_paths(), points))
    if west is None:
        assert ax.get_aspect() == 1
    else:  # A degree of longitude is half as long at 60 degrees north.
        assert ax.get_aspect() == pytest.approx(2, rel=0.03) and np.ptp(ax.get_xlim()) < 30
        assert ax.xaxis.get_major_formatter()(185) == "175°W"


def test_the_coefficient_map_is_the_results(small_result):
    shown = plots.extremal_coefficient(small_result, "4").axes[0].collections[0].get_array()
    expected = small_result.extremal_coefficient(4, np.arange(100))["extremal_coefficient"]
    np.testing.assert_allclose(shown, expected, atol=0.01)


def test_bounds_share_a_scale_and_panels_need_their_axes(small_result):
    figure = plots.parameter(small_result, "sill", show=["lower", "upper"])
    low, high = (ax.collections[0] for ax in figure.axes[:2])
    assert low.get_clim() == high.get_clim() and (low.get_array() < high.get_array()).all()
    with pytest.raises(nsbr.InputError, match="2 matplotlib Axes"):
        plots.parameter(small_result, "sill", ax=figure.axes[0])


def test_a_gradual_change_is_said_and_gets_no_outlines(small_result):
    for result, smooth in [(gradual(small_result), True), (small_result, False)]:
        for figure in (plots.regions(result), plots.parameter(result, "shared_chance")):
            ax = figure.axes[0]
            (regions,) = (c for c in ax.collections if len(c.get_paths()) == result.n_regions)
            assert ("gradual" in ax.get_title("left")) == smooth
            assert (len(regions.get_edgecolor()) == 0) == smooth


@pytest.mark.parametrize("endless", [30, 100])
def test_a_half_distance_that_is_never_reached_is_grey(small_result, endless):
    never = np.arange(100) < endless
    columns = {
        name: ("site", np.where(never, np.inf, np.arange(100) % 50.0 * factor))
        for name, factor in [("half_distance", 1), ("half_distance_upper", 2)]
    }
    result = replace(small_result, sites=small_result.sites.assign(columns))
    figure = plots.parameter(result, "half_distance")
    figure.savefig(io.BytesIO(), dpi=30)
    colours = figure.axes[0].collections[0].get_facecolor()
    np.testing.assert_array_equal((colours == [0.8, 0.8, 0.8, 1]).all(axis=1), never)
    assert (colours[:, 3] == 1).all()


def test_the_level_map_fills_the_ground_only_where_interpolation_works(small_result):
    ground, dots = plots.return_level(small_result, 50).axes[0].collections
    np.testing.assert_array_equal(dots.get_array(), small_result.margins.return_level(50)["level"])
    x, y = ground.get_coordinates()[30:32, 20:22].mean(axis=(0, 1))
    level = nsbr.predict_return_level(small_result, 50, x=x, y=y)["level"].item()
    assert ground.get_array()[30, 20] == pytest.approx(level)
    sizes = np.exp(np.random.default_rng(0).normal(0, 2, 100))  # as of unlike catchments
    flows = replace(small_result, margins=nsbr.fit_margins(small_result.margins.maxima * sizes))
    assert plots.return_level(flows, 50).axes[0].get_title("left").endswith("level at the sites")


def test_the_fit_by_region_beats_the_stationary_model(small_result):
    figure = plots.coefficient_fit(small_result, by="region")
    assert len(figure.axes) == small_result.n_regions
    gaps = [[float(t.get_text().split()[-1]) for t in ax.get_legend().texts] for ax in figure.axes]
    fitted, stationary = np.mean(gaps, axis=0)
    assert fitted < stationary


def test_neighbouring_regions_differ_in_colour(small_result):
    many = replace(small_result, sites=small_result.sites.assign(region=("site", np.arange(100))))
    colours = np.array(region_colours(canvas_of(many)))[cells_of(many).edges]
    assert (colours[:, 0] != colours[:, 1]).all()


def test_holes_and_empty_shapes_keep_their_place():
    ring = shapely.box(0, 0, 3, 3) - shapely.box(1, 1, 2, 2)
    empty, holed = paths([shapely.Polygon(), ring])
    outer, inner = (shapely.LinearRing(points) for points in holed.to_polygons())
    assert not len(empty) and outer.is_ccw and not inner.is_ccw


def test_partitions_and_margins_can_be_plotted_without_a_fit(small_result):
    found = nsbr.find_partition(small_result.margins.frechet, estimate="map", seed=0)
    assert len(plots.regions(found).axes[0].collections[0].get_paths()) == found.n_regions
    shown = plots.local_rand_index(found, found.regions).axes[0].collections[0].get_array()
    assert (shown == 1).all()
    curve = plots.search_path(found).axes[0].containers[0].lines[0]
    np.testing.assert_array_equal(curve.get_xdata(), found.path["n_regions"])
    line, median = plots.margins_qq(small_result.margins).axes[0].lines[:2]
    assert np.median(np.abs(line.get_ydata() - median.get_ydata())) < 0.1


def test_refusals_open_no_figure(small_result):
    for draw, message in [
        (lambda: plots.search_path(replace(small_result, search=None)), "fixed in advance"),
        (lambda: plots.parameter(small_result, "sil"), "Did you mean 'sill'"),
        (lambda: plots.regions(small_result.sites), "not a Dataset"),
        (lambda: plots.risk(nsbr.exceedance_probability(small_result, [0, 1], 5)), "one period"),
        (lambda: plots.madogram_check(small_result), "madogram_check returned"),
    ]:
        with pytest.raises(nsbr.InputError, match=message):
            draw()
    assert not plt.get_fignums()
