"""Records of maxima. Blocks are independent, so many records can be drawn from one pool."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.stats import rankdata

from bayes_nsbr._likelihood.observations import filled_rows
from bayes_nsbr._result.draws import Draws
from bayes_nsbr._result.records.record import Record
from bayes_nsbr._types import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class BlockPool:
    """The real `data` (time, site), and a `pool` of exact blocks."""

    data: Floats
    pool: Floats

    @classmethod
    def of(cls, z: Floats, index: Ints, draws: Draws, rng: np.random.Generator) -> "BlockPool":
        """For the maxima `z` at the sites `index`, which are those of the `draws`."""
        data = z[filled_rows(z)][:, index]
        size = max(int(np.clip(20 * len(data), 2000, 8000)), 4 * len(data))
        return cls(data, np.vstack([draw.simulate(size // len(draws), rng) for draw in draws]))

    @property
    def present(self) -> Bools:
        return ~np.isnan(self.data)

    @property
    def share(self) -> float:
        """How much of the pool one record takes."""
        return len(self.data) / len(self.pool)

    def records(self, count: int, rng: np.random.Generator) -> Iterator[Record]:
        """The real record, and then `count` simulated ones."""
        gaps = np.isnan(self.data.T).copy("C")
        scale = (~gaps / ((~gaps).sum(axis=1, keepdims=True) + 1)).astype(np.float32)
        blocks = np.arange(len(self.data))
        reporting = (~gaps).sum(axis=0)

        def record(ranks: Floats) -> Record:
            scaled = ranks * scale
            return Record(scaled, scaled, blocks, reporting)

        yield record(rankdata(np.where(gaps, np.inf, self.data.T), axis=1).astype(np.float32))
        ranks = np.empty_like(scale)
        for _ in range(count):
            values = rng.choice(self.pool, len(self.data), replace=False).T.copy("C")
            values[gaps] = np.inf
            np.put_along_axis(ranks, values.argsort(axis=1), blocks + 1, axis=1)  # They never tie.
            yield record(ranks)
