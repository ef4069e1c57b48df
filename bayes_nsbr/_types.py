"""Array aliases shared by the package."""

from typing import Any

from numpy.typing import NDArray

Floats = NDArray[Any]
Ints = NDArray[Any]
Bytes = NDArray[Any]
Bools = NDArray[Any]
