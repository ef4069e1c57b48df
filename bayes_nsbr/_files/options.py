"""The options of one reading, and the account of what it found."""

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

from bayes_nsbr._errors import DataWarning, InputError, require_choice

COLUMN_ROLES = ("site", "time", "lon", "lat", "x", "y")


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
    used: set[str] = field(default_factory=set)
    headings: dict[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.options = {name: value for name, value in self.options.items() if value is not None}
        _validate(self.options)

    def get(self, name: str, default: Any = None) -> Any:
        """The option `name`, which thereby counts as used."""
        self.used.add(name)
        return self.options.get(name, default)

    def missing(self) -> tuple[list[float], set[str]]:
        """The numbers, and the words in lower case, that the user says mark a gap."""
        codes = self.get("missing", [])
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
        if line not in self.lines:
            self.lines.append(line)

    def alert(self, line: str, details: Iterable[str] = ()) -> None:
        """Record a drop or a guess, of which the user is also warned."""
        if line not in self.alerts:
            self.alerts.append(line)
            self.lines += [line, *(f"  {detail}" for detail in details)]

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
            warnings.warn(
                f"{source}: {' '.join(self.alerts)} "
                "`bayes-nsbr check` and attrs['reading'] give the details.",
                DataWarning,
                stacklevel=3,
            )
        return "\n".join(self.lines)


def _validate(options: dict[str, Any]) -> None:
    for name, choices in (("extreme", ("max", "min")), ("decimal", (".", ","))):
        if name in options:
            require_choice(name, options[name], choices)
    for name in ("variable", "sheet", "dates", "encoding", "block"):
        if not isinstance(options.get(name, ""), str):
            raise InputError(f"{flag(name)} must be text, not {options[name]!r}.")
    for name, example in (("columns", {"site": "gauge"}), ("select", {"level": 850})):
        if not isinstance(options.get(name, {}), Mapping):
            raise InputError(f"{name} must be a mapping, such as {flag(name, example)}.")
    for role in options.get("columns", {}):
        require_choice("columns", role, COLUMN_ROLES)
    share = options.get("completeness", 1)
    if isinstance(share, bool) or not isinstance(share, Real) or not 0 <= float(share) <= 1:
        raise InputError(f"{flag('completeness')} is a share from 0 to 1, not {share!r}.")
    if "missing" in options:
        codes = options["missing"]
        several = isinstance(codes, Iterable) and not isinstance(codes, str)
        options["missing"] = list(codes) if several else [codes]
