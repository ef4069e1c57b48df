"""A result's summary, laid out for a terminal and for a notebook."""

import html
import textwrap

import numpy as np

from bayes_nsbr._result.effects import effect_lines
from bayes_nsbr._result.scope import data_line, scope_lines
from bayes_nsbr._result.text import (
    TIE,
    ResultLike,
    count_line,
    headline,
    health_line,
    is_undecided,
    model_lines,
    plural,
    printable,
    region_rows,
    structure_line,
    table_lines,
)

_WIDTH = 100
_ROWS = 20


def _caption(result: ResultLike) -> str:
    """What to know before reading the table of regions, if they are not the finding."""
    if result.structure != "smooth":
        return ""
    if result.n_regions == 1:
        return "This one row hides the gradient. Each site's own values are in result.sites."
    sure = "probably " * is_undecided(result)
    return f"These regions {sure}only summarise a gradient: their boundaries mean nothing physical."


def _all_well(result: ResultLike) -> str:
    if "adjustment" not in result.specification:  # `as_result` does not simulate records.
        return "No warnings about the margins or the draws. The report also checks the fit itself."
    return "No warnings: the checks of the margins, the sampler and the fit found nothing."


def _short_rows(result: ResultLike) -> tuple[list[list[str]], str]:
    """The table's first rows, and a sentence on any others."""
    rows = region_rows(result)
    rest = len(rows) - 1 - _ROWS
    return rows[: _ROWS + 1], f"... and {rest} more in result.summary()." if rest > 0 else ""


def _filled(*lines: str) -> list[str]:
    return [textwrap.fill(line, _WIDTH) for line in lines if line]


def as_text(result: ResultLike) -> str:
    rows, rest = _short_rows(result)
    widths = np.max([[len(cell) for cell in row] for row in rows], axis=0)
    table = [
        "  ".join(
            cell.rjust(width) if k == 1 else cell.ljust(width)
            for k, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in rows
    ]
    verdict = [_all_well(result)]
    if result.warnings:
        verdict = [f"{plural(len(result.warnings), 'warning')}:"] + [
            textwrap.fill(printable(note), _WIDTH, initial_indent="- ", subsequent_indent="  ")
            for note in result.warnings
        ]
    paragraphs = [
        _filled(
            headline(result) + ".", data_line(result), *scope_lines(result), *model_lines(result)
        ),
        _filled(*effect_lines(result.margins)),
        _filled(_caption(result)) + table + _filled(rest, " ".join(table_lines(result))),
        _filled(structure_line(result), count_line(result), health_line(result)),
        verdict,
    ]
    return "\n\n".join("\n".join(lines) for lines in paragraphs if lines).replace(TIE, " ")


def as_html(result: ResultLike) -> str:
    def tag(name: str, text: str) -> str:
        return f"<{name}>{html.escape(text)}</{name}>"

    (heading, *rows), rest = _short_rows(result)
    head = "".join(tag("th", cell) for cell in heading)
    body = "".join(f"<tr>{''.join(tag('td', cell) for cell in row)}</tr>" for row in rows)
    paragraphs = (table_lines(result), scope_lines(result), model_lines(result))
    lines = [rest, *map(" ".join, paragraphs), " ".join(effect_lines(result.margins))]
    lines += [structure_line(result), count_line(result), health_line(result)]
    verdict = tag("p", _all_well(result))
    if result.warnings:
        notes = "".join(tag("li", note) for note in result.warnings)
        verdict = f"<p>{tag('b', plural(len(result.warnings), 'warning'))}</p><ul>{notes}</ul>"
    # The classes keep a notebook from typesetting dollar signs in users' text.
    return (
        '<div class="tex2jax_ignore mathjax_ignore">'
        f"<p>{tag('b', headline(result))}<br>{html.escape(data_line(result))}</p>"
        f"{tag('p', _caption(result)) if _caption(result) else ''}"
        f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"
        f"{''.join(tag('p', line) for line in lines if line)}{verdict}</div>"
    )
