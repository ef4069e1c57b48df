"""A result as it is in one climate. Every risk and simulation starts from here."""

import copy
from typing import Any

from bayes_nsbr._errors import InputError
from bayes_nsbr._margins.climate import Climate
from bayes_nsbr._result.result import Result, require_result


def climate_named(result: Result, time: Any) -> Climate:
    """What the argument `time` means for this result."""
    margins = result.margins
    if not changes_with_time(result):
        raise InputError(
            "These margins do not change with time. Leave time= out, or fit with trend=True or a "
            "covariate."
        )
    return Climate.named(margins.maxima, time, margins._covariates, varies=True)


def changes_with_time(result: Result) -> bool:
    return result.margins._varies


def in_climate(result: Result, time: Any, stacklevel: int = 2) -> Result:
    """The result in the climate that `time` names, or itself for None.

    It warns of a climate beyond the record. `stacklevel` counts from the caller.
    """
    require_result(result)
    if time is None:
        return result
    climate = climate_named(result, time)
    climate.warn(stacklevel + 1)
    return seen_in(result, climate)


def seen_in(result: Result, climate: Climate) -> Result:
    """A copy whose margins are those of the `climate`. It shares all else, memos included."""
    seen = copy.copy(result)
    object.__setattr__(seen, "margins", result.margins._seen_in(climate))
    return seen


def climate_of(result: Result) -> Climate:
    """The climate that the result is seen in: by default, all blocks of the record."""
    return result.margins._climate
