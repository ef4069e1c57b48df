"""Plots of a result. Each returns its matplotlib figure, and draws in `ax` if that is given."""

from bayes_nsbr.plots._checks import coefficient_fit, madogram_check, margins_qq, tail_check
from bayes_nsbr.plots._footprint import footprint
from bayes_nsbr.plots._levels import return_level
from bayes_nsbr.plots._maps import (
    boundary_probability,
    extremal_coefficient,
    local_rand_index,
    parameter,
    regions,
    same_region_probability,
)
from bayes_nsbr.plots._outlines import outlines
from bayes_nsbr.plots._reduction import reduction_factor
from bayes_nsbr.plots._risk import risk
from bayes_nsbr.plots._search import n_regions, search_path
from bayes_nsbr.plots._threshold import threshold_stability
from bayes_nsbr.plots._trend import trend

__all__ = [
    "boundary_probability",
    "coefficient_fit",
    "extremal_coefficient",
    "footprint",
    "local_rand_index",
    "madogram_check",
    "margins_qq",
    "n_regions",
    "outlines",
    "parameter",
    "reduction_factor",
    "regions",
    "return_level",
    "risk",
    "same_region_probability",
    "search_path",
    "tail_check",
    "threshold_stability",
    "trend",
]
