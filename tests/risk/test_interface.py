"""What holds for risk, plots and the report as a whole."""

import ast
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import shapely

import bayes_nsbr as nsbr

PACKAGE, FORMATS = Path(nsbr.__file__).parent, Path(__file__).parent.parent / "formats"


def private_reads(source):
    members = [*dir(nsbr.Result), *nsbr.Result.__dataclass_fields__]
    private = {name for name in members if name[0] == "_" and not name.endswith("__")}
    read = set()
    for node in ast.walk(ast.parse(source)):
        # The margins have private members of their own, which may share a name.
        if isinstance(node, ast.Attribute) and not ast.unparse(node.value).endswith("margins"):
            read.add(node.attr)
        elif isinstance(node, ast.Constant):
            read.add(node.value)
    return read & private


def test_no_private_member_of_a_result_is_read():
    assert private_reads("fit._draws.a(getattr(fit, '_model'))") == {"_draws", "_model"}
    folders = ("_places", "_risk", "_simulation", "_checks", "_gis", "plots", "_report", "_cli")
    paths = [path for folder in folders for path in (PACKAGE / folder).rglob("*.py")]
    assert len(paths) > 30
    for path in paths:
        assert not private_reads(path.read_text("utf-8")), path.name
    for template in (PACKAGE / "_report").glob("*.jinja"):
        assert "result._" not in template.read_text("utf-8")


def risks(result):
    """The fitted model's median and upper bound by every method, and a predictive check."""
    options, found = {"draws": 12, "seed": 3}, []
    for size, more in [(3, {}), (6, {"given": 7}), (14, {"event": 5}), (14, {"given": 0})]:
        table = nsbr.exceedance_probability(result, range(size), 10, **more, **options)
        found += [table["probability"][0], table["upper"][0]]
    table = nsbr.areal_return_level(result, shapely.box(8, 46, 8.5, 46.5), 12, **options)
    check = nsbr.madogram_check(result, classes=2, draws=20, seed=3)
    return np.array([*found, table["level"][0], table["upper"][1], check["median"][0]])


# From the release that wrote these files.
RELEASED = {
    ("search", "brown-resnick"): "0.07547397 0.0791006 0.1297125 0.196644 0.1102075 "
    "0.1143081 0.08023139 0.1181401 27.23182 28.21824 1.464565",
    ("given", "brown-resnick"): "0.07124272 0.07503731 0.1160401 0.1857181 0.1061492 "
    "0.1123999 0.05256539 0.1323001 27.60194 28.77295 1.492911",
    ("search", "inverted"): "0.05178995 0.05759348 0.009930501 0.02029211 0.1015996 "
    "0.1090552 0.0005514426 0.002359456 27.17319 28.22819 1.464565",
}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("name", "family"), RELEASED)
def test_a_result_of_format_1_gives_the_risks_that_it_gave(name, family):
    result = nsbr.load(FORMATS / f"result-1-{name}.nc")
    result = replace(result, specification={**result.specification, "family": family})
    found, released = risks(result), np.array(RELEASED[name, family].split(), float)
    np.testing.assert_allclose(found[:8], released[:8], rtol=1e-4)
    # These sites form a grid, where rounding breaks ties in exact simulation and so moves its
    # random numbers. The levels and the check can then agree only within Monte Carlo error.
    np.testing.assert_allclose(found[8:10], released[8:10], atol=0.15)
    assert found[10] == pytest.approx(released[10], abs=0.03)
