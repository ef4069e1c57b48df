import base64
from dataclasses import replace
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pytest
import shapely
from matplotlib.figure import Figure
from variants import gradual, knowing, on_the_globe, renamed

import bayes_nsbr as nsbr
from bayes_nsbr._checks.verdict import with_verdict
from bayes_nsbr._cli.main import main
from bayes_nsbr._places.area import sites_inside
from bayes_nsbr._report import figures, risk
from bayes_nsbr._report.examples import choose


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.links += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.fixture(autouse=True)
def _few_draws(monkeypatch):
    monkeypatch.setattr(risk, "_DRAWS", 12)


def test_the_command_writes_one_offline_page_in_which_text_stays_text(small_result, tmp_path):
    ids = [f"<u>{k}</u>" for k in range(100)]
    result = renamed(
        on_the_globe(small_result, 170), ids, ["<script>x</script>", "東京 & $\\a$\x1b"]
    )
    replace(result, warnings=("Mind <i>this</i>.",)).save(tmp_path / "result.nc")
    assert main(["report", str(tmp_path)]) == 0
    found = Page(tmp_path / "report.html")
    assert not found.tags & {"script", "u", "i", "link"}
    assert "<script>x</script>" in found.text and "東京 & $\\a$" in found.text
    order = [
        "depending on the place",
        "2 regions of",
        "The main risk",
        "Mind <i>this</i>.",
        "Where does",
        "How sure is",
        "How likely are",
    ]
    order += ["predict better?", "Sound values", "arXiv:2210.05792", "partition_searches = 4"]
    assert sorted(order, key=found.text.index) == order
    i, j = choose(result).pairs[0]
    chance = nsbr.exceedance_probability(result, [j], 50, given=i)["probability"][0].item()
    assert f"{chance:.0%}" in found.text.split(f"{ids[i]} and {ids[j]}")[1][:60]
    pictures = [link for link in found.links if not link.startswith("#")]
    assert len(pictures) >= 13
    for link in pictures:
        kind, data = link.split(",")
        assert kind == "data:image/svg+xml;base64"
        assert ElementTree.fromstring(base64.b64decode(data)).tag.endswith("svg")


def test_a_bare_result_of_ranked_minima_has_a_report(small_result, tmp_path):
    minima = small_result.margins.maxima[:25].assign_attrs(extreme="min", block="month")
    bare = replace(
        small_result,
        margins=nsbr.fit_margins(minima, "rank"),
        partitions=small_result.partitions.isel(partition=[0]),
        search=None,
        comparison=None,
    )
    nsbr.write_report(bare, tmp_path / "page.html")
    text = Page(tmp_path / "page.html").text
    assert "fixed in advance" in text and "falls below its own 50-month level" in text
    assert "No models were compared" in text and "and of the regions" not in text


def test_flat_maps_are_left_out_and_outlines_are_on_the_rest(small_result, monkeypatch):
    def layers_drawn(draw, size):
        ax = Figure().add_subplot()
        draw(ax)
        return [own.get_gid() for own in ax.collections]

    monkeypatch.setattr(figures, "picture", layers_drawn)
    level = small_result.sites["shared_chance"].copy(data=np.linspace(0.5, 0.52, 100))
    flat = replace(small_result, sites=small_result.sites.assign(shared_chance=level))
    layers = {"outlines": shapely.MultiLineString([[(10, 10), (90, 90)]])}
    for result in (small_result, flat):
        maps = figures.maps(result, choose(result), layers)
        assert ("shared_chance" in maps) == ("sill" in maps) == (result is small_result)
        assert all("outlines" in drawn for drawn in maps.values())


def test_the_command_does_not_write_over_a_result(small_result, tmp_path, capsys):
    path = tmp_path / "result.nc"
    assert main(["report", str(path)]) == 2
    small_result.save(path)
    assert main(["report", str(path), "--out", str(path)]) == 2
    assert "NetCDF" in capsys.readouterr().err and nsbr.load(path).seed == small_result.seed


def test_examples_are_what_the_page_says(small_result):
    examples, region = choose(small_result), small_result.sites["region"].values
    *within, across = examples.pairs
    assert all(region[i] == region[j] and i != j for i, j in within)
    assert region[across[0]] != region[across[1]]
    inside = sites_inside(small_result, shapely.box(*examples.box))
    assert np.isin([examples.centre, *examples.group], inside).all()


def test_a_gradual_change_is_never_shown_as_boundaries(small_result, tmp_path):
    noted = replace(small_result, warnings=("A doubt about the margins.",))
    result = with_verdict(gradual(noted, (0, 0.7, 0.3)))
    nsbr.write_report(result, tmp_path / "page.html")
    text = Page(tmp_path / "page.html").text
    assert "mean nothing physical" in text and "with no boundary70%" in text
    assert "pinned down" not in text and "each number of regions" not in text
    assert text.index("half distance") < text.index("low sill")
    assert len(result.warnings) >= 2 and all(text.count(note) == 1 for note in result.warnings)


def test_the_tables_of_risk_are_what_the_function_gives(small_result):
    known, examples = knowing(small_result, weight=[0.3, 0.6])[0], choose(small_result)
    row, pair = risk.pair_rows(known, examples)[-1], examples.pairs[-1]
    assert row["both"] == risk._percentages(nsbr.exceedance_probability(known, pair, 50))[0]
    options = {"event": 2, "simulations": risk._SIMULATIONS, "seed": known.seed}
    expected = nsbr.exceedance_probability(known, examples.group, 50, **options)
    assert risk.set_rows(known, examples)[1]["cells"] == risk._percentages(expected)


def test_unlike_sites_and_an_unrecorded_failure_are_said(small_result, tmp_path):
    sizes = np.exp(np.random.default_rng(0).normal(0, 2, 100))  # as of unlike catchments
    flows = replace(small_result, margins=nsbr.fit_margins(small_result.margins.maxima * sizes))
    wrong = replace(knowing(flows, sill=(5, 5), range_=(10, 10))[0], warnings=())
    with pytest.warns(nsbr.FitWarning) as notes:
        nsbr.write_report(wrong, tmp_path / "page.html")
    assert any(str(note.message).startswith("Dependence by distance") for note in notes)
    text = Page(tmp_path / "page.html").text
    assert "do not carry over to other places" in text and "is interpolated" not in text
