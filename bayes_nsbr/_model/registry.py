"""The variograms and the families that can be asked for by name."""

from typing import Any, TypeVar

from bayes_nsbr._errors import InputError
from bayes_nsbr._model.parameters import Parameter

Member = TypeVar("Member")


def _is_built_in(member: object) -> bool:
    return type(member).__module__.startswith("bayes_nsbr.")


class Registry(dict[str, Member]):
    """Members by name. Users may define their own again, as when a notebook's cell is rerun."""

    def __init__(self, kind: str) -> None:
        super().__init__()
        self._kind = kind

    def add(self, member: Any) -> None:
        name, parameters = member.name, member.parameters
        if not isinstance(name, str) or name in ("", "auto"):
            raise InputError(f"{name!r} cannot be the name of a {self._kind}. Choose another.")
        if name in self and _is_built_in(self[name]):
            raise InputError(f"{name!r} is a built-in {self._kind}. Give yours another name.")
        if not isinstance(parameters, tuple) or not all(
            isinstance(p, Parameter) for p in parameters
        ):
            raise InputError(f"The parameters of {name!r} must be a tuple of Parameter.")
        self[name] = member
