"""The shared terms under which to search for regions.

A boundary can stand in for a nugget, and a nugget for a boundary. So the terms are first chosen on
one region, and then again on the regions that a search finds under them, until they stay the same
or none is left.
"""

import numpy as np

from bayes_nsbr import _rules as rules
from bayes_nsbr._inference.selection import choose_terms
from bayes_nsbr._likelihood.pairwise import Likelihood
from bayes_nsbr._model.process import Process
from bayes_nsbr._search.estimators import at_mode
from bayes_nsbr._search.merge import Search
from bayes_nsbr._seeds import Stream, generator
from bayes_nsbr._threads import serial_blas
from bayes_nsbr._types import Ints

_SAME = 0.1  # on the terms' free scales


def terms_for_search(
    search: Search, likelihood: Likelihood, base: Ints, seed: int, rounds: int = 2
) -> Process:
    """The likelihood's process with its optional terms decided, starting at their estimates."""
    if not likelihood.process.learned:
        return likelihood.process

    def choose(labels: Ints) -> Process:
        return choose_terms(likelihood, labels, search.neighbourhood.links)

    with serial_blas():
        process = choose(labels := np.zeros_like(base))
        for _ in range(min(rounds, rules.TERM_ROUNDS)):
            held = likelihood.under(process.held())
            path = search.run(held, base, at_mode, generator(seed, Stream.HOLDOUT))
            found = search.finish(held, path).labels
            if np.array_equal(found, labels):
                break
            before = process
            process = choose(labels := found)
            same = process.active == before.active and process.family == before.family
            if not process.learned or (
                same and np.allclose(process.start, before.start, atol=_SAME)
            ):
                break
    return process
