"""A model's scores on the parts of the data, and the table of their differences."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_nsbr._geometry.graphs import renumber
from bayes_nsbr._inference.newton import climb
from bayes_nsbr._inference.power import fit_line
from bayes_nsbr._inference.prior import Prior
from bayes_nsbr._inference.sandwich import criteria, penalised_sandwich, standard_error
from bayes_nsbr._likelihood.pairwise import Likelihood, Surface
from bayes_nsbr._search.paper_folds import Fold
from bayes_nsbr._types import Floats, Ints

# Each criterion, the prefix of its difference's columns, and the sign that makes more better.
CRITERIA = (
    ("validation_pl", "validation", 1),
    ("holdout_ppl", "holdout", 1),
    ("clic", "clic", -1),
    ("cbic", "cbic", -1),
)


@dataclass(frozen=True)
class Model:
    """Regions and their penalty, with an estimate of theta."""

    labels: Ints
    prior: Prior
    theta: Floats

    def log_a(self, likelihood: Likelihood) -> Floats:
        sill, range_ = np.exp(self.theta).reshape(2, -1)[:, self.labels]
        return likelihood.log_a(sill, range_)

    def refit(self, likelihood: Likelihood) -> Model:
        mode = climb(Surface(likelihood, self.labels), self.prior, self.theta)
        return Model(self.labels, self.prior, mode.theta)


@dataclass(frozen=True)
class Scores:
    """What is known of one fitted model. `terms` holds each criterion's share in each run."""

    facts: dict[str, float]
    terms: dict[str, Floats]


@dataclass(frozen=True)
class Parts:
    """The data that models are fitted to, tuned on and judged on, with the runs of their blocks.

    Final fits use `fitting`, which the `folds` split again. No fit sees `validation`.
    """

    fitting: Likelihood
    fitting_runs: Ints
    folds: Sequence[Fold]
    holdout_runs: Ints
    validation: Likelihood
    validation_runs: Ints

    def score(self, model: Model, *, brief: bool = False) -> Scores:
        """The scores of a `model` fitted to `fitting`. If `brief`, only the validation score."""
        prior = model.prior
        facts = {"regions": float(prior.count)}
        if prior.count > 1:
            facts |= {"lam_sill": prior.lam[0], "lam_range": prior.lam[1]}
        if brief:
            return Scores(facts, self._validate(model.log_a(self.validation)))
        held = []
        for fold in self.folds:
            own = model if fold.train is self.fitting else model.refit(fold.train)
            terms = by_run(fold.held, own.log_a(fold.held), self.holdout_runs)
            held.append(terms - prior.cost(own.theta) / len(terms))
        surface, runs = Surface(self.fitting, model.labels), renumber(self.fitting_runs)
        trace = penalised_sandwich(surface, prior, model.theta, runs, None).trace
        return self._collect(
            facts, model.log_a(self.validation), held, model.log_a(self.fitting), trace
        )

    def score_power(self, *, brief: bool = False) -> Scores:
        """The scores of the power baseline."""
        line, facts = fit_line(self.fitting), {"regions": 1.0}
        unseen = line.log_a(self.validation.distance)
        if brief:
            return Scores(facts, self._validate(unseen))
        held = [
            by_run(fold.held, fit_line(fold.train).log_a(fold.held.distance), self.holdout_runs)
            for fold in self.folds
        ]
        trace = line.sandwich(self.fitting, renumber(self.fitting_runs), None).trace
        return self._collect(facts, unseen, held, line.log_a(self.fitting.distance), trace)

    def _validate(self, log_a: Floats) -> dict[str, Floats]:
        return {"validation_pl": by_run(self.validation, log_a, self.validation_runs)}

    def _collect(
        self, facts: dict[str, float], unseen: Floats, held: list[Floats], own: Floats, trace: float
    ) -> Scores:
        fitted = by_run(self.fitting, own, self.fitting_runs)
        clic, cbic = np.array(
            [criteria(term, trace / len(fitted), len(self.fitting_runs)) for term in fitted]
        ).T
        terms = {"holdout_ppl": np.mean(held, axis=0), "clic": clic, "cbic": cbic}
        return Scores(facts | {"trace": trace}, self._validate(unseen) | terms)


def by_run(likelihood: Likelihood, log_a: Floats, runs: Ints) -> Floats:
    """The log-likelihood of each run of blocks."""
    return np.bincount(renumber(runs), likelihood.by_replicate(log_a) * likelihood.weights)


def tabulate(scores: Sequence[Scores], index: pd.Index, reference: int | None) -> pd.DataFrame:
    """Each criterion, its difference from the `reference` row or else the best, and the error.

    The error comes from the paired differences of the runs, with the fits held fixed.
    """
    table = pd.DataFrame([model.facts for model in scores], index).astype({"regions": int})
    for name, prefix, sign in CRITERIA:
        if name in scores[0].terms:
            terms = np.array([model.terms[name] for model in scores])
            total = terms.sum(axis=1)
            gaps = terms - terms[(sign * total).argmax() if reference is None else reference]
            table[name] = total
            table[f"{prefix}_diff"], table[f"{prefix}_se"] = gaps.sum(axis=1), standard_error(gaps)
    return table
