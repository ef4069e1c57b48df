"""The options of one reading, and the account of what it found."""

import re
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from io import IOBase
from numbers import Real
from typing import Any

import numpy as np

from bayes_nsbr._errors import DataWarning, InputError, require_choice, require_count

COLUMN_ROLES = ("site", "time", "lon", "lat", "x", "y")
_CHOICES = {
    "extreme": ("max", "min"),
    "running": ("total", "mean"),
    "accumulated": ("step", "day", "no"),
    "decimal": (".", ","),
    "flagged": ("drop", "keep"),
    "unlisted": ("refuse", "drop"),
    "absent": ("gap", "zero"),
}


def flag(name: str, value: object = None) -> str:
    """An option as it is written in Python and on the command line."""
    if value is None:
        return f"{name}= (--{name})"
    if isinstance(value, Mapping):
        typed = " ".join(f"--{name} {_quoted(f'{key}={item}')}" for key, item in value.items())
        return f"{name}={dict(value)!r} ({typed})"
    joint = "=" if str(value).startswith("-") else " "
    return f"{name}={value!r} (--{name}{joint}{_quoted(str(value))})"


def _quoted(text: str) -> str:
    return f'"{text}"' if any(mark in text for mark in " %()#<>*?;&|") else text


def count(number: int, noun: str) -> str:
    """A number and its noun: "1 site", "1,200 sites"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


@dataclass
class Reading:
    """What the user asked for, which of it was used, and what was found on the way."""

    options: dict[str, Any] = field(default_factory=dict)
    lines: list[str] = field(default_factory=list)
    alerts: list[str] = field(default_factory=list)
    masked: list[str] = field(default_factory=list)
    used: set[str] = field(default_factory=set)
    headings: dict[str, str] = field(default_factory=dict)
    is_brief: bool = False
    excel_1904: bool | None = None  # Whether the workbook counts its serial dates from 1904.

    def __post_init__(self) -> None:
        self.options = {name: value for name, value in self.options.items() if value is not None}
        _validate(self.options)

    def get(self, name: str, default: Any = None) -> Any:
        """The option `name`, which thereby counts as used."""
        self.used.add(name)
        return self.options.get(name, default)

    def missing(self) -> tuple[list[float], set[str]]:
        """The numbers, and the words in lower case, that the user says mark a gap."""
        return self.codes("missing")

    def codes(self, name: str) -> tuple[list[float], set[str]]:
        """The numbers, and the words in lower case, in the option `name`."""
        codes = self.get(name, [])
        words = {str(code).strip().casefold() for code in codes}
        numbers = []
        for word in words:
            try:
                numbers.append(float(word.replace(",", ".")))
            except ValueError:
                continue
        return numbers, words

    def note(self, line: str) -> None:
        """Record how something was understood."""
        if not self.is_brief and line not in self.lines:
            self.lines.append(line)

    def alert(self, line: str, details: Iterable[str] = ()) -> None:
        """Record a drop or a guess, of which the user is also warned."""
        if line not in self.alerts:
            self.alerts.append(line)
            self.lines += [line, *(f"  {detail}" for detail in details)]

    @contextmanager
    def briefly(self, active: bool) -> Iterator[None]:
        """If `active`, record only alerts: a thousand files need not each say the same."""
        self.is_brief = active
        try:
            yield
        finally:
            self.is_brief = False

    @contextmanager
    def without(self, name: str, active: bool) -> Iterator[None]:
        """If `active`, hide the option `name`, which has had its effect."""
        options = self.options
        self.options = {key: value for key, value in options.items() if key != name or not active}
        try:
            yield
        finally:
            self.options = options

    @contextmanager
    def relaying(self, source: str, harmless: str) -> Iterator[None]:
        """Pass on what a library warns of: as a note if it matches `harmless`, else as an alert."""
        with recorded_warnings() as messages:
            yield
        for message in messages:
            (self.note if re.search(harmless, message) else self.alert)(f"{source}: {message}")

    def too_few(self, message: str) -> InputError:
        """A refusal for want of values, which also says what was masked."""
        return InputError(" ".join([message, *self.masked[:5]]))

    def close(self, source: str) -> str:
        """Refuse options that had no effect, give the one warning, and return the account."""
        for name, value in self.options.items():
            if name not in self.used and name != "columns":
                raise InputError(f"{flag(name)} does not apply to {source}. Leave it out.")
            if name == "columns":
                for role, column in value.items():
                    if f"columns.{role}" not in self.used:
                        raise InputError(
                            f"{flag('columns', {role: column})}: {source} has no such column."
                        )
        if self.alerts:
            more = [f"And {len(self.alerts) - 20:,} more."] * (len(self.alerts) > 20)
            alerts = [alert.removeprefix(f"{source}: ") for alert in self.alerts[:20]]
            warnings.warn(
                f"{source}: {' '.join(alerts + more)} "
                "`bayes-nsbr check` and attrs['reading'] give the details.",
                DataWarning,
                stacklevel=3,
            )
        return "\n".join(self.lines)


@contextmanager
def recorded_warnings() -> Iterator[list[str]]:
    """A list that afterwards holds the warnings about data. Those about code go on their way."""
    messages: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield messages
    for found in caught:
        if issubclass(found.category, UserWarning | RuntimeWarning):
            messages.append(" ".join(str(found.message).split()).rstrip(".") + ".")
        else:
            warnings.warn_explicit(found.message, found.category, found.filename, found.lineno)


def _validate(options: dict[str, Any]) -> None:
    for name, choices in _CHOICES.items():
        if name in options:
            require_choice(name, options[name], choices)
    for name in ("variable", "sheet", "dates", "encoding", "block"):
        if not isinstance(options.get(name, ""), str):
            raise InputError(f"{flag(name)} must be text, not {options[name]!r}.")
    for name, example in (("columns", {"site": "gauge"}), ("select", {"level": 850})):
        if not isinstance(options.get(name, {}), Mapping):
            raise InputError(f"{name} must be a mapping, such as {flag(name, example)}.")
    for role, column in options.get("columns", {}).items():
        require_choice("columns", role, COLUMN_ROLES)
        if not isinstance(column, str | Real):
            raise InputError(f"columns must give one name for {role}, not {column!r}.")
    for name, level in options.get("select", {}).items():
        if isinstance(level, slice | list | tuple | set | Mapping) or np.ndim(level):
            raise InputError(f"select must give one value for {name!r}, not {level!r}.")
    require_count(flag("duration"), options.get("duration", 1))
    share = options.get("completeness", 1)
    if isinstance(share, bool) or not isinstance(share, Real) or not 0 <= float(share) <= 1:
        raise InputError(f"{flag('completeness')} is a share from 0 to 1, not {share!r}.")
    for name in options.keys() & {"missing", "trace"}:
        codes = options[name]
        several = isinstance(codes, Iterable) and not isinstance(
            codes, str | bytes | Mapping | IOBase
        )
        options[name] = list(codes) if several and getattr(codes, "shape", None) != () else [codes]
        for code in options[name]:
            if isinstance(code, bool) or not isinstance(code, str | Real):
                raise InputError(f"{flag(name)} takes numbers or words, not {code!r}.")
