import base64
import json
import subprocess
import sys

import pandas as pd
import pytest
import shapely

import bayes_nsbr as nsbr
from bayes_nsbr._cli.main import main

QUICK = [
    f"--set={s}"
    for s in ("estimate=map", "partition_searches=2", "draws=100", "tune=100", "chains=2")
]


@pytest.fixture
def files(small_result, tmp_path):
    maxima, ids = small_result.margins.maxima, [f"{k:04}" for k in range(100)]
    pd.DataFrame(maxima.values, pd.Index(range(1960, 2020), name="year"), ids).to_csv(
        tmp_path / "maxima.csv"
    )
    sites = pd.DataFrame({"site": ids, "x": maxima.x, "y": maxima.y})
    sites.assign(side=["east" if x > 50 else "west" for x in sites.x]).to_csv(
        tmp_path / "sites.csv", index=False
    )
    return [
        "fit",
        str(tmp_path / "maxima.csv"),
        "--sites",
        str(tmp_path / "sites.csv"),
        "--out",
        str(tmp_path / "out"),
    ]


def test_fit_writes_its_outputs_and_a_summary(files, tmp_path, capsys):
    # In this system, x and y are metres east and north of 0°N 0°E.
    line = {"type": "LineString", "coordinates": [[0, 0], [0.001, 0.001]]}
    (tmp_path / "river.geojson").write_text(json.dumps(line))
    maps = ["--outlines", str(tmp_path / "river.geojson"), "--crs", "EPSG:3857"]
    assert main([*files, "--seed", "3", "--workers", "1", "--units", "mm", *maps, *QUICK]) == 0
    out, printed = tmp_path / "out", capsys.readouterr()
    assert {p.name for p in out.iterdir()} == {
        "result.nc",
        "sites.csv",
        "return_levels.csv",
        "report.html",
        "model.toml",
        "regions.geojson",
    }
    result, table = (
        nsbr.load(out / "result.nc"),
        pd.read_csv(out / "sites.csv", dtype={"site": str}),
    )
    assert result.seed == 3 and result.specification["draws"] == 100
    assert table.site[7] == "0007" and {"x", "y", *result.sites.data_vars} <= set(table)
    assert "level (mm)" in nsbr.plots.return_level(result, 50).axes[1].get_ylabel()
    assert "2 regions" in printed.out and "Sampling" in printed.err
    first_map = (out / "report.html").read_text().split("base64,")[1].partition('"')[0]
    assert b'id="outlines"' in base64.b64decode(first_map)
    assert shapely.from_geojson((out / "regions.geojson").read_text()).bounds[2] < 0.002


def test_an_input_is_never_replaced(files, tmp_path, capsys):
    before = (tmp_path / "sites.csv").read_bytes()
    assert main([*files, "--out", str(tmp_path)]) == 2
    assert "would replace the input" in capsys.readouterr().err
    assert (tmp_path / "sites.csv").read_bytes() == before


@pytest.mark.usefixtures("unchecked")
def test_regions_from_a_column(files, tmp_path, monkeypatch):
    monkeypatch.setattr("bayes_nsbr._report.outputs._report", lambda *_: "")
    assert (
        main(
            [
                *files,
                "--regions-column",
                "side",
                "--set",
                "draws=50",
                "--set",
                "compare=false",
                "--quiet",
            ]
        )
        == 0
    )
    assert list(nsbr.load(tmp_path / "out").summary().index) == ["east", "west"]


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        (["--margins", "gaussian"], "margins='gaussian'"),
        (["--set", "lam=-2"], "negative"),
        (["--set", "draws"], "KEY=VALUE"),
        (["--model", "missing.toml"], "missing.toml"),
        (["--base-column", "state"], "no column 'state'"),
        (["--sites", "nowhere.csv"], "nowhere.csv"),
        (["--outlines", "nowhere.gpkg"], "nowhere.gpkg"),
        (["--crs", "EPSG:0"], "(--crs) is not known"),
    ],
)
def test_refusals_are_short_and_leave_nothing(files, tmp_path, capsys, extra, message):
    assert main([*files, "--quiet", *extra]) == 2
    error = capsys.readouterr().err
    assert message in error and len(error.splitlines()) == 1
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("arguments", ["['--help']", "['check', FILE, '--sites', SITES]"])
def test_light_commands_import_no_heavy_library(files, arguments):
    heavy = {"pymc", "numba", "matplotlib"} | (
        {"numpy", "pandas"} if "help" in arguments else set()
    )
    code = (
        f"import sys, atexit; FILE, SITES = {files[1]!r}, {files[3]!r}\n"
        f"atexit.register(lambda: print('heavy:', {heavy!r} & set(sys.modules)))\n"
        f"from bayes_nsbr._cli.main import main; sys.exit(main({arguments}))"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert done.stdout.endswith("heavy: set()\n")


@pytest.mark.usefixtures("unchecked")
def test_calibrate_writes_its_tables(tmp_path):
    arguments = [
        "--datasets",
        "2",
        "--parts",
        "strong",
        "--side",
        "10",
        "--searches",
        "2",
        "--workers",
        "1",
        "--quiet",
    ]
    assert main(["calibrate", "--out", str(tmp_path), *arguments]) == 0
    assert pd.read_csv(tmp_path / "unknown.csv").brier[0] < 0.15
    assert pd.read_csv(tmp_path / "reliability.csv").share.sum() == pytest.approx(1)
