"""What has been released keeps working.

Run this file with a release on the path to print that release's interface. Each release
adds its own list, as in `python tests/test_interface.py > tests/formats/interface-3.txt`.
"""

import argparse
import dataclasses
import inspect
import re
from importlib import import_module
from pathlib import Path

import pytest

import bayes_nsbr as nsbr
from bayes_nsbr._result.specification import Specification, shipped_models

RELEASES = sorted(Path(__file__).with_name("formats").glob("interface-*.txt"))


def arguments(name, function):
    """A fact per argument: its place if it has one, and its default."""
    yield name
    for place, p in enumerate(inspect.signature(function).parameters.values()):
        if not p.name.startswith("_") and p.name != "self":
            kind = {p.KEYWORD_ONLY: "keyword", p.VAR_KEYWORD: "**", p.VAR_POSITIONAL: "*"}
            default = "required" if p.default is p.empty else repr(p.default)
            yield f"{name} {p.name}: {kind.get(p.kind, place)}, {default}"


def names(module, prefix=""):
    for name in getattr(module, "__all__", dir(module)):
        value = getattr(module, name)
        if inspect.ismodule(value):
            yield from names(value, f"{name}.")
        elif inspect.isclass(value):
            # Of the classes, users call only this one. They get the others, or subclass them.
            yield from arguments(name, value) if name == "Parameter" else [prefix + name]
            yield from [f"{name} is a {value.__base__.__name__}"] * issubclass(value, Exception)
            fields = dataclasses.fields(value) if dataclasses.is_dataclass(value) else ()
            for member in sorted({*dir(value), *(f.name for f in fields)} - set(dir(Exception))):
                own, label = getattr(value, member, None), f"{prefix}{name}.{member}"
                if not member.startswith("_"):
                    yield from arguments(label, own) if inspect.isfunction(own) else [label]
        else:
            yield from arguments(prefix + name, value) if callable(value) else [prefix + name]


def flags():
    for command in import_module("bayes_nsbr._cli.main")._COMMANDS:
        parser = argparse.ArgumentParser(add_help=False)
        import_module(f"bayes_nsbr._cli.{command}").add_arguments(parser)
        yield f"bayes-nsbr {command}"
        for action in parser._actions:
            for flag in action.option_strings or [action.dest]:
                label = f"bayes-nsbr {command} {flag}"
                yield f"{label}: {'required' if action.required else repr(action.default)}"
                counts = {None: [1], "?": [0, 1], "+": [1, "many"], "*": [0, 1, "many"]}
                yield from (f"{label} takes {n}" for n in counts.get(action.nargs, [action.nargs]))
                yield from (f"{label} may be {choice}" for choice in action.choices or ())


def specifications():
    keys = [field.name for field in dataclasses.fields(Specification)]
    yield from (f"specification key {key}" for key in keys if key != "other_terms")
    yield from (f"model {name}" for name in shipped_models())


def interface():
    return [*names(nsbr), *flags(), *specifications()]


@pytest.mark.parametrize("path", RELEASES, ids=lambda path: path.stem)
def test_nothing_released_is_gone_or_changed(path):
    released, now = set(path.read_text().splitlines()), set(interface())
    # An argument or a flag that was required may gain a default.
    now |= {re.sub(r"( --[\w-]+): .*", r"\1: required", fact) for fact in now} & released
    now |= {re.sub(r"(: \w+), .*", r"\1, required", fact) for fact in now} & released
    assert len(released) > 500 and not sorted(released - now)
    # A released call must still be a complete one.
    needed = [fact for fact in now - released if fact.endswith("required") and "*" not in fact]
    assert not [fact for fact in needed if fact.split(":")[0].rsplit(" ", 1)[0] in released]


if __name__ == "__main__":
    print("\n".join(interface()))
