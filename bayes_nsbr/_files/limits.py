"""Limits on input size. Each is checked before the memory that it guards is asked for."""

from bayes_nsbr._errors import InputError

UNPACKED_BYTES = 2_000_000_000
FILES = 50_000
SITES = 5_000_000
PLACES = 25_000_000
FARTHEST = 1e15  # A coordinate beyond this is a slip, or a code for a gap.
TIME_STEPS = 20_000_000
VALUES_IN_MEMORY = 250_000_000
VALUES_IN_CHUNKS = 100_000_000_000


def require_within(source: str, size: int, limit: int, what: str) -> None:
    """Refuse `source` if it has more than `limit` of `what`."""
    if size > limit:
        raise InputError(
            f"{source} is too large: it has over {limit:,} {what}, which is the limit. "
            "Cut it to the area and the years that you need."
        )
