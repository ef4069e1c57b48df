"""`bayes-nsbr check`: how a file is understood, without fitting."""

import argparse
import sys
import warnings

from bayes_nsbr._cli import reading
from bayes_nsbr._errors import DataWarning


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments to `parser`."""
    reading.add_arguments(parser)


def run(args: argparse.Namespace) -> None:
    """Read the data and describe them."""
    from bayes_nsbr._files.summary import concerns, overview

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)  # The account below says all that it would.
        maxima = reading.read(args)
    sections = {
        "How it was read": maxima.attrs["reading"].splitlines(),
        "What was read": [f"{name:<14}{text}" for name, text in overview(maxima).items()],
        "Before fitting": concerns(maxima) or ["No site is constant, short of values or repeated."],
    }
    text = "\n\n".join("\n  ".join([title, *lines]) for title, lines in sections.items())
    encoding = sys.stdout.encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding))
