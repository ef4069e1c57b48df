"""Every tuned rule that changes an answer, each with its reason.

The package's other constants set tolerances, sizes and speed, or belong to the model and its
priors. These decide what a fit finds, and how wide its intervals are. docs/rules.md has what each
is worth, from `python -m benchmarks.accuracy.rules`, and tests/test_rules.py fails without any of
them.

Read a rule as `rules.NAME` where it is used, so that those two can switch it off here.
"""

import numpy as np
from scipy.special import ndtr, ndtri, stdtrit

from bayes_nsbr._types import Floats

# --- The margins

# In a series with a true zero, a trend or a covariate moves the scale as well as the threshold.
SCALED_CHANGE = True

# --- The adjustment of the likelihood


def margin_bias(mean_shift: Floats, groups: int) -> Floats:
    """The jackknife's estimate of the score's bias, from its mean shift without one group.

    Margins that were fitted to the same blocks make the sites look more alike than they are.
    """
    return (groups - 1) * mean_shift


def student_factor(groups: int) -> float:
    """Widens a normal 95% interval to a Student one, since the variance rests on few groups."""
    return float(stdtrit(groups - 1, 0.975) / ndtri(0.975))


# A mixture weight's score rests on a few widespread storms. A record that lacks them gives both a
# wrong weight and a small variance. So its standard deviation grows by this over sqrt(blocks).
WIDER_WEIGHT = 3.0
# The same holds for the noisiest other score, with an inverted part and estimated margins.
WIDER_INVERTED = 3.0
# Chance correlations in the score's variance would pass the prior's hold on rough modes on to the
# smooth ones. So a mode keeps its correlations only as far as the data fix it.
SHRUNK_CORRELATIONS = True
# Far from its centre the adjusted likelihood keeps rising, which makes a false mode on a short
# record. It is held under a parabola that starts this far above it.
HEADROOM = 6.0
# A mean log-sill with a larger standard error is on a flat ridge, which does not show that low
# sills are excluded. The adjustment's centre then comes down the ridge.
NO_SILL = 0.5
# Under a high sill, a grows with the squares of the fields' differences. H does not see that where
# the fields are flatter than the data ask, and the draws then stray far from the data. So the
# centre of smooth fields is hardly smoothed. Their posterior still learns how smooth they are.
LOOSE_CENTRE = True
# The likelihood is far less overconfident about some shared terms than on average. So at the centre
# each term's prior is strengthened by its own ratio, or it would pull a well-known term away.
OWN_STRENGTH = True
# Close to a bound, what holds a term is mostly the bend of its free scale, which H leaves out.
BOUND_BEND = True

# --- The test for a change in time

# The share of the pairs that it uses, the nearest first. Far pairs tell little of a, and all carry
# the same noise from how high a block is.
NEAR_SHARE = 0.5

# --- The choice of terms

# Standard errors that a term must reach: the 1% points, by its number of parameters.
TERM_LEVELS = {1: 2.58, 2: 3.03}
# The mixture weight decides the risk at long periods, where a wrong end costs more than a wide
# interval. So it leaves either end at the one-sided 5% point.
WEIGHT_LEVEL = 1.645
# From a low weight, the likelihood falls steeply and then levels off. As a parabola it would seem
# too flat to exclude Brown-Resnick, so that test takes the curvature at the fit.
WEIGHT_CURVATURE = True
# Times that the regions are searched for and the terms chosen again on them. On real data the first
# search, under terms from one region, finds regions that leave the terms poorly estimated.
TERM_ROUNDS = 2
# Standard errors by which a fit must overstate the wide events of a series, for them to set the
# mixture weight in the likelihood's place. On real rain the likelihood's storms are far too wide.
WIDE_LEVEL = 2.0


def rival_share(margin: float) -> float:
    """The share of the draws for the family that lost that test by so many standard errors.

    Intervals that take the winner as given miss whenever it is wrong. A share under a tenth is not
    worth a second set of chains, so the paper's family stays alone where the data are clear.
    """
    share = float(ndtr(-margin))
    return share if share >= 0.1 else 0.0


# --- The search for regions

# Margins that were fitted to the whole record put the same errors into every part of it, which a
# held-out score would reward a model for fitting. So each part is ranked alone.
RANK_APART = True
# The prior log odds against a boundary, for each pair of near sites that it separates. A line drawn
# through noise cannot pay for its length. This is the default of the setting `boundary_cost`.
BOUNDARY_COST = 0.75
# The same against any one more region. A corner of the domain has too short a boundary to pay for
# it.
REGION_COST = 3.0
# Half a boundary's Wald statistic must exceed this times the log of the number of sites. That
# catches errors in estimated margins, which all blocks share.
WALD_FACTOR = 1.0
# The Wald test answers for those errors, so the boundary's gain in likelihood is weighed as if the
# margins were known. Counting them twice loses true boundaries.
KNOWN_MARGINS_IN_GAIN = True
# A few ranked blocks give a noisy score, which misses even plain boundaries. So with estimated
# margins, pruning starts from a candidate with about so many regions.
FINER = 6
# A region beyond the number that the held-out blocks chose then faces these log odds too. That
# guards the regions that are shown. In the repeated searches it would only ever remove boundaries,
# and make same-region probabilities lean towards "same", so they go without.
UNCONFIRMED = 3.0
# While regions are merged, sites move under the likelihood to this power. It is what one site's
# score typically deserves under the default pairs. At 1, odd gauges gather into regions of their
# own.
MERGING_WEIGHT = 0.3
# Sites in a region. One or two odd gauges would otherwise be a region.
SMALLEST_REGION = 3

# --- The draws of the partition


def boundary_doubt(rng: np.random.Generator) -> float:
    """Log odds against every boundary in one repeat of the search.

    A boundary that passes its tests by x then survives with the chance 1 / (1 + exp(-x)). Without
    this, all repeats would agree on a boundary that only just passes or fails.
    """
    return rng.logistic()


# One search can go astray. So the regions that are shown are the main search's only if they are
# typical of the draws.
REPRESENTATIVE = True

# --- The weights of the structures

# A smooth field's lead on unseen blocks is divided by this. Its standard error leaves out the noise
# of the margins and of the fits, and is about half too small.
SPREAD = 2.0
# Its lead over the regions is divided by this instead. A weak step is placed so poorly that a
# smooth field beats it by about 2, as it does on a true gradient.
SPREAD_OVER_REGIONS = 4.0
# Standard errors by which a smooth field must beat a constant one for even odds, since on constant
# data it is nearly constant itself.
HANDICAP = 1.0

# --- Margins of a series


def default_threshold(events_a_year: float) -> float:
    """The probability of each site's threshold, unless one is given.

    3% of the events pass it. That is at least 5 a year, so that a short season has enough, and at
    most 24, so that hourly steps stay in the tail. It is never more than a tenth.
    """
    share = np.clip(0.03, 5 / events_a_year, 24 / events_a_year)
    return float(1 - min(share, 0.1))


# --- The screening of sites

# The nominal chance that a test names any site of a sound network. Each site gets its share.
SCREENING_CHANCE = 0.02
# Standard deviations that a step must reach. Long real records are full of smaller ones, which are
# significant and hardly move a level.
SMALLEST_STEP = 2.0
# By which a site must differ from its neighbours, however closely they agree. Exposure alone makes
# smaller differences, and the usual changes of units make larger ones.
SMALLEST_FACTOR = 1.6
