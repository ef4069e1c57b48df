"""A checksum after the end of an HDF5 file, which is tested before HDF5 sees a byte of it.

HDF5 can hang on a damaged file, or return wrong numbers. It ignores whatever follows the end that
its header states, and cuts that off when it changes the file. So other programs read such a file
as usual, and one that was edited on purpose has no checksum, like those of earlier releases.
"""

import hashlib
from pathlib import Path

_LABEL = b"\nbayes-nsbr sha256 "
_LENGTH = len(_LABEL) + 64
_HDF5 = b"\x89HDF\r\n\x1a\n"
_PIECE = 1 << 22


def checksum_of(content: bytes) -> bytes:
    """What follows `content` in its file."""
    return _LABEL + hashlib.sha256(content).hexdigest().encode()


def fails_checksum(path: Path) -> bool:
    """Whether the file has a checksum, or the room for one, that its content does not match."""
    end = path.stat().st_size - _LENGTH
    with path.open("rb") as file:
        stated_end = _stated_end(file.read(64))
        file.seek(max(end, 0))
        stored = file.read()
        if end != stated_end and not stored.startswith(_LABEL):
            return False
        file.seek(0)
        digest = hashlib.sha256()
        for start in range(0, end, _PIECE):
            digest.update(file.read(min(_PIECE, end - start)))
    return stored != _LABEL + digest.hexdigest().encode()


def _stated_end(head: bytes) -> int | None:
    """The "end of file address" of the superblock, whose place depends on its version."""
    if not head.startswith(_HDF5) or len(head) < 64:
        return None
    offset = {0: 40, 1: 44}.get(head[8], 28)
    return int.from_bytes(head[offset : offset + 8], "little")
