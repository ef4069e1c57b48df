from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import rankdata
from variants import gradual, knowing

import bayes_nsbr as nsbr
from bayes_nsbr._checks import verdict
from bayes_nsbr._result.access import draws_of


def recorded(result, weight, blocks, gaps=0.0):
    """`result` with a record from the process that `knowing` describes."""
    _, sill, range_ = knowing(result)
    where = {name: result.sites[name].values for name in "xy"}
    z = nsbr.simulate(
        **where, sill=sill, range=range_, n=blocks, family="mixture", mixture_weight=weight, seed=1
    )
    z = z.where(np.random.default_rng(0).uniform(size=z.shape) >= gaps)
    return replace(result, margins=nsbr.fit_margins(z, "rank"), warnings=(), comparison=None)


def test_the_observed_share_is_a_plain_count_and_the_curve_is_the_pairs_risk(small_result):
    known = knowing(recorded(small_result, 0.5, 80, gaps=0.2), weight=0.5)[0]
    check = nsbr.tail_check(known, [5, 500], classes=1, max_sites=6, records=20, seed=0)
    sites = check.attrs["sites"]
    z = known.margins.frechet.sel(site=sites).values
    above = rankdata(z, axis=0, nan_policy="omit") / (np.isfinite(z).sum(axis=0) + 1) > 0.8 + 1e-9
    pairs = [(i, j) for i in range(6) for j in range(6) if i != j]
    both = sum((above[:, i] & above[:, j]).sum() for i, j in pairs)
    one = sum((above[:, i] & np.isfinite(z[:, j])).sum() for i, j in pairs)
    assert check["pairs"] == 15 and check["observed"][0, 0] == pytest.approx(both / one)
    risks = [nsbr.exceedance_probability(known, [sites[j]], 500, given=sites[i]) for i, j in pairs]
    assert check["chance"][0, 1] == pytest.approx(np.mean([r["probability"][0] for r in risks]))
    assert check["observed"][0, 1].isnull()  # beyond the record


def test_a_wrong_tail_is_a_warning_and_the_right_one_is_not(small_result):
    data = recorded(small_result, 0.1, 400, gaps=0.1)
    right, wrong = (verdict.with_verdict(knowing(data, weight=w)[0]) for w in (0.1, 1))
    assert right.warnings == ()
    (note,) = (note for note in wrong.warnings if note.startswith("Joint extremes"))
    assert (
        "too high" in note and 'family="mixture"' in note and note in " ".join(str(wrong).split())
    )
    assert verdict.checks_of(wrong).tail.identical(nsbr.tail_check(wrong, seed=wrong.seed))


def test_a_wrong_variogram_is_a_warning_once_and_is_simulated_once(small_result, monkeypatch):
    wrong = verdict.with_verdict(knowing(small_result, sill=(5, 5), range_=(10, 10))[0])
    monkeypatch.setattr(verdict.SimulatedRecords, "of", None)
    (note,) = (f for f in verdict.findings(wrong) if f.sentence.startswith("Dependence by"))
    assert not note.sound and "more dependent in the record" in note.sentence
    assert note.sentence in wrong.warnings and " of the 8 distances, from " in note.sentence


def test_the_check_by_distance_fails_just_if_a_point_is_outside_its_band(small_result):
    outcomes = []
    for factor in np.geomspace(1, 2.5, 6):
        known = knowing(small_result, sill=(0.5 * factor, 3 * factor))[0]
        records = verdict.SimulatedRecords.of(draws_of(known), known.margins, 20, 100, 0)
        table = verdict.distance_table(records)
        outside = (table["observed"] < table["lower"]) | (table["observed"] > table["upper"])
        outcomes.append(verdict._by_distance(table).sound)
        assert outcomes[-1] == (not outside.any())
    assert outcomes[0] and not outcomes[-1]


def test_fit_ends_with_the_checks():
    x, y = np.random.default_rng(0).uniform(0, 100, (2, 30))
    z = nsbr.simulate(x=x, y=y, sill=2, range=50, n=300, seed=0)
    quick = {"regions": "one", "compare": False, "draws": 50, "tune": 50, "chains": 1}
    with pytest.warns(nsbr.FitWarning) as notes:
        result = nsbr.fit(
            z, model={"format": 1}, margins="rank", family="inverted", seed=0, **quick
        )
    (note,) = (note for note in result.warnings if note.startswith("Joint extremes"))
    assert "too low" in note and note in [str(issued.message) for issued in notes]


@pytest.mark.parametrize(
    ("structure", "merged", "gaps", "sound", "words"),
    [
        ("regions", 2, [-50, -50, -30, 0], True, "by 5.0 standard"),
        ("regions", 2, [-5, -5, -30, 0], True, "too little"),
        ("smooth", 2, [0, -1, -30, -15], True, "neither shows nor"),
        ("regions", 1, [0, -1, -30, 0], True, "neither shows nor"),
        ("regions", 2, [0, -1, -40, -25], False, "beats regions by 2.5"),
        ("constant", 2, [-15, -15, -30, 0], True, "too little"),
        ("constant", 2, [-25, -25, -30, 0], False, "may miss"),
        ("constant", 1, [0, -1, -30, 0], True, "no other model"),
        ("constant", 1, [-25, 0, -40, -25], False, "power variogram"),
    ],
)
def test_only_a_clear_conflict_with_the_comparison_warns(structure, merged, gaps, sound, words):
    columns = {"validation_pl": gaps, "validation_diff": gaps, "validation_se": 10.0}
    names = ["stationary", "power variogram", "base", "merged"]
    table = pd.DataFrame(columns | {"regions": [1, 1, 20, merged]}, names)
    finding = verdict._comparison(table, structure)
    assert finding.sound == sound and words in finding.sentence


def test_a_fit_that_has_learned_its_smoothness_is_not_told_to():
    gaps = [-50.0, 0.0, -50.0, -50.0]
    columns = {"validation_pl": gaps, "validation_diff": gaps, "validation_se": 10.0, "regions": 1}
    table = pd.DataFrame(columns, ["stationary", "power variogram", "base", "merged"])
    for learned in (False, True):
        finding = verdict._comparison(table, "constant", has_smoothness=learned)
        assert not finding.sound and ("smoothness" in finding.sentence) != learned


def test_an_open_structure_or_count_warns_and_few_repeats_are_named(small_result):
    assert verdict._structure(gradual(small_result)).sound
    open_ = verdict._structure(gradual(small_result, (0.0, 0.4, 0.6)))
    assert not open_.sound and "(60%) and a gradual change (40%)" in open_.sentence
    sure = verdict._count(small_result)
    assert sure.sound and "4 repeats" in sure.sentence
    five = replace(
        small_result, sites=small_result.sites.assign(region=("site", np.arange(100) % 5))
    )
    assert not verdict._count(five).sound and verdict._count(gradual(five)) is None


@pytest.mark.parametrize(
    ("options", "message"),
    [({"period": 100}, "at most half"), ({"period": "10"}, "period must"), ({"records": 1}, "20")],
)
def test_refusals(small_result, options, message):
    with pytest.raises(nsbr.InputError, match=message):
        nsbr.tail_check(small_result, max_sites=5, **options)
