from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from variants import gradual, renamed

from bayes_nsbr._checks.verdict import with_verdict
from bayes_nsbr._result.reach import reach_title
from bayes_nsbr._result.text import headline, number, percent


def test_the_summary_holds_the_regions_the_sampler_and_every_warning(small_result):
    text = repr(replace(small_result, warnings=("First doubt.", "Second doubt. " * 12)))
    assert text.startswith("2 regions of different dependence among 100 sites.")
    for value in small_result.summary().filter(regex="^(sill|range)").values.flat:
        assert number(value) in text
    assert f"2 ({small_result.n_regions_probability.sel(n_regions=2).item():.0%})" in text
    worst = small_result.diagnostics["rhat"][["regions", "constant"]].max()  # Smooth has no weight.
    assert f"R-hat {worst:.3f}" in " ".join(text.split())
    assert "- First doubt." in text and text.count("Second") == 12 and "No warnings" not in text
    assert max(map(len, text.splitlines())) <= 100
    assert "No warnings" in repr(replace(small_result, warnings=()))


def test_the_headline_admits_a_check_that_contradicts_it(small_result):
    columns = {"validation_se": 10.0, "regions": [1, 1, 20, 2]}
    for gaps, disputed in [([0, -1, -40, -25], True), ([-50, -50, -30, 0], False)]:
        table = pd.DataFrame(
            columns | {"validation_pl": gaps, "validation_diff": gaps},
            ["stationary", "power variogram", "base", "merged"],
        )
        judged = with_verdict(replace(small_result, comparison=table))
        assert headline(judged).endswith("but a check disagrees") == disputed


def test_a_gradient_is_said_before_the_table_of_regions(small_result):
    for text in (repr(gradual(small_result)), gradual(small_result)._repr_html_()):
        assert text.index("only summarise a gradient") < text.index("half distance")
        assert "If any change is sharp" in text
    assert "gradient" not in repr(small_result)


def test_users_text_stays_text(small_result):
    result = replace(renamed(small_result, [], ["<img src=x>", "b\x1b[2J"]), warnings=("<i>",))
    assert "\x1b" not in repr(result) and "<img src=x>" in repr(result)
    html = result._repr_html_()
    assert "<img" not in html and "&lt;img src=x&gt;" in html and "<li>&lt;i&gt;</li>" in html


@pytest.mark.parametrize(
    ("value", "text"),
    [(0.99996, "1.00"), (26_540, "26,500"), (-0.01234, "-0.0123"), (3e-7, "3.00e-07"), (0, "0")],
)
def test_numbers(value, text):
    assert number(value) == text


def test_near_certainty_is_not_shown_as_certainty():
    assert [percent(p) for p in (0, 0.004, 0.996, 1)] == ["0%", "<1%", ">99%", "100%"]


@pytest.mark.parametrize(
    ("weights", "structure"),
    [((0.45, 0.15, 0.40), "constant"), ((0.3, 0.4, 0.3), "smooth"), ((0.4, 0.15, 0.45), "regions")],
)
def test_the_structure_is_the_one_that_weighs_most(small_result, weights, structure):
    result = gradual(small_result, weights)
    assert result.n_regions == 2 and result.structure == structure
    assert headline(result).endswith("short of proof")


def test_an_axis_that_straddles_east_has_a_narrow_interval():
    from bayes_nsbr._result.draws import _on_one_side

    near_east = np.random.default_rng(0).normal(0, 5, 1000)
    assert np.ptp(_on_one_side(near_east % 180)) == pytest.approx(np.ptp(near_east))
    anywhere = np.linspace(0, 179, 1000)
    assert np.array_equal(_on_one_side(anywhere), anywhere)


def test_a_reach_below_the_spacing_of_the_sites_is_not_the_title(small_result):
    def reaching(distance):
        column = small_result.sites["half_distance"].copy(data=np.full(100, distance))
        names = [f"half_distance{end}" for end in ("", "_lower", "_upper")]
        return replace(small_result, sites=small_result.sites.assign(dict.fromkeys(names, column)))

    assert "reaches" in reach_title(reaching(20.0)) and "extrapolated" not in repr(reaching(20.0))
    assert "apart share" in reach_title(reaching(0.01)) and "extrapolated" in repr(reaching(0.01))
