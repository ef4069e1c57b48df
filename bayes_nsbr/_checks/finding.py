"""What one check of a fit says."""

from typing import NamedTuple


class Finding(NamedTuple):
    """Each check's sentence starts with its own topic, and a colon."""

    sound: bool
    sentence: str
