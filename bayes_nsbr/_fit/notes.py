"""The warnings that arise during a fit, held back so that the result can carry them."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from bayes_nsbr._errors import DataWarning, FitWarning


class Notes:
    def __init__(self) -> None:
        self._categories: dict[str, type[Warning]] = {}

    @property
    def sentences(self) -> list[str]:
        return list(self._categories)

    def is_about_data(self, sentence: str) -> bool:
        return self._categories.get(sentence) is DataWarning

    @contextmanager
    def collecting(self) -> Iterator[None]:
        """Collect the package's own warnings. Others pass through."""
        with warnings.catch_warnings():
            show = warnings.showwarning

            def note(message: Any, category: type[Warning], *place: Any, **more: Any) -> None:
                if category in (DataWarning, FitWarning):
                    self._categories[str(message)] = category
                else:
                    show(message, category, *place, **more)

            warnings.showwarning = note  # type: ignore[assignment]
            for category in (DataWarning, FitWarning):
                warnings.simplefilter("always", category)
            yield
