"""What the layers above read from a result, after a check that it is one."""

from dataclasses import replace

from bayes_nsbr._errors import InputError, require_choice
from bayes_nsbr._geometry.cells import Cells
from bayes_nsbr._geometry.sites import Sites
from bayes_nsbr._margins.series.events import SeriesEvents
from bayes_nsbr._memo import Memo
from bayes_nsbr._result.draws import Draws
from bayes_nsbr._result.result import Result
from bayes_nsbr._search.partition import Partition

MODELS = ("fitted", "stationary")


def require_result(result: object) -> None:
    if not isinstance(result, Result):
        raise InputError(f"result is a {type(result).__name__}. Pass what fit or load returned.")


def require_events(result: Result, purpose: str, instead: str | None = None) -> SeriesEvents:
    """The events behind a result of `fit_events`. Any other is refused for this `purpose`."""
    require_result(result)
    if result.margins._events is None:
        other = f", or use {instead}" if instead else ""
        raise InputError(
            f"{purpose} needs a fit to a series, and this is a fit to block maxima. Fit with "
            f"fit_events or --events{other}."
        )
    return result.margins._events


def draws_of(result: Result, model: str = "fitted") -> Draws:
    """The dependence draws of the fitted or the stationary model, in the result's climate."""
    require_result(result)
    require_choice("model", model, MODELS)
    draws = result._draws
    if model == "stationary":
        draws = Draws.of(result._process, (result.stationary, None))
    return replace(draws, shift=result._shift) if draws.process.effects else draws


def sites_of(result: Result) -> Sites:
    require_result(result)
    return result._process.sites


def cells_of(result: Result) -> Cells:
    """The cells of the result's sites, which are drawn once."""
    return result._cells


def memo_of(found: Result | Partition) -> Memo:
    """Where to keep what is costly to derive from a result or a partition, while it lives."""
    return found._memo
