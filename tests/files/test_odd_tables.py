"""A table in any layout, however odd or damaged, gives the right maxima or an InputError."""

import gzip
import io

import numpy as np
import pandas as pd
import pytest

from bayes_nsbr import InputError, read_maxima, read_series

pytestmark = pytest.mark.filterwarnings("ignore::bayes_nsbr.DataWarning")
SITES = pd.DataFrame({"site": ["A", "07", "12"], "lon": [5, 6, 7], "lat": [50, 51, 50]})
LAYOUTS = ["wide", "long", "parts", "days across", "yearbook", "wet days", "peaks", "maxima"]


def laid_out(rng, layout):
    """Rows of cells below a header, and the yearly maxima of each site."""
    days = pd.date_range("2003-01-01", "2004-12-31", name="date")
    rain = (rng.gamma(0.8, 8, (731, 3)) + 0.1).round(1) * (rng.random((731, 3)) < 0.4)
    wide = pd.DataFrame(rain, days, SITES.site.tolist())
    truth = wide.groupby(days.year.rename("year")).max()
    long = wide.melt(var_name="site", value_name="rain", ignore_index=False).reset_index()
    date = long.date.dt
    parts = long.assign(year=date.year, month=date.month, day=date.day).drop(columns="date")
    if layout == "days across":
        table = parts.pivot(index=["site", "year", "month"], columns="day", values="rain")
    elif layout == "yearbook":
        named = parts.assign(month=date.strftime("%b"))
        table = named.pivot(index=["site", "year", "day"], columns="month", values="rain")
    else:
        lists = {"wet days": long[long.rain > 0], "peaks": long[long.rain > 15]}
        table = ({"wide": wide, "long": long, "parts": parts, "maxima": truth} | lists)[layout]
    text = table.to_csv(index=table.index.names != [None], lineterminator="\n")
    return [line.split(",") for line in text.splitlines()], truth


def made_odd(rng, rows):
    """The same table as someone else might save it."""
    header, *body = rows
    if rng.random() < 0.3:
        rng.shuffle(body)
    if rng.random() < 0.3:
        order = rng.permutation(len(header))
        header, *body = ([row[i] for i in order] for row in [header, *body])
    if rng.random() < 0.3:
        body.insert(rng.integers(len(body)), [[], header, body[0]][rng.integers(3)])
    gap = rng.choice(["", "NA", "-"])
    separator = rng.choice([",", ";", "\t", "|"])
    mark = "," if separator != "," and rng.random() < 0.5 else "."
    quote = rng.choice(["{}", '"{}"', " {} "])
    lines = [
        separator.join(quote.format(cell.replace(".", mark) or gap) for cell in row)
        for row in [header, *body]
    ]
    above = [[], ["Daily rain", ""], ["# Latitude: 50.5", "# Longitude: 6", "# Station: all"]]
    below = [[], ["", "Source: the national service"]]
    return above[rng.integers(3)] + lines + below[rng.integers(2)], separator


def damaged(rng, lines, separator):
    """The lines with one fault. None of them turns a number into another."""
    i = rng.integers(len(lines))
    cells = lines[i].split(separator)
    j = rng.integers(len(cells))
    junk = ["#REF!", "1.2.3", "12 mm", "1e999", '"', "\0\1", "2003-02-30", "=1+1", "∞", "9" * 400]
    fault = rng.integers(4)
    if fault == 0:
        cells[j] = junk[rng.integers(len(junk))]
    elif fault == 1:
        cells = cells[: max(j, 1)]
    elif fault == 2:
        cells.insert(j, "3")
    elif i + 1 < len(lines):
        cells += lines.pop(i + 1).split(separator)
    lines[i] = separator.join(cells)
    return lines


@pytest.mark.parametrize("layout", LAYOUTS)
def test_right_maxima_or_a_refusal(layout, write, runs=8):
    for seed in range(runs):
        rng = np.random.default_rng([seed, LAYOUTS.index(layout)])
        rows, truth = laid_out(rng, layout)
        lines, separator = made_odd(rng, rows)
        is_damaged = seed % 2
        if is_damaged:
            lines = damaged(rng, lines, separator)
        text = rng.choice(["\n", "\r\n"]).join(lines)
        content = text.encode(rng.choice(["utf-8", "utf-8-sig", "utf-16"]))
        try:
            maxima = read_maxima(write(content), SITES)
        except InputError:
            assert is_damaged, f"seed {seed} was refused"
            continue
        found = maxima.to_pandas().reindex_like(truth)
        # What is lost to damage has to be told.
        is_told = is_damaged and "left out" in maxima.attrs["reading"]
        assert ((found == truth) | (found.isna() & is_told)).all(axis=None), f"seed {seed}"
        assert maxima.count() == found.count().sum(), f"seed {seed}"


def test_a_stray_quote_does_not_swallow_padded_rows(write):
    text = 'year | site | rain \n2001 | A | 1.5 \n2002 | A |"2.5 \n2003 | A | 3.5 \n'
    with pytest.raises(InputError, match="quote is not closed"):
        read_maxima(write(text), SITES)


@pytest.mark.parametrize("kind", ["gzip", "parquet"])
def test_a_packed_file_that_is_cut_short_is_refused(kind, write):
    rows, _ = laid_out(np.random.default_rng(0), "wide")
    text = "\n".join(map(",".join, rows))
    whole = gzip.compress(text.encode())
    whole = whole if kind == "gzip" else pd.read_csv(io.StringIO(text)).to_parquet()
    assert read_series(write(whole), SITES).shape == (731, 3)
    for size in np.linspace(3, len(whole) - 1, 12).astype(int):
        with pytest.raises(InputError):
            read_maxima(write(whole[:size]), SITES)
