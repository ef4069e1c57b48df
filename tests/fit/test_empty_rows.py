"""Rows with no data are no blocks, so they change nothing."""

import numpy as np
import oracle
import pytest

import bayes_nsbr as nsbr

pytestmark = pytest.mark.filterwarnings("ignore::bayes_nsbr.FitWarning")
SHORT = {"draws": 50, "tune": 50, "chains": 1, "seed": 0}


def records(filled, **model):
    """A record of 100 rows of which only some are `filled`, and the same without the others."""
    x, y, _ = oracle.grid(7)
    z = nsbr.simulate(x=x, y=y, sill=1 + 4 * (x > 0.5), range=0.3, n=100, seed=0, **model)
    maxima = 30 + 8 * np.log(z)
    return maxima.where(maxima.time.isin(filled)), maxima.isel(time=filled)


@pytest.mark.parametrize("kind", ["rank", "pooled", "max-and-smooth"])
@pytest.mark.parametrize("filled", [np.arange(25), np.arange(1, 100, 4)], ids=["first", "spread"])
def test_the_posterior_is_that_of_the_filled_rows(filled, kind):
    def spread(maxima):
        margins = nsbr.fit_margins(maxima, kind, seed=0)
        options = SHORT | {"draws": 4000, "tune": 200}
        draws = nsbr.sample(margins, np.zeros(49), family="inverted", **options)["posterior"]
        return float(draws["log_sill"].quantile(0.75) - draws["log_sill"].quantile(0.25))

    padded, plain = map(spread, records(filled, family="inverted"))
    assert padded == pytest.approx(plain, rel=0.1)


def test_they_do_not_silence_the_warning_of_too_few_blocks():
    padded = nsbr.fit_margins(records(np.arange(25))[0], "rank")
    base = np.arange(49) * 16 // 49
    with pytest.warns(nsbr.FitWarning, match="25 blocks are too few for 16 regions"):
        nsbr.sample(padded, base, **SHORT)


@pytest.mark.usefixtures("unchecked")
def test_a_whole_fit_is_the_same_and_counts_the_filled_rows():
    filled = np.arange(1, 100, 3)
    options = SHORT | {"margins": "rank", "estimate": "map", "partition_searches": 2}
    padded, plain = (nsbr.fit(maxima, **options) for maxima in records(filled))
    assert padded.sites.equals(plain.sites) and padded.comparison.equals(plain.comparison)
    assert "33 blocks of maxima" in repr(padded)
    held_out = np.flatnonzero(padded.search["held_out"])
    assert np.array_equal(held_out, filled[plain.search["held_out"]])


def test_criteria_and_validation_blocks_count_them_out():
    padded, plain = (nsbr.fit_margins(m, "rank") for m in records(np.arange(60, 100)))
    assert nsbr.fit_map(padded, np.zeros(49)).cbic == nsbr.fit_map(plain, np.zeros(49)).cbic
    tables = [
        nsbr.compare_models(margins, penalty="l2", validation=first + np.arange(10), seed=0)
        for margins, first in ((padded, 60), (plain, 0))
    ]
    assert tables[0].equals(tables[1])
