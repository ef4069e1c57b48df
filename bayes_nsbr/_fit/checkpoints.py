"""Finished stages on disk, so that an interrupted fit can go on."""

import hashlib
import io
import json
import os
import shutil
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Generic, TypeVar
from zipfile import BadZipFile

import numpy as np
import pandas as pd
import xarray as xr

from bayes_nsbr._atomic import as_path, replacing, write_refusal
from bayes_nsbr._inference.data import Data
from bayes_nsbr._margins import storage
from bayes_nsbr._model.process import Process
from bayes_nsbr._model.terms import restore
from bayes_nsbr._result.storage import dataset_to_frame, frame_to_dataset
from bayes_nsbr._seeds import Seed, whole_seed

Outcome = TypeVar("Outcome")


@dataclass(frozen=True)
class Format(Generic[Outcome]):
    """How one type of outcome becomes a tree, of plain arrays and attributes, and back."""

    to_tree: Callable[[Outcome], xr.DataTree]
    from_tree: Callable[[xr.DataTree], Outcome]


def _json_tree(value: Any) -> xr.DataTree:
    return xr.DataTree(xr.Dataset(attrs={"json": json.dumps(value)}))


def _json_value(tree: xr.DataTree) -> Any:
    return json.loads(tree.attrs["json"])


_SEED: Format[int] = Format(_json_tree, _json_value)
TREE: Format[xr.DataTree] = Format(lambda tree: tree, lambda tree: tree)
DATASET: Format[xr.Dataset] = Format(xr.DataTree, xr.DataTree.to_dataset)
MARGINS = Format(storage.to_tree, storage.from_tree)
FRAME: Format[pd.DataFrame] = Format(
    lambda frame: xr.DataTree(frame_to_dataset(frame)),
    lambda tree: dataset_to_frame(tree.to_dataset()),
)


def process_format(data: Data) -> Format[Process]:
    """For a process at the sites of `data`."""
    return Format(
        lambda process: _json_tree(process.record()),
        lambda tree: restore(data.sites, data.columns, _json_value(tree)),
    )


def _write(tree: xr.DataTree, path: Path) -> None:
    """As NumPy arrays, with their layout in JSON. NetCDF would take 20 times as long."""
    arrays: dict[str, Any] = {}
    layout = {node.path: node.to_dataset(inherit=False).to_dict("array") for node in tree.subtree}
    for node in layout.values():
        for variable in (*node["coords"].values(), *node["data_vars"].values()):
            values = np.asarray(variable["data"])
            variable["data"] = f"array{len(arrays)}"
            arrays[variable["data"]] = values.astype(str) if values.dtype == object else values
    content = io.BytesIO()
    np.savez(content, layout=json.dumps(layout, default=lambda own: own.tolist()), **arrays)
    with replacing(path) as draft:
        draft.write_bytes(content.getbuffer())


def _read(path: Path) -> xr.DataTree:
    with path.open("rb") as file:
        arrays = dict(np.load(file))
    layout = json.loads(arrays["layout"].item())
    for node in layout.values():
        for variable in (*node["coords"].values(), *node["data_vars"].values()):
            variable["data"] = arrays[variable["data"]]
    return xr.DataTree.from_dict({k: xr.Dataset.from_dict(node) for k, node in layout.items()})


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
                raise write_refusal(f"to {folder}", error) from None
        # A fit without a seed goes on under the one that it drew.
        saved = self.get("seed", _SEED)
        self.seed = self.put("seed", _SEED, chosen) if saved is None else saved

    def get(self, stage: str, form: Format[Outcome]) -> Outcome | None:
        """The stage's saved outcome. One that is absent or damaged is to be made again."""
        if self._folder is not None:
            with suppress(OSError, ValueError, KeyError, EOFError, BadZipFile):
                return form.from_tree(_read(self._folder / f"{stage}.npz"))
        return None

    def put(self, stage: str, form: Format[Outcome], outcome: Outcome) -> Outcome:
        """Save the outcome, and return it as `get` would, so that resuming changes nothing."""
        tree = form.to_tree(outcome)
        if self._folder is not None:
            _write(tree, self._folder / f"{stage}.npz")
        return form.from_tree(tree)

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
