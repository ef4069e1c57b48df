"""Cache folders for the libraries that cannot start without one.

Numba, PyTensor, ArviZ and Matplotlib write below the home folder, and read the variables that
move their caches when they are imported. So this runs first, and imports none of them.
"""

import atexit
import os
import shutil
import stat
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path


def redirect_unwritable_caches() -> None:
    """Point each cache that cannot be written at a private folder. The user's choices stand."""
    # With no temporary folder either, files can still be read, and a fit says what it lacks.
    with suppress(OSError):
        _redirect()


def _redirect() -> None:
    home = Path(os.path.expanduser("~"))
    variables = os.environ
    if not _is_writable(Path(variables.get("XDG_CACHE_HOME") or home / ".cache")):
        variables["XDG_CACHE_HOME"] = str(_private_folder())
        variables.setdefault("NUMBA_CACHE_DIR", str(_private_folder() / "numba"))
    if not _is_writable(Path(variables.get("XDG_CONFIG_HOME") or home / ".config", "matplotlib")):
        variables.setdefault("MPLCONFIGDIR", str(_private_folder() / "matplotlib"))
    if not _is_writable(home / ".pytensor") and "compiledir" not in _pytensor_settings():
        flags = [variables.get("PYTENSOR_FLAGS"), f"base_compiledir='{_private_folder()}/pytensor'"]
        variables["PYTENSOR_FLAGS"] = ",".join(filter(None, flags))


def _is_writable(folder: Path) -> bool:
    """Whether `folder` can be written or made. Permissions alone do not tell."""
    try:
        nearest = next(path for path in (folder, *folder.parents) if os.path.exists(path))
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError:
        return False
    return folder.is_absolute()


def _pytensor_settings() -> str:
    names = os.environ.get("PYTENSORRC", "~/.pytensorrc").split(os.pathsep)
    files = [name for name in map(os.path.expanduser, names) if os.access(name, os.R_OK)]
    texts = [Path(name).read_text(errors="replace") for name in files if os.path.isfile(name)]
    return " ".join([os.environ.get("PYTENSOR_FLAGS", ""), *texts])


@cache
def _private_folder() -> Path:
    """A temporary folder that only this user can write, since what it holds is run as code."""
    if hasattr(os, "getuid"):
        folder = Path(tempfile.gettempdir(), f"bayes-nsbr-{os.getuid()}")
        try:
            folder.mkdir(mode=0o700, exist_ok=True)
            found = folder.lstat()
            is_own = stat.S_ISDIR(found.st_mode) and found.st_uid == os.getuid()
            if is_own and stat.S_IMODE(found.st_mode) == 0o700:
                return folder
        except OSError:
            pass
    folder = Path(tempfile.mkdtemp(prefix="bayes-nsbr-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder
