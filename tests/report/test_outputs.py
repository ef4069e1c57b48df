import csv
import io
import json
import tomllib
from dataclasses import replace
from pathlib import Path

import pytest
from variants import renamed

import bayes_nsbr as nsbr
from bayes_nsbr._report import outputs
from bayes_nsbr._report.table import sites_csv


@pytest.fixture
def earlier(tmp_path, monkeypatch):
    """A folder with an earlier fit's files. The report is replaced by a quick one."""
    monkeypatch.setattr(outputs, "_report", lambda *_: "new")
    for name in outputs.NAMES:
        (tmp_path / name).write_text("old")
    return tmp_path


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_all_files_are_written(small_result, earlier):
    result = renamed(small_result, ["007"], ['"Zürich"', "</script>"])
    written = outputs.write_outputs(result, earlier)
    assert sorted(written) == sorted(earlier.iterdir()) and b"old" not in contents(earlier).values()
    assert nsbr.load(earlier).sites.equals(result.sites)
    assert tomllib.loads((earlier / "model.toml").read_text()) == result.specification
    features = json.loads((earlier / "regions.geojson").read_bytes())["features"]
    assert [f["properties"]["region"] for f in features] == ['"Zürich"', "</script>"]


def test_the_levels_are_the_margins_and_frechet_data_have_none(small_result, earlier):
    outputs.write_outputs(renamed(small_result, ["=A1"], ["a", "b"]), earlier)
    rows = list(csv.DictReader(io.StringIO((earlier / "return_levels.csv").read_text())))
    own = small_result.margins.return_level(100)
    assert (rows[0]["site"], rows[0]["units"]) == ("'=A1", "mm")
    for column, name in [("level_100", "level"), ("level_100_upper", "upper")]:
        assert [float(row[column]) for row in rows] == pytest.approx(own[name].values)
    plain = nsbr.fit_margins(small_result.margins.frechet, "frechet")
    outputs.write_outputs(replace(small_result, margins=plain), earlier)
    assert not (earlier / "return_levels.csv").exists()


def test_only_formulas_are_changed_in_the_table(small_result):
    formulas, plain = ["=1+1", "@A", "-a", "+1+1", " =b", "\tc"], ["007", "-12", "+3.5", 'a,"\r=b']
    result = renamed(small_result, formulas + plain, ["=x", "y"])
    result.sites.coords["=note"] = ("site", ["=z"] * 100)
    result.sites.coords["x"] = -result.sites["x"]
    rows = list(csv.DictReader(io.StringIO(sites_csv(result), newline="")))
    assert list(rows[0])[:4] == ["site", "x", "y", "half_distance"]
    assert list(rows[0])[-1] == "'=note" and set(result.sites.data_vars) < set(rows[0])
    assert rows[0]["structure"] == result.structure
    assert [row["site"] for row in rows[:10]] == [f"'{text}" for text in formulas] + plain
    assert {row["region"] for row in rows} == {"'=x", "y"} and rows[0]["'=note"] == "'=z"
    for name in ("x", "sill"):
        assert [float(row[name]) for row in rows] == result.sites[name].values.tolist()


def test_a_failed_report_keeps_the_fit_and_leaves_no_stale_page(small_result, earlier, monkeypatch):
    monkeypatch.setattr(outputs, "_report", lambda *_: 1 / 0)
    with pytest.warns(nsbr.FitWarning, match="report.html could not be made.*ZeroDivision"):
        written = outputs.write_outputs(small_result, earlier)
    assert sorted(written) == sorted(earlier.iterdir()) and len(written) == 5
    assert nsbr.load(earlier).seed == small_result.seed


@pytest.mark.parametrize("step", [2, 8])
def test_a_failed_move_leaves_the_earlier_set_whole(small_result, earlier, monkeypatch, step):
    before, move, moves = contents(earlier), Path.replace, []

    def replace(source, target):
        if earlier in (source.parent, target.parent):
            moves.append(source)
            if len(moves) == step:
                raise PermissionError(13, "In use", str(source))
        return move(source, target)

    monkeypatch.setattr(Path, "replace", replace)
    with pytest.raises(nsbr.InputError, match="In use"):
        outputs.write_outputs(small_result, earlier)
    assert contents(earlier) == before
