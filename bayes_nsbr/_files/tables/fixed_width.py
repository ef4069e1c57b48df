"""Text whose columns are lined up with spaces, so that a cell may hold spaces or be blank."""

import re
from collections.abc import Iterable

import numpy as np

from bayes_nsbr._files.tables.table import Rows, is_figure

RULE = re.compile(r"\s*[-=]{3,}[-=\s]*")
_MOST_CHARACTERS = 100_000_000


def lined_up_rows(lines: Iterable[str]) -> Rows | None:
    """The rows, if those below the header have as many columns as it has names."""
    numbered = [(n, line.rstrip(" \n\x1a")) for n, line in enumerate(lines, 1)]
    numbered = [(n, line) for n, line in numbered if line and not line.startswith("#")]
    rules = [i for i, (_, line) in enumerate(numbered[:50]) if i and RULE.fullmatch(line)]
    top = rules[0] - 1 if rules else 0
    body = [(n, line) for n, line in numbered[top + 1 :] if not RULE.fullmatch(line)]
    texts = [line for _, line in body]
    is_padded = bool(rules) or any("  " in line for line in texts)
    if not (texts and is_padded) or len(texts) * max(map(len, texts)) > _MOST_CHARACTERS:
        return None
    names = numbered[top][1].split()
    # The header need not line up: only the positions that are blank in every row below it count.
    is_used = (np.array(texts)[:, None].view(np.uint32) > ord(" ")).any(axis=0)
    spans = np.flatnonzero(np.diff(is_used, prepend=False, append=False)).reshape(-1, 2).tolist()
    for i in reversed(range(1, len(spans))):
        # The longest name may have a space where all other rows are blank.
        cells = [line[slice(*spans[i])].strip() for line in texts]
        is_rest = spans[i][0] - spans[i - 1][1] == 1 and not any(map(is_figure, cells))
        if len(spans) > len(names) and is_rest and not all(cells):
            spans[i - 1][1] = spans.pop(i)[1]
    rows = [(n, [line[start:end] for start, end in spans]) for n, line in body]
    two_numbers = re.compile(r"\s*-?[\d.,]+( +-?[\d.,]+)+\s*")
    if len(spans) != len(names) or any(any(map(two_numbers.fullmatch, row)) for _, row in rows):
        return None
    return [(numbered[top][0], names), *rows]
