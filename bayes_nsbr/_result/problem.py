"""The data, the likelihood and the prior behind a result, posed again."""

from __future__ import annotations

from typing import TYPE_CHECKING

from bayes_nsbr._inference.data import Data, prepare
from bayes_nsbr._inference.problem import Problem, pose
from bayes_nsbr._inference.varying import in_strata
from bayes_nsbr._likelihood.pairwise import Likelihood

if TYPE_CHECKING:
    from bayes_nsbr._result.result import Result


def data_of(result: Result) -> Data:
    """The data behind a result, without any strata."""
    return prepare(result.margins, run_length=result.specification.get("run_length"))


def problem_of(result: Result) -> Problem:
    """The likelihood and the prior on the representative regions."""
    spec = result.specification
    data = in_strata(data_of(result), result._process.effects, result._variables)
    likelihood = Likelihood(data.observations, result._process, result.pairs)
    regions = result.sites["region"].values
    return pose(data, likelihood, regions, penalty=spec["penalty"], lam=spec["lam"])
