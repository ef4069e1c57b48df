"""Finished stages on disk, so that an interrupted fit can go on."""

import hashlib
import os
import shutil
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np
import pandas as pd
import xarray as xr

from bayes_nsbr._atomic import as_path, replacing
from bayes_nsbr._errors import InputError
from bayes_nsbr._result.storage import read_tree, write_tree
from bayes_nsbr._seeds import Seed, whole_seed


def fingerprint(*inputs: Any) -> str:
    """A digest of the inputs, and of the package's source, which may change without its version."""
    digest = hashlib.sha256()

    def add(item: Any) -> None:
        if isinstance(item, xr.DataArray):
            add([item.values, item.attrs, {name: c.values for name, c in item.coords.items()}])
        elif isinstance(item, pd.Series):
            add([item.to_numpy(), item.index])
        elif isinstance(item, dict):
            add(sorted(item.items(), key=lambda entry: str(entry[0])))
        elif isinstance(item, list | tuple):
            digest.update(f"[{len(item)}".encode())
            for part in item:
                add(part)
        elif hasattr(item, "__array__"):
            array = np.asarray(item)
            digest.update(f"{array.dtype}{array.shape}".encode())
            digest.update(
                array.tobytes() if array.dtype.kind in "biufMm" else repr(array.tolist()).encode()
            )
        else:
            digest.update(repr(item).encode() + b"\0")

    add(inputs)
    for source in sorted(Path(__file__).parent.parent.rglob("*.py")):
        digest.update(source.read_bytes())
    return digest.hexdigest()[:24]


class Checkpoints:
    """One fit's stages, in a subfolder named by its fingerprint. With no folder, none are kept."""

    def __init__(self, folder: str | os.PathLike[str] | None, seed: Seed, *inputs: Any) -> None:
        self._folder = None
        chosen = whole_seed(seed)
        if folder is not None:
            self._folder = as_path(folder, "checkpoint") / fingerprint(
                None if seed is None else chosen, *inputs
            )
            try:
                self._folder.mkdir(parents=True, exist_ok=True)
            except OSError as error:
                raise InputError(f"Cannot write to {folder}: {error.strerror}.") from None
        # A fit without a seed goes on under the one that it drew.
        self.seed = int(
            self.keep("seed", lambda: xr.DataTree(xr.Dataset(attrs={"seed": str(chosen)}))).attrs[
                "seed"
            ]
        )

    def get(self, stage: str) -> xr.DataTree | None:
        if self._folder is not None:
            with suppress(OSError, ValueError, KeyError):  # absent or damaged: it is done again
                return read_tree(self._folder / f"{stage}.nc")
        return None

    def put(self, stage: str, tree: xr.DataTree) -> None:
        if self._folder is not None:
            write_tree(tree, self._folder / f"{stage}.nc")

    def get_table(self, stage: str) -> xr.Dataset | None:
        if self._folder is None:
            return None
        with (
            suppress(OSError, ValueError, EOFError, BadZipFile),
            (self._folder / f"{stage}.npz").open("rb") as file,
        ):
            arrays = [(key.split(" "), values) for key, values in np.load(file).items()]
            return xr.Dataset({name: (dims, values) for (name, *dims), values in arrays})
        return None

    def put_table(self, stage: str, table: xr.Dataset) -> None:
        """Numbers alone, in a small part of the time that NetCDF takes."""
        if self._folder is not None:
            arrays: dict[str, Any] = {
                " ".join(map(str, (name, *v.dims))): v.values for name, v in table.variables.items()
            }
            with replacing(self._folder / f"{stage}.npz") as draft:
                np.savez(draft, **arrays)

    def keep(self, stage: str, compute: Callable[[], xr.DataTree]) -> xr.DataTree:
        """The stage's saved outcome, or else a fresh one, which is then saved."""
        tree = self.get(stage)
        if tree is None:
            self.put(stage, tree := compute())
        return tree

    def clear_if_unused(self) -> None:
        """Leave nothing behind when bad input stopped the fit before its first long stage."""
        if self._folder and {p.stem for p in self._folder.iterdir()} <= {"seed", "margins"}:
            self.clear()

    def clear(self) -> None:
        """Remove this fit's stages, and the folder if that leaves it empty."""
        if self._folder is not None:
            shutil.rmtree(self._folder, ignore_errors=True)
            with suppress(OSError):
                self._folder.parent.rmdir()
