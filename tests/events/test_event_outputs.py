"""What a fit to events prints and writes, and its commands."""

import html
import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayes_nsbr as nsbr
from bayes_nsbr._cli import fit as fit_command
from bayes_nsbr._cli.main import main
from bayes_nsbr._report import risk
from bayes_nsbr._report.examples import choose
from bayes_nsbr._result import text


def run(command):
    return main(command.split())


def words(result):
    return " ".join(str(result).split())


@pytest.fixture(scope="module")
def folder(event_result, event_series, small_result, tmp_path_factory):
    folder = tmp_path_factory.mktemp("events")
    event_result.save(folder / "events.nc")
    small_result.save(folder / "maxima.nc")
    event_series.to_dataset(name="rain").to_netcdf(folder / "rain.nc", engine="h5netcdf")
    (folder / "places.csv").write_text("name,x,y\nmill,50,50\nweir,40,60\n")
    return folder


@pytest.fixture
def saved(folder, monkeypatch):
    monkeypatch.chdir(folder)
    return folder


def test_the_summary_says_what_an_event_is(event_result):
    said = words(event_result)
    assert "25 years" in said and "2,300 days" in said and "in one event: the same day" in said
    assert f"count as {event_result._process.per_block:.0f} independent events" in said
    assert "block" not in said and "maxima" not in said

    events = event_result.margins._events
    series = events.series.assign_attrs(step="6 hours", duration=4, running="total")
    margins = replace(event_result.margins, _events=replace(events, series=series, window=3))
    model = {**event_result._model, "tail": "The tail is <b>set</b> by wide events."}
    other = replace(event_result, margins=margins, _model=model)
    assert "running totals over 4 steps of 6 hours" in words(other)
    assert "window of up to 3 steps of 6 hours" in words(other) and model["tail"] in words(other)
    assert html.escape(model["tail"]) in other._repr_html_()


def test_a_half_distance_of_zero_leaves_the_table(event_result):
    assert "half distance" in text.region_rows(event_result)[0]
    local = replace(event_result, sites=event_result.sites.assign(half_distance=("site", [0] * 12)))
    heading, row = text.region_rows(local)
    assert "half distance" not in heading and heading[2].startswith("shared at") and "%" in row[2]


def test_maxima_of_a_finer_series_point_to_events(small_result, event_series, tmp_path, capsys):
    attrs = nsbr.block_maxima(event_series, "JJA").attrs
    maxima = small_result.margins.maxima.assign_attrs(attrs)
    finer = replace(small_result, margins=replace(small_result.margins, maxima=maxima))
    assert "--events or fit_events" in words(finer) and "--events" not in words(small_result)
    finer.save(tmp_path / "result.nc")
    assert main(["risk", str(tmp_path), "--sites", *finer.sites["site"].values[:2]]) == 0
    assert "need not fall together" in capsys.readouterr().err


def test_the_reports_pairs_have_the_chances_of_events(event_result):
    (row,) = risk.pair_rows(event_result, choose(event_result))
    first, second = row["sites"]
    given = nsbr.exceedance_probability(event_result, [second], 50, given=first)
    both = nsbr.exceedance_probability(event_result, [first, second], 50)
    assert row["cells"] == risk._percentages(given) and row["both"] == risk._percentages(both)[0]
    assert risk.independent_chance(event_result) == risk._percent(given["independent"].item())


def test_fit_events_writes_the_folder_and_its_model_repeats_it(saved, monkeypatch):
    assert run("fit rain.nc --events --threshold 0.93 --window 2 --model paper-s --out out") == 0
    margins = nsbr.load("out").margins
    assert (margins.threshold, margins._events.window) == (0.93, 2)
    page = (saved / "out" / "report.html").read_text()
    assert "hit in the same event" in page and "against the threshold" in page
    assert "same year" not in page and "DATA --events --model" in page
    assert "An area" in page and "tion factor" in page and "most widespread events" in page
    assert set(pd.read_csv("out/sites.csv")["together"]) == {"event"}
    assert json.loads((saved / "out" / "regions.geojson").read_text())["together"] == "event"
    levels = pd.read_csv("out/return_levels.csv")["level_100"]
    np.testing.assert_allclose(levels, margins.return_level(100)["level"])

    calls = []
    monkeypatch.setattr(fit_command, "fit_into_folder", lambda *given, **_: calls.append(given))
    assert run("fit rain.nc --model out/model.toml --out again") == 0
    assert calls[0][0].sizes["time"] == 2300 and calls[0][-1] is True


def test_risk_and_predict_on_events(saved, event_result, capsys):
    first, second = event_result.sites["site"].values[:2]
    assert run(f"risk events.nc --sites {first} {second} --out risk.csv") == 0
    assert "yearly chance of an event in which both sites" in capsys.readouterr().out
    assert set(pd.read_csv("risk.csv")["together"]) == {"event"}
    assert run(f"risk events.nc --sites {first} --given {second}") == 0
    assert "does in that event" in capsys.readouterr().out
    assert run("predict events.nc --places places.csv --out places_out.csv") == 0
    assert set(pd.read_csv("places_out.csv")["together"]) == {"event"}


def test_simulate_writes_years_of_events(saved, event_result):
    assert run("simulate events.nc --years 20 --period 5 --draws 2 --seed 1 --out some.nc") == 0
    expected = nsbr.simulate_events(event_result, 20, period=5, draws=2, seed=1)
    np.testing.assert_allclose(xr.load_dataarray("some.nc"), expected, rtol=1e-6)
    assert run("simulate events.nc --years 4 --places places.csv --draws 2 --out there.nc") == 0
    assert xr.load_dataarray("there.nc")["site"].values.tolist() == ["mill", "weir"]
    assert run("simulate events.nc --years 1 --period 1e9 --seed 1 --out none.nc") == 0
    assert xr.load_dataarray("none.nc").sizes["time"] == 0


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("simulate events.nc --blocks 5 --out x.nc", "--years"),
        ("simulate maxima.nc --years 5 --out x.nc", "--blocks"),
        ("simulate events.nc --years 5 --given 0 --out x.nc", "--given goes with --blocks"),
        ("fit rain.nc --threshold 0.9 --out x.nc", "Add --events"),
    ],
)
def test_a_command_for_the_other_kind_is_refused(saved, capsys, command, message):
    assert run(command) == 2
    assert message in capsys.readouterr().err and not (saved / "x.nc").exists()
