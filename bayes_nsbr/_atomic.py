"""Writing files so that a failure leaves the old ones whole, and no draft behind."""

import errno
import glob
import os
import secrets
import shutil
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from bayes_nsbr._errors import InputError

_LOCK = ".lock"
NO_SPACE = (errno.ENOSPC, errno.EFBIG, getattr(errno, "EDQUOT", errno.ENOSPC))


def as_path(path: object, name: str = "path") -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(
            f"{name} must be the name of a file or folder, not a {type(path).__name__}."
        )
    return Path(path).expanduser()


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """A temporary path near `path`, which takes its place if the block succeeds."""
    target = as_path(path)
    if target.is_dir():
        raise InputError(f"{target} is a folder. Give the name of a file.")
    try:
        with _drafts_for(target) as drafts:
            draft = drafts / f"draft{target.suffix}"
            yield draft
            _flush(draft)
            draft.replace(target)
    except OSError as error:
        raise write_refusal(target, error) from error


@contextmanager
def replacing_together(folder: Path, names: Sequence[str]) -> Iterator[Path]:
    """A temporary folder, whose files take the places of all `names` in `folder`, or of none.

    An old file for which the block drafts no new one is removed.
    """
    for name in names:
        if (folder / name).is_dir():
            raise InputError(f"{folder / name} is a folder. Move it, or write elsewhere.")
    try:
        with _drafts_for(folder / names[0]) as drafts:
            yield drafts
            for name in names:
                if (drafts / name).exists():
                    _flush(drafts / name)
            _exchange(drafts, folder, names)
    except OSError as error:
        name = Path(error.filename or "").name
        raise write_refusal(folder / name if name in names else folder, error) from error


def write_refusal(target: object, error: OSError) -> InputError:
    """What to tell someone whose `target` could not be written."""
    cure = ""
    if error.errno in NO_SPACE:
        cure = " Free some space, or write elsewhere."
    elif isinstance(error, PermissionError):
        cure = " If another program has it open, close that and try again."
    return InputError(f"Cannot write {target}: {error.strerror or error}.{cure}")


@contextmanager
def _drafts_for(target: Path) -> Iterator[Path]:
    """A hidden folder beside `target`. Any that a killed run left there for it is removed.

    It is no `TemporaryDirectory`: that is private, and on Windows its files stay private when they
    move to a shared folder.
    """
    target.parent.mkdir(parents=True, exist_ok=True)
    ending = target.name[-50:]
    for earlier in target.parent.glob(f".draft-{'[0-9a-f]' * 8}.{glob.escape(ending)}"):
        if _is_abandoned(earlier):
            shutil.rmtree(earlier, ignore_errors=True)
    drafts = target.with_name(f".draft-{secrets.token_hex(4)}.{ending}")
    try:
        drafts.mkdir()
        with (drafts / _LOCK).open("wb") as lock:
            with suppress(OSError):  # Where there are no locks, no draft counts as abandoned.
                _hold(lock)
            yield drafts
    finally:
        shutil.rmtree(drafts, ignore_errors=True)


def _hold(lock: IO[bytes]) -> None:
    """Lock the file until it is closed or the process ends. If another has it, raise OSError."""
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(lock.fileno(), msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)


def _is_abandoned(drafts: Path) -> bool:
    try:
        if len(os.listdir(drafts)) < 2:  # Its owner may be about to take the lock.
            return False
        with (drafts / _LOCK).open("rb+") as lock:
            _hold(lock)
    except OSError:
        return False
    return True


def _flush(draft: Path) -> None:
    with draft.open("rb+") as file:
        os.fsync(file.fileno())


def _exchange(drafts: Path, folder: Path, names: Sequence[str]) -> None:
    """Move the old files out and the drafts in, and undo it all if one move fails."""
    moves = [(folder / name, drafts / f"old-{name}") for name in names]
    moves += [(drafts / name, folder / name) for name in names]
    begun = []
    try:
        for source, target in moves:
            if source.exists():
                begun.append((source, target))
                source.replace(target)
    except BaseException:
        for source, target in reversed(begun):
            if not source.exists():
                target.replace(source)
        raise
