"""The data files that a folder or a pattern stands for."""

import glob
import os
import re
from pathlib import Path

from bayes_nsbr._errors import InputError, list_some
from bayes_nsbr._files import limits
from bayes_nsbr._files.formats import is_zarr
from bayes_nsbr._files.options import Reading

# What file managers and programs leave in a folder.
_LITTER = re.compile(
    r"\..*|~\$.*|icon[\r\uf00d_]?|thumbs\.db|desktop\.ini|__macosx|_success|_(common_)?metadata",
    re.IGNORECASE,
)
# What publishers put beside the data.
_NOT_DATA = re.compile(
    r"(readme|licen[cs]e|md5sum|sha\d+sum|metadaten_).*|.*\.(md|md5|sha\d+|xml|html?|pdf|cd3|pt)"
    r"|(elements|sources|metadata|ghcnd-(inventory|countries|states|version))\.txt",
    re.IGNORECASE,
)


def matching(path: Path) -> list[Path]:
    """What a pattern such as rain/*.csv matches, since Windows leaves that to the program.

    A path that exists, or that matches nothing, stands for itself.
    """
    if os.path.lexists(path):
        return [path]
    # A folder that exists is no pattern, though it be called "rain [mm]".
    root = next((folder for folder in path.parents if os.path.isdir(folder)), None)
    if root is None:
        return [path]
    found = glob.glob(str(path.relative_to(root)), root_dir=root, recursive=True)
    return [root / name for name in sorted(found)] or [path]


def data_files(named: list[Path], reading: Reading) -> list[Path]:
    """The files of data that the `named` files, folders and patterns stand for."""
    paths = []
    for given in named:
        found = matching(given)
        if found != [given]:
            found = _without_notes(found, reading) or found
        for path in found:
            is_folder = os.path.isdir(path) and not is_zarr(path)
            paths += _in_folder(path, reading) if is_folder else [path]
    # A shell that expands rain/* passes the litter too.
    is_litter = [path.name[:1] != "." and _LITTER.fullmatch(path.name) for path in paths]
    return [path for path, skip in zip(paths, is_litter, strict=True) if not skip] or paths


def partition_of(path: Path) -> dict[str, str]:
    """The columns that a partitioned data set keeps in its folders' names, as in site=A/."""
    columns = {}
    for folder in path.parents:
        name, sign, value = folder.name.partition("=")
        if not (name and sign):
            break
        columns[name] = value
    return columns


def _without_notes(paths: list[Path], reading: Reading) -> list[Path]:
    if notes := sorted(path.name for path in paths if _NOT_DATA.fullmatch(path.name)):
        reading.note(f"Not read as data: {list_some(notes)}.")
    return [p for p in paths if not (_NOT_DATA.fullmatch(p.name) or _LITTER.fullmatch(p.name))]


def _in_folder(folder: Path, reading: Reading) -> list[Path]:
    try:
        entries = sorted(folder.iterdir())
    except OSError as error:
        raise InputError(f"{folder} cannot be read: {error.strerror}.") from error
    limits.require_within(str(folder), len(entries), limits.FILES, "files")
    paths = []
    unread = []
    for path in _without_notes(entries, reading):
        if not path.is_dir() or is_zarr(path):
            paths.append(path)
        elif "=" in path.name and not path.is_symlink() and any(path.rglob("*.parquet")):
            paths += _in_folder(path, reading)
        else:
            unread.append(path.name)
    if unread:
        reading.alert(f"Folders within {folder} were not read: {list_some(unread)}.")
    if not paths:
        raise InputError(f"The folder {folder} has no data files. Name the folder that has them.")
    return paths
