"""Keeping costly values in memory, for the object that owns them."""

from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

Value = TypeVar("Value")


class Memo:
    """Values by key. With a `size`, only so many of the most recently used are kept.

    Whatever it holds can be made again, so a pickled or deep-copied Memo is empty. That keeps large
    tables, and the addresses of compiled code in them, from travelling to other processes.
    """

    def __init__(self, size: int | None = None) -> None:
        self._size = size
        self._values = OrderedDict[Hashable, Any]()

    def __contains__(self, key: Hashable) -> bool:
        return key in self._values

    def get(self, key: Hashable, make: Callable[[], Value]) -> Value:
        """The value under `key`, from `make` if there is none yet."""
        if key not in self._values:
            # Room is made first, so that the old value and the new are never held together.
            if len(self._values) == self._size:
                self._values.popitem(last=False)
            self._values[key] = make()
        self._values.move_to_end(key)
        return self._values[key]

    def clear(self) -> None:
        self._values.clear()

    def __reduce__(self) -> tuple[Any, ...]:
        return Memo, (self._size,)
