"""The error and the warnings that the package raises."""

from collections.abc import Iterable
from difflib import get_close_matches
from numbers import Integral, Real
from typing import Any

# Of draws, simulations and the like. More is a slip, and would take days or all the memory.
_MOST = 10_000_000


class InputError(ValueError):
    """Data or settings that cannot be used. The message names the cause and the cure."""


class DataWarning(UserWarning):
    """Something in the data was dropped or changed, or deserves a look."""


class FitWarning(UserWarning):
    """A fit finished, but its result may not be trustworthy."""


def suggest(word: object, options: Iterable[str]) -> str:
    """A sentence that offers the option closest to `word`, or else lists them all."""
    options = list(options)
    close = get_close_matches(str(word).lower(), options, n=1)
    if close:
        return f"Did you mean {close[0]!r}?"
    return f"Choose from {', '.join(map(repr, options))}."


def require_choice(name: str, value: object, options: Iterable[str]) -> None:
    """Refuse a `value` of the argument `name` that is not among `options`."""
    options = list(options)
    if not isinstance(value, str) or value not in options:
        raise InputError(f"{name}={value!r} is not known. {suggest(value, options)}")


def require_count(name: str, value: object, minimum: int = 1) -> None:
    """Refuse a `value` of the argument `name` that is not a whole number of at least `minimum`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < minimum:
        raise InputError(f"{name} must be a whole number of at least {minimum}, not {value!r}.")


def as_count(name: str, value: Any, minimum: int = 1, maximum: int | None = _MOST) -> int:
    """The argument `name` as a whole number within bounds. It may be written as 1e3."""
    if isinstance(value, Real) and not isinstance(value, Integral) and float(value).is_integer():
        value = int(float(value))
    require_count(name, value, minimum)
    if maximum is not None and value > maximum:
        raise InputError(f"{name} must be at most {maximum:,}, not {value:,}.")
    return int(value)


def require_flag(name: str, value: object) -> None:
    """Refuse a `value` of the argument `name` that is not plainly true or false."""
    if value is not None and (getattr(value, "ndim", 0) > 0 or value not in (True, False)):
        raise InputError(f"{name} must be True or False, not {value!r}.")


def list_some(items: Iterable[object], limit: int = 5) -> str:
    """The first few `items`, and a count of the rest."""
    names = [str(item) for item in items]
    rest = f" and {len(names) - limit} more" if len(names) > limit else ""
    return ", ".join(names[:limit]) + rest
