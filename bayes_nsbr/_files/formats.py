"""What kind of file this is, told from its first bytes, and its content once unpacked."""

import bz2
import gzip
import io
import lzma
import os
import re
import zipfile
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

from bayes_nsbr._errors import InputError, list_some
from bayes_nsbr._files import limits


def _open_zstandard(path: Path) -> Any:
    import pyarrow

    return pyarrow.input_stream(path, compression="zstd")


_PACKERS: dict[bytes, Callable[[Path], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
    b"\x28\xb5\x2f\xfd": _open_zstandard,
}
_KINDS = {
    "netcdf": (b"\x89HDF", b"CDF\x01", b"CDF\x02", b"CDF\x05"),
    "r": (
        *(b"RDX2", b"RDX3", b"RDA2", b"RDA3", b"RDB2", b"RDB3"),
        *(b"X\n\0\0\0", b"B\n\2\0", b"B\n\3\0", b"A\n2\n", b"A\n3\n"),
    ),
    "workbook": (b"PK\x03\x04",),
    "parquet": (b"PAR1\x15",),
}
_FOREIGN = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel file. Save it as .xlsx or CSV",
    b"GRIB": "a GRIB file. Convert it to NetCDF",
    b"%PDF": "a PDF file. Save the table as CSV",
    b"version https://git-lfs": "a Git LFS pointer. Fetch the data with `git lfs pull`",
}


@dataclass(frozen=True)
class File:
    """A data file. `content` is empty for plain NetCDF and Zarr, which are read from `path`."""

    path: Path
    kind: str
    head: bytes
    content: bytes

    @property
    def name(self) -> str:
        return self.path.name or self.path.resolve().name

    @property
    def stem(self) -> str:
        """The name without its extensions."""
        return re.sub(r"(\.[A-Za-z]\w{0,4})?(\.(gz|bz2|xz|zst|zip))?$", "", self.name, count=1)


def input_path(path: Any) -> Path:
    """The argument `path` as a Path."""
    text = os.fspath(path) if isinstance(path, os.PathLike) else path
    if not isinstance(text, str):
        raise InputError(
            f"Expected a file's path or a pandas or xarray object, not {type(path).__name__}. "
            "For a plain array, use as_maxima."
        )
    if not text or "\0" in text:
        raise InputError(f"{text!r} is not a path. Give that of a data file.")
    return Path(os.path.expanduser(text))


def is_zarr(path: Path) -> bool:
    """Whether `path` is a Zarr store, of format 2 or 3."""
    return any(os.path.isfile(path / name) for name in ("zarr.json", ".zgroup", ".zarray"))


def is_lazy(path: Path) -> bool:
    """Whether the file `path` is read in pieces, and so may be of any size."""
    try:
        with path.open("rb") as stream:
            return _kind(stream.read(32)) == "netcdf"
    except OSError:
        return False


def open_file(path: Path) -> File:
    """Open `path`, undoing gzip, bzip2, xz, Zstandard or zip. Its extension plays no part."""
    if is_zarr(path):
        return File(path, "zarr", b"", b"")
    try:
        if not path.is_file():
            cause = "is not a regular file" if path.exists() else "does not exist"
            raise InputError(f"{path} {cause}. Give the path of a data file.")
        with path.open("rb") as stream:
            head = stream.read(32)
        if _kind(head) == "netcdf":
            return File(path, "netcdf", head, b"")
        _require_size(path, path.stat().st_size)
        content = _unpack(path, head)
    except (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        raise InputError(f"{path} cannot be read: {error}. Is it complete?") from error
    if not content.strip():
        raise InputError(f"{path.name} is empty.")
    for start, what in _FOREIGN.items():
        if content.startswith(start):
            raise InputError(f"{path.name} is {what}.")
    if content[257:262] == b"ustar":
        raise InputError(f"{path.name} is a tar archive. Unpack it, and name the folder.")
    return File(path, _kind(content), content[:32], content)


def _kind(head: bytes) -> str:
    return next((kind for kind, starts in _KINDS.items() if head.startswith(starts)), "text")


def _require_size(path: Path, size: int) -> None:
    limits.require_within(path.name, size, limits.UNPACKED_BYTES, "bytes when unpacked")


def _unpack(path: Path, head: bytes) -> bytes:
    for start, opener in _PACKERS.items():
        if head.startswith(start):
            with opener(path) as stream:
                return _read_within_limit(path, stream)
    if _kind(head) != "workbook":
        return path.read_bytes()
    with zipfile.ZipFile(path) as archive:
        _require_size(path, sum(member.file_size for member in archive.infolist()))
        names = [name for name in archive.namelist() if not name.startswith("__MACOSX")]
        names = [name for name in names if not name.endswith(("/", ".DS_Store", "Icon\r"))]
        if "[Content_Types].xml" in names:
            return path.read_bytes()
        if "mimetype" in names:
            raise InputError(f"{path.name} is an OpenDocument file. Save it as .xlsx or CSV.")
        if len(names) != 1:
            raise InputError(
                f"{path.name} holds {list_some(names)}. Unpack it, and name the folder."
            )
        try:
            return archive.read(names[0])
        except (RuntimeError, NotImplementedError) as error:
            raise InputError(f"{path.name} cannot be unpacked: {error}.") from error


def _read_within_limit(path: Path, stream: IO[bytes]) -> bytes:
    content = io.BytesIO()
    while piece := stream.read(1 << 22):
        content.write(piece)
        _require_size(path, content.tell())
    return content.getvalue()
