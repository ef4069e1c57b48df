"""`bayes-nsbr check`: how a file is understood, without fitting."""

import argparse

from bayes_nsbr._cli import reading


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments to `parser`."""
    reading.add_arguments(parser)


def run(args: argparse.Namespace) -> None:
    """Read the data and describe them."""
    print(reading.read(args))
