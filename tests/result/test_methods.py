import re
import tomllib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from variants import gradual, knowing

import bayes_nsbr as nsbr
from bayes_nsbr._geometry.sites import Sites
from bayes_nsbr._result.methods import model_toml
from bayes_nsbr._result.reach import is_nearly_constant, reach_title
from bayes_nsbr._result.text import site_name

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize("path", sorted(ROOT.glob("tests/formats/*.nc")), ids=lambda p: p.name)
def test_every_saved_result_cites_what_it_names_and_the_paper_first(path):
    result = nsbr.load(path)
    paragraph, _, paper, program, *others = result.methods().split("\n")
    assert paper.startswith("Shao") and result.version in program
    cited = set(re.findall(r"[(;] ?([A-Z]\w+) [\w .]*(\d{4})(?=[;)])", paragraph))
    assert cited == {re.match(r"(\w+),.*?\((\d{4})\)", work).groups() for work in others}
    assert ("censored" in paragraph) == (result.margins.series is not None)
    assert tomllib.loads(model_toml(result)) == result.specification


def test_the_choices_are_those_of_the_result(small_result):
    mixture = knowing(small_result, weight=[0.3, 0.6])[0]
    assert "Wadsworth" in mixture.methods() and "Wadsworth" not in small_result.methods()
    assert 'family = "auto"  # chosen: mixture\n' in model_toml(mixture)
    assert 'nugget = "auto"  # chosen: left out\n' in model_toml(mixture)
    smooth = gradual(small_result, (0.1, 0.7, 0.2))
    assert "chosen: smooth, with a weight of 70%" in model_toml(smooth)
    assert "10%, 70% and 20%" in smooth.methods()


def test_the_title_gives_a_range_only_for_a_change_that_is_shown(small_result):
    def having(result, half, chance):
        columns = {"half_distance": half, "shared_chance": chance}
        sites = {
            name: result.sites[name].copy(data=np.resize(v, 100)) for name, v in columns.items()
        }
        return replace(result, sites=result.sites.assign(sites))

    varied, flat = having(small_result, [10, 40], [0.3, 0.6]), having(small_result, 20, [0.5, 0.52])
    assert "reaches 10 to 40" in reach_title(varied) and not is_nearly_constant(varied)
    assert "reaches about 20" in reach_title(flat) and is_nearly_constant(flat)
    assert "share 30% to 60%" in reach_title(having(small_result, [10, 900], [0.3, 0.6]))
    unproven = having(gradual(small_result, (0.6, 0.2, 0.2)), [10, 40], [0.3, 0.6])
    assert "reaches about" in reach_title(unproven)
    assert "share 4% to 8% of" in reach_title(having(small_result, 0, [0.04, 0.08]))


def test_a_station_goes_by_a_name_that_is_its_alone():
    sites = Sites.at(x=np.arange(5), y=np.zeros(5), ids=list("abcde"))
    sites = replace(
        sites, names=dict(zip("abcde", ["Mill", "Weir", "WEIR", "nan", "a"], strict=True))
    )
    assert [site_name(sites, k) for k in range(5)] == ["Mill", "b", "c", "d", "e"]


def test_the_citation_file_has_this_version():
    assert f"\nversion: {nsbr.__version__}\n" in (ROOT / "CITATION.cff").read_text()
