"""A saved result of any release, as a `Result` of this one."""

import os
from dataclasses import replace

from bayes_nsbr._result import storage
from bayes_nsbr._result.access import draws_of
from bayes_nsbr._result.intervals import reach_columns
from bayes_nsbr._result.result import Result


def load(path: str | os.PathLike[str]) -> Result:
    """Open a result that `Result.save` wrote, with this or any earlier release.

    Parameters
    ----------
    path
        The file, such as the `result.nc` of an output folder.

    Returns
    -------
    Result
        As it was saved.

    Examples
    --------
    >>> result.save("result.nc")
    >>> nsbr.load("result.nc").n_regions
    2
    """
    result = Result(**storage.read(path))
    if "half_distance" in result.sites:
        return result
    columns = reach_columns(result._draws, draws_of(result, "stationary"))  # new in format 2
    return replace(result, sites=result.sites.assign(columns))
