"""A model's scores on the parts of the data, and the table of their differences."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_nsbr._inference.adjust.sandwich import standard_error
from bayes_nsbr._inference.optimise.criteria import criteria, effective_parameters
from bayes_nsbr._inference.optimise.newton import climb
from bayes_nsbr._likelihood.pairwise import Likelihood
from bayes_nsbr._likelihood.surface import Surface
from bayes_nsbr._model.prior import Prior
from bayes_nsbr._search.paper_folds import Fold
from bayes_nsbr._types import Floats, Ints

# Each criterion, the prefix of its difference's columns, and the sign that makes more better.
CRITERIA = (
    ("validation_pl", "validation", 1),
    ("holdout_ppl", "holdout", 1),
    ("clic", "clic", -1),
    ("cbic", "cbic", -1),
)
_FEWEST_GROUPS, _MOST_GROUPS = 3, 20  # in the validation score's jackknife


@dataclass(frozen=True)
class FittedModel:
    """Regions and their penalty, with an estimate of theta."""

    labels: Ints
    prior: Prior
    theta: Floats

    def on(self, likelihood: Likelihood) -> Surface:
        return Surface(likelihood.under(self.prior.process), self.labels)

    def by_run(self, likelihood: Likelihood) -> Floats:
        """The log-likelihood of each run of blocks."""
        surface = Surface(likelihood.under(self.prior.process), self.labels, tabled=False)
        return surface.by_run(self.theta)

    def refit(self, likelihood: Likelihood) -> FittedModel:
        mode = climb(self.on(likelihood), self.prior, self.theta)
        return FittedModel(self.labels, self.prior, mode.theta)


@dataclass(frozen=True)
class Scores:
    """What is known of one fitted model. `terms` splits each criterion into independent parts."""

    facts: dict[str, float]
    terms: dict[str, Floats]


@dataclass(frozen=True)
class Parts:
    """The data that models are fitted to, tuned on and judged on.

    Final fits use `fitting`, which the `folds` split again. No fit sees `validation`.
    """

    fitting: Likelihood
    folds: Sequence[Fold]
    validation: Likelihood

    def score(self, model: FittedModel, *, brief: bool = False) -> Scores:
        """The scores of a `model` fitted to `fitting`. If `brief`, only the validation score."""
        prior = model.prior
        facts = {"regions": float(prior.count)}
        if prior.count > 1:
            facts |= {"lam_sill": prior.lam[0], "lam_range": prior.lam[1]}
        terms = {"validation_pl": self._validation_terms(model)}
        if brief:
            return Scores(facts, terms)
        held = []
        for fold in self.folds:
            own = model if fold.train is self.fitting else model.refit(fold.train)
            shares = own.by_run(fold.held)
            held.append(shares - prior.cost(own.theta) / len(shares))
        trace = effective_parameters(model.on(self.fitting), prior, model.theta)
        fitted = model.by_run(self.fitting)
        blocks = self.fitting.observations.n_blocks
        clic, cbic = np.array([criteria(term, trace / len(fitted), blocks) for term in fitted]).T
        terms |= {"holdout_ppl": np.mean(held, axis=0), "clic": clic, "cbic": cbic}
        return Scores(facts | {"trace": trace}, terms)

    def _validation_terms(self, model: FittedModel) -> Floats:
        """Terms that sum to the validation score, and whose spread gives its standard error.

        Blocks that were ranked together are not independent, and their own terms would give an
        error that is 40% too small. So the terms are then the pseudo-values of a jackknife, which
        ranks the other blocks again.
        """
        terms = model.by_run(self.validation)
        observations = self.validation.observations
        if not observations.estimated or observations.n_runs < _FEWEST_GROUPS:
            return terms
        groups = observations.groups(_MOST_GROUPS)
        count = groups.max() + 1
        without = np.empty(count)
        for group in range(count):
            others = groups != group
            without[group] = model.by_run(self.validation.part(others)).sum() / others.mean()
        return terms.sum() / count - (count - 1) / count * (without - without.mean())


def tabulate(scores: Sequence[Scores], index: pd.Index, reference: int | None) -> pd.DataFrame:
    """Each criterion, its difference from the `reference` row or else the best, and the error.

    The error comes from the paired differences of the terms, with the fits held fixed.
    """
    table = pd.DataFrame([model.facts for model in scores], index).astype({"regions": int})
    for name, prefix, sign in CRITERIA:
        if name in scores[0].terms:
            terms = np.array([model.terms[name] for model in scores])
            total = terms.sum(axis=1)
            gaps = terms - terms[(sign * total).argmax() if reference is None else reference]
            table[name] = total
            table[f"{prefix}_diff"] = gaps.sum(axis=1)
            table[f"{prefix}_se"] = standard_error(gaps)
    return table
