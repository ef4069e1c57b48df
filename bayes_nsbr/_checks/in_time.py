"""The verdict on change in time: over the record, between seasons, and with any covariates."""

import numpy as np

from bayes_nsbr._checks.change import LEVEL, ChangeTest, change_test, margins_drift, testable
from bayes_nsbr._checks.finding import Finding
from bayes_nsbr._inference.covariates import season_name
from bayes_nsbr._inference.data import Data
from bayes_nsbr._inference.varying import row_variables
from bayes_nsbr._margins.parametric.design import elapsed
from bayes_nsbr._model.variation import SEASON, TIME, variables_of
from bayes_nsbr._result.access import draws_of
from bayes_nsbr._result.climate import recorded_variables
from bayes_nsbr._result.problem import data_of
from bayes_nsbr._result.result import Result
from bayes_nsbr._result.shift_text import spread_caveat
from bayes_nsbr._result.text import printable
from bayes_nsbr._threads import serial_blas

_TOPICS = {TIME: "Change in time", SEASON: "Change with the season"}
_ESTIMATE_DRAWS = 20  # The test hardly depends on the point at which it is taken.
_HINT = 0.05  # a p-value that readers would not take for no change
_MARGINS_CURE = {TIME: 'trend="location-scale"', SEASON: "more harmonics"}


def changes(result: Result) -> list[Finding]:
    """A test of each variable that the fit lacks, and any doubt about the effects that it has."""
    data = data_of(result)
    fitted = variables_of(draws_of(result).process.effects)
    found = [_doubt(result, data, name) for name in fitted]
    estimate = draws_of(result).point_estimate(_ESTIMATE_DRAWS)
    for name in testable(data):
        if name not in fitted:
            with serial_blas():
                change = change_test(name, data, estimate, result.pairs)
            found.append(None if change is None else _tested(result, data, name, change))
    return [finding for finding in found if finding]


def _topic(name: str) -> str:
    return _TOPICS.get(name, f"Change with {printable(name)}")


def _drifts(result: Result, data: Data, name: str) -> bool:
    by_block = {TIME: elapsed(data.blocks)} | recorded_variables(result)
    return margins_drift(data, row_variables(data, [name], by_block))


def _margins_warning(name: str, seen: str) -> Finding:
    cure = _MARGINS_CURE.get(name, f"{printable(name)} among the covariates")
    return Finding(
        False,
        f"{_topic(name)}: {seen}, but the margins seem to change too, by more than the fit allows "
        f"for. That can pass for a change in dependence. Fit the margins with {cure}, and see "
        "whether it remains.",
    )


def _tested(result: Result, data: Data, name: str, change: ChangeTest) -> Finding:
    chance = change.tail_probability
    odds = "p < 0.001" if chance < 0.001 else f"p = {chance:.2g}"
    if chance > LEVEL:
        where = "over the record" if name == TIME else "between the seasons"
        seen = f"the dependence shows none {where}"
        if chance < _HINT:
            seen = f"there is a hint of one {where}, short of the {LEVEL:.0%} level of a warning"
        return Finding(True, f"{_topic(name)}: {seen} ({odds}).")
    if name == TIME:
        way = "local" if change.leads[-1] > 0 else "widespread"
        seen = f"extremes have become more {way} over the record ({odds})"
        risks = "The joint risks are an average over it."
    else:
        wide, *_, local = (
            season_name(change.seasons[k], data.array) for k in np.argsort(change.leads)
        )
        seen = f"extremes are more local in {local} than in {wide} ({odds})"
        risks = "The joint risks are an average over the year."
    if _drifts(result, data, name):
        return _margins_warning(name, seen)
    names = [*variables_of(draws_of(result).process.effects), name]
    argument = f'"{name}"' if len(names) == 1 else str(names).replace("'", '"')
    option = f" (--varies-with {' '.join(names)})" * set(names).issubset(_TOPICS)
    return Finding(
        False,
        f"{_topic(name)}: {seen}. {risks} Fit with varies_with={printable(argument)}{option}, and "
        f"name the {'year' if name == TIME else 'season'} that you mean with time=."
        f"{spread_caveat(name, result.margins)}",
    )


def _doubt(result: Result, data: Data, name: str) -> Finding | None:
    """A clear effect is in doubt if the margins still follow its variable."""
    rows = [effect.name for effect in draws_of(result).process.effects if effect.variable == name]
    terms = result.terms.loc[rows]
    if (terms["lower"] * terms["upper"] > 0).any() and _drifts(result, data, name):
        return _margins_warning(name, "the fit finds one in the dependence")
    return None
