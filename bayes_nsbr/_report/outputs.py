"""The folder that `fit` and `demo` write."""

import os
from contextlib import ExitStack
from pathlib import Path

from bayes_nsbr._atomic import replacing
from bayes_nsbr._report.table import sites_csv
from bayes_nsbr._result.result import Result
from bayes_nsbr._result.specification import to_toml


def write_outputs(result: Result, folder: str | os.PathLike[str]) -> list[Path]:
    """Write the result and what is made from it. No file is replaced until all are drafted."""
    folder = Path(folder)
    texts = {"sites.csv": sites_csv(result), "model.toml": to_toml(result.specification)}
    with ExitStack() as drafts:
        result.save(drafts.enter_context(replacing(folder / "result.nc")))
        for name, text in texts.items():
            drafts.enter_context(replacing(folder / name)).write_bytes(text.encode())
    return [folder / name for name in ("result.nc", *texts)]
