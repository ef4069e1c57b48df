"""The shared terms under which to search for regions.

A boundary can stand in for a nugget, and a nugget for a boundary. So the terms are first chosen on
one region, and then again on the regions that a search finds under them.
"""

from collections.abc import Callable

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


def terms_for_search(
    search: Search,
    likelihood: Likelihood,
    base: Ints,
    seed: int,
    report: Callable[[float], None] = lambda done: None,
) -> Process:
    """The likelihood's process with its optional terms decided, starting at their estimates.

    `report` is told the fraction done, should every round be needed.
    """
    if not likelihood.process.learned:
        return likelihood.process
    links = search.neighbourhood.links
    labels = np.zeros_like(base)
    with serial_blas():
        process = choose_terms(likelihood, labels, links)
        steps = 1 + 3 * rules.TERM_ROUNDS
        for done in range(1, steps, 3):
            report(done / steps)
            held = likelihood.under(process.held())
            path = search.run(held, base, at_mode, generator(seed, Stream.HOLDOUT))
            report((done + 1) / steps)
            found = search.finish(held, path).labels
            report((done + 2) / steps)
            if np.array_equal(found, labels):
                break
            labels = found
            before = process
            process = choose_terms(likelihood, labels, links)
            if not process.learned or _alike(process, before):
                break
    return process


def _alike(process: Process, other: Process) -> bool:
    """Whether two choices are so close that a search under either would find the same."""
    same_terms = process.active == other.active and process.family == other.family
    return same_terms and np.allclose(process.start, other.start, atol=0.1)
