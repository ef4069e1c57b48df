"""Layouts that weather and river services use, on invented values."""

import re
import shlex
import warnings

import numpy as np
import pandas as pd
import pytest

from bayes_nsbr import DataWarning, InputError, read_maxima, read_series
from bayes_nsbr._cli.main import main

pytestmark = pytest.mark.filterwarnings("error::bayes_nsbr.DataWarning")
IDS = ["101", "102", "103"]
SITES = pd.DataFrame({"site": IDS, "lon": [8.1, 8.6, 9.0], "lat": [50.1, 50.4, 50.2]})
DAYS = pd.date_range("2003-01-01", "2004-12-31", name="date")
WIDE = pd.DataFrame(np.random.default_rng(0).gamma(0.3, 9, (731, 3)).round(1), DAYS, IDS)
LONG = WIDE.melt(var_name="site", value_name="rain", ignore_index=False).reset_index()
PARTS = LONG.assign(year=LONG.date.dt.year, month=LONG.date.dt.month, day=LONG.date.dt.day)
MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split()  # noqa: SIM905


def assert_read(path, sites=SITES, **options):
    """Both readers give the days of WIDE."""
    maxima = read_maxima(path, sites, **options)
    np.testing.assert_array_equal(maxima, WIDE.resample("YS").max())
    np.testing.assert_array_equal(read_series(path, sites, **options), WIDE)
    return maxima


def across(rows, part, heading, table=PARTS):
    grid = table.pivot(index=rows, columns=part, values="rain")
    return grid.rename(columns=heading).reset_index()


@pytest.mark.parametrize("padding", ["", "-9999", "0"])
@pytest.mark.parametrize(
    ("rows", "part", "heading"),
    [
        (["site", "year", "month"], "day", str),
        (["site", "year", "month"], "day", "D{:02}".format),
        (["site", "first"], "day", "Chuva{:02}".format),
        (["site", "year", "day"], "month", lambda month: MONTHS[month - 1]),
        (["site", "year", "day"], "month", str),
        (["site", "month", "day"], "year", str),
        (["site", "year"], "doy", str),
    ],
)
def test_a_part_of_the_date_runs_across(rows, part, heading, padding, write):
    table = PARTS.assign(first=LONG.date.dt.strftime("%Y-%m"), doy=LONG.date.dt.day_of_year)
    grid = across(rows, part, heading, table).rename(columns={"first": "date"})
    grid["Total"] = np.arange(len(grid)) + 500
    assert_read(write(grid.to_csv(index=False, na_rep=padding)))


@pytest.mark.parametrize(
    "names",
    [
        "Jan Feb Mär Apr Mai Jun Jul Aug Sep Okt Nov Dez",
        "janv. févr. mars avr. mai juin juil. août sept. oct. nov. déc.",
        "ENE FEB MAR ABR MAY JUN JUL AGO SEP OCT NOV DIC",
        "J F M A M J J A S O N D",
    ],
)
def test_a_yearbook_for_each_site_in_other_languages(names, write, tmp_path):
    grid = across(["site", "year", "day"], "month", lambda month: names.split()[month - 1])
    for site in IDS:
        write(grid[grid.site == site].drop(columns="site").to_csv(index=False), f"{site}.csv")
    assert_read(tmp_path)


def test_hours_across_and_a_flag_for_each_day():
    hours = pd.date_range("2003-01-01", periods=8760, freq="h")
    values = np.random.default_rng(0).normal(size=8760).round(1)
    grid = pd.DataFrame(values.reshape(-1, 24), columns=[f"{h:02}:00" for h in range(24)])
    series = read_series(grid.assign(site="101", date=hours[::24]), SITES)
    np.testing.assert_array_equal(series.values.ravel(), values)
    sparse = grid.iloc[:, ::6].assign(site="101", date=hours[::24])
    np.testing.assert_array_equal(read_series(sparse, SITES).values.ravel(), values[::6])
    np.testing.assert_array_equal(read_series(sparse, SITES, variable="12:00").T[0], values[12::24])
    grid = across(["site", "year", "month"], "day", "value{}".format)
    grid = grid.assign(**{f"flag{day}": "" for day in range(1, 32)})
    grid.loc[0, "flag9"] = "suspect"
    with pytest.warns(DataWarning, match="Masked 1 value"):
        assert np.argwhere(read_series(grid, SITES).isnull().values).tolist() == [[8, 0]]


def test_doubtful_grids_are_not_guessed():
    grid = across(["site", "year", "month"], "day", str)
    with pytest.raises(InputError, match="no column '1'"):
        read_maxima(grid, SITES, variable="1")
    both = [across(["site", "year", "month"], "day", f"{name}{{}}".format) for name in ("rr", "tx")]
    with pytest.raises(InputError, match="several columns of numbers: 'rr', 'tx'"):
        read_maxima(both[0].merge(both[1]), SITES)
    assert_read(both[0].merge(both[1]), variable="tx")
    with pytest.raises(InputError, match="Call those columns year and month"):
        read_maxima(grid.rename(columns={"month": "kuu"}), SITES)
    grid.loc[1, "31"] = 4.5
    with pytest.raises(InputError, match="does not exist"):
        read_maxima(grid, SITES)
    # Twelve sites with numbers for ids are no months.
    table = pd.DataFrame(np.eye(12), range(2001, 2013), range(1, 13)).rename_axis("year")
    places = pd.DataFrame({"site": range(1, 13), "x": range(12), "y": 0})
    assert read_maxima(table, places).shape == (12, 12)


@pytest.mark.parametrize(
    ("heading", "first", "layout", "is_guess"),
    [
        ("water_year", 10, "across", False),
        ("water_year", 10, "down", False),
        ("water_year", 10, "wide", False),
        ("water_year", 10, "from January", True),
        ("hydrological year", 11, "down", False),
        ("year", 7, "across", True),
        ("year", 7, "spans", False),
    ],
)
def test_months_of_a_year_that_starts_in_another_month(heading, first, layout, is_guess):
    months = pd.date_range(f"2000-{first}", periods=36, freq="MS")
    year = months.year + (months.month >= first)
    labels = [f"{y - 1}/{y % 100:02}" for y in year] if layout == "spans" else year
    table = pd.DataFrame({heading: labels, "month": months.month, "rain": np.arange(36.0)})
    if layout == "wide":
        table = table.rename(columns={"rain": "101"})
    elif layout == "down":
        table["site"] = "101"
    else:
        order = MONTHS if layout == "from January" else np.roll(MONTHS, 1 - first)
        table = across([heading], "month", lambda month: MONTHS[month - 1], table)
        table = table[[heading, *order]].assign(site="101")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        maxima = read_maxima(table, SITES)
    assert len(caught) == is_guess
    np.testing.assert_array_equal(maxima.time, months)
    np.testing.assert_array_equal(maxima.values.ravel(), np.arange(36))


def test_a_column_of_water_years_may_be_asked_for_water_years():
    table = pd.DataFrame({"water_year": [2001, 2002], "101": [4, 5]})
    assert read_maxima(table, SITES, block="water-year").attrs["months"] == "oct-sep"


def ghcn(layout, presumed, total):
    """One station's rain, of which the first `presumed` days are flagged P, and an MDPR."""
    cells = [(day, "PRCP", int(10 * rain), " ") for day, rain in WIDE["101"].items()]
    cells[:presumed] = [(day, "PRCP", 0, "P") for day in DAYS[:presumed]]
    cells += [(DAYS[500], "MDPR", total, " "), (DAYS[500], "DAPR", 2, " ")] * bool(total)
    site = "USC00000001"
    if layout == "by station":
        return "".join(f"{site},{d:%Y%m%d},{e},{v},{m.strip()},,0,\n" for d, e, v, m in cells)
    if layout == "export":
        rows = [f'{site},{d:%F},{v},"{m.strip()},,0",,' for d, _, v, m in cells[:731]]
        rows[500] = f"{site},{DAYS[500]:%F},,,{total},2" if total else rows[500]
        return "\n".join(["STATION,DATE,PRCP,PRCP_ATTRIBUTES,MDPR,DAPR", *rows])
    lines = {}
    for day, element, value, mark in cells:
        month = lines.setdefault(f"{site}{day:%Y%m}{element}", ["-9999   "] * 31)
        month[day.day - 1] = f"{value:5}{mark} 0"
    return "".join(f"{start}{''.join(days)}\n" for start, days in lines.items())


@pytest.mark.parametrize("layout", ["by station", "export", "dly"])
def test_ghcn_presumed_zeros_and_multi_day_totals(layout, write):
    place = pd.DataFrame({"site": ["USC00000001"], "lon": [-105], "lat": [39]})
    path = write(ghcn(layout, 334, 0))
    with pytest.warns(DataWarning, match="Masked 334 values .* presumed zero"):
        assert read_maxima(path, place, variable="PRCP").time.values.tolist() == [2004]
    assert len(read_maxima(path, place, variable="PRCP", flagged="keep")) == 2
    with pytest.warns(DataWarning, match=r"1 multi-day total \(MDPR\).*2500 \(USC00000001"):
        assert read_maxima(write(ghcn(layout, 0, 2500)), place, variable="PRCP").max() < 2500


def served():
    table = LONG.merge(SITES)
    columns = {"x": table.lon, "y": table.lat, "id": [f"9f{i}" for i in table.index]}
    columns |= {"monitoring_location_id": "USGS-" + table.site, "parameter_code": "00060"}
    return pd.DataFrame(
        columns | {"time": table.date, "value": table.rain, "unit_of_measure": "ft^3/s"}
    )


def test_the_usgs_api_has_degrees_and_units(write):
    maxima = assert_read(write(served().to_csv(index=False)), None)
    assert (maxima.lon.values.tolist(), maxima.attrs["units"]) == (list(SITES.lon), "ft3/s")
    assert "lon" in read_maxima(served(), columns={"lon": "x", "lat": "y"}).coords
    assert "x" in read_maxima(served(), columns={"x": "x", "y": "y"}).coords
    planar = read_maxima(served().rename(columns={"monitoring_location_id": "site"}))
    assert "x" in planar.coords and "--columns lon=x" in planar.attrs["reading"]


def test_the_usgs_api_has_peaks_by_water_year():
    peaks = served().iloc[[50, 320]].assign(water_year=[2003, 2004], year=2003, peak_since="")
    both = pd.concat([peaks, peaks.assign(parameter_code="00065", unit_of_measure="ft")])
    with pytest.raises(InputError, match=r"several units.*--select unit_of_measure=ft\^3/s"):
        read_maxima(both)
    maxima = read_maxima(both, select={"unit_of_measure": "ft^3/s"}, block="water-year")
    assert (maxima.time.values.tolist(), maxima.attrs["months"]) == ([2003, 2004], "oct-sep")


@pytest.mark.parametrize(
    "dates",
    [
        ["04 Apr 2001", "29 Nov 2001", "26 Dec 2002", "01 Oct 2004", "27 Oct 2004"],
        [
            *("2001-04-04 10:00:00Z", "2001-11-29 00:00:00Z", "2002-12-26 03:15:00Z"),
            *("2004-10-01 08:45:00Z", "2004-10-01 09:15:00Z"),
        ],
    ],
)
def test_sections_of_annual_maxima(dates, write, tmp_path):
    rows = "".join(f"{date},  {i + 40}.500, -9999.000\r\n" for i, date in enumerate(dates))
    for site, rejected in zip(IDS, ["2002,2002", "2000,2001", ""], strict=True):
        head = f"[STATION NUMBER]\n{site}\n[END]\n[AM Details]\nYear Type,Water Year,Oct\n[End]\n"
        write(f"{head}[AM Rejected]\n{rejected}\n[END]\n[AM Values]\n{rows}[END]\n", f"n{site}.AM")
    write("[FILE FORMAT]\n", "n101.CD3")
    with pytest.warns(DataWarning, match="Masked 3 values"):
        maxima = read_maxima(tmp_path, SITES, block="water-year")
    assert maxima.time.values.tolist() == [2001, 2002, 2003, 2004, 2005]
    assert maxima.sel(site="103").values.tolist() == [40.5, 41.5, 42.5, 43.5, 44.5]
    assert np.argwhere(maxima.isnull().values).tolist() == [[0, 1], [1, 1], [2, 0]]


SWEDISH = """Stationsnamn;Stationsnummer;Stationsnät;Mäthöjd (meter över marken)
Plats;{site};Nätet;2.0

Parameternamn;Beskrivning;Enhet
Nederbördsmängd;summa 1 dygn, 1 gång/dygn, kl 06;mm

Tidsperiod (fr.o.m);Tidsperiod (t.o.m);Höjd (meter);Latitud (decimalgrader);Longitud (decimalgrader)
2003-01-01 00:00:00;2004-12-31 23:59:59;10.0;{lat};{lon}

"""
GLOBAL = """# Title:   STATION DATA FILE
# Field delimiter:       ;
# missing values are indicated by -999.000
# GRDC-No.:              {site}
# River:                 SOME RIVER
# Station:               SOME TOWN
# Latitude (DD):       {lat}
# Longitude (DD):      {lon}
# Altitude (m ASL):      -999.00
# Next downstream station:      103
# Unit of measure:                   mm
#     YYYY-MM-DD - Date
# DATA
"""
ONE_SITE = {
    "notes beside": (
        SWEDISH + "Datum;Tid (UTC);Regn;Kvalitet;;Tidsutsnitt:",
        "{0:%F};06:00:00;{1};G",
        ";;Kvalitetskontrollerade data; 3 månader",
    ),
    "three dates": (
        SWEDISH + "Från Datum Tid (UTC);Till Datum Tid (UTC);Representativt dygn;Regn;Kvalitet;;",
        "{0:%F} 06:00:01;{0:%F} 23:00:00;{0:%F};{1};G",
        ";;Data från arkivet",
    ),
    "comments": (
        GLOBAL + "YYYY-MM-DD;hh:mm; Value\n2002-12-31;--:--; -999.000",
        "{:%F};--:--; {}",
        "",
    ),
    "two cells": (
        '"Station Name","A, B"\n"Latitude","{lat}"\n"Longitude","{lon}"\n"Station ID","{site}"\n'
        '"Units","mm"\n\n"Date/Time","Year","Total Rain","Total Rain Flag"',
        "{0:%F},{0:%Y},{1},",
        "",
    ),
    "one line": (
        "Gauge no = {site}, Lat = {lat} N, Lon = {lon} E, Unit = mm\ndate,rain",
        "{:%F},{}",
        "",
    ),
}


@pytest.mark.parametrize("layout", ONE_SITE)
@pytest.mark.parametrize("sites", [None, SITES], ids=["alone", "listed"])
def test_a_site_is_described_above_its_table(layout, sites, write, tmp_path):
    head, row, note = ONE_SITE[layout]
    for i, place in SITES.iterrows():
        rows = [row.format(*item) for item in WIDE[place.site].items()]
        rows[1] += note
        path = write("\n".join([head.format(**place), *rows]), f"download{i}.txt")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*Dropped 1 year")  # That of the declared gap.
        maxima = read_maxima(tmp_path, sites)
        assert read_maxima(path, sites).site.values.tolist() == ["103"]
    np.testing.assert_array_equal(maxima, WIDE.resample("YS").max())
    np.testing.assert_array_equal(read_series(tmp_path, sites)[-731:], WIDE)
    assert (maxima.site.values.tolist(), maxima.lat.values.tolist()) == (IDS, list(SITES.lat))
    assert maxima.attrs["units"] == "mm" and "elevation" not in maxima.coords


@pytest.mark.parametrize("rule", ["----------- ------------- --------- --------- ------ ---\n", ""])
@pytest.mark.parametrize("names", [["Eins", "Bad Zwei", "Drei am See"], ["A, B", "C 2 D", "Ef Gh"]])
def test_sites_in_columns_of_fixed_width(rule, names, write):
    rows = [
        f"{place.site:>11} {40 * i:14} {place.lat:11.4f} {place.lon:9.4f} {names[i]:30} Nord Land"
        for i, place in SITES.iterrows()
    ]
    head = "Stations_id Stationshoehe geoBreite geoLaenge Stationsname Bundesland\n"
    maxima = assert_read(
        LONG, write(head + rule + "\n".join(rows).replace("d L", "d-L") + "\n\x1a")
    )
    assert maxima.stationsname.values.tolist() == names
    assert maxima.lon.values.tolist() == list(SITES.lon)


def test_blank_cells_of_fixed_width_are_gaps_but_ragged_rows_are_refused(write):
    maxima = read_maxima(write("year   101   102\n2001   1.5  12.5\n2002         3.5\n"), SITES)
    np.testing.assert_array_equal(maxima, [[1.5, 12.5], [np.nan, 3.5]])
    with pytest.raises(InputError, match="line 3 has 2 cells"):
        read_maxima(write("year 101 102\n2001 1.5 2.5\n2002 3.5\n"), SITES)


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_the_chosen_columns_hold_for_every_page(suffix, tmp_path):
    table = LONG.merge(SITES).set_axis(["WHEN", "WHO", "rain", "x", "y"], axis=1)
    for page, start in enumerate((0, 1000, 2000)):
        getattr(table[start : start + 1000], f"to_{suffix}")(tmp_path / f"{page}", index=False)
    assert_read(tmp_path, None, columns={"time": "WHEN", "site": "WHO"})


@pytest.mark.parametrize(
    "heading", ["Agency gauge number", "NUM_POSTE", "Bureau station number", "cod_estacion"]
)
def test_a_heading_that_names_a_station(heading):
    table = LONG.merge(SITES).rename(columns={"site": heading}).assign(period=1)
    assert assert_read(table, None).site.values.tolist() == IDS


@pytest.mark.parametrize(
    "listing",
    [
        ",Station,lat,lon\n101,Upper,50.1,8.1\n102,,50.4,8.6\n103,Lower,50.2,9\n",
        "name,elev,key,lat,lon\nLow,101,103,50.2,9\nUp,102,101,50.1,8.1\nMid,103,102,50.4,8.6\n",
        "lat,lon,key\n50.2,9,103\n50.1,8.1,101\n50.4,8.6,102\n",
    ],
)
@pytest.mark.parametrize("data", ["long", "wide", "unknown heading"])
def test_the_column_that_has_the_other_files_ids(listing, data, write):
    other = "key" if "key" in listing else "pluvio"
    table = {"long": LONG, "wide": WIDE}.get(data, LONG.rename(columns={"site": other}))
    maxima = assert_read(write(table.to_csv(index=data == "wide")), write(listing, "sites.csv"))
    assert maxima.lon.values.tolist() == list(SITES.lon)


def test_ids_beside_names_and_beside_values_that_look_like_ids():
    assert_read(LONG.assign(name="Town " + LONG.site).rename(columns={"site": "wigos"}))
    places = pd.DataFrame({"site": range(1, 200), "x": range(199), "y": 0})
    table = pd.DataFrame({"year": [2001, 2002] * 2, "rain": [7, 9, 8, 30], "who": [1, 1, 2, 2]})
    assert read_maxima(table, places).values.tolist() == [[7, 8], [9, 30]]


def test_flags_of_the_french_and_the_canadian_service():
    codes = np.where(LONG.index == 5, 2, 1)
    french = LONG.set_axis(["AAAAMMJJ", "NUM_POSTE", "RR"], axis=1).assign(QRR=codes)
    canadian = LONG.rename(columns={"rain": "TOTAL_RAIN"})
    canadian["TOTAL_RAIN_FLAG"] = np.where(codes == 2, "A", "")
    for table in (french, canadian):
        with pytest.warns(DataWarning, match="Masked 1 value"):
            assert np.argwhere(read_series(table, SITES).isnull().values).tolist() == [[5, 0]]


@pytest.mark.parametrize("name", ["", "*.csv", "*", "10[123].csv", "**/1*.csv", "from a shell"])
def test_patterns_and_litter(name, tmp_path):
    folder = tmp_path / "rain [mm]"
    folder.mkdir()
    for site in IDS:
        WIDE[site].rename("rain").to_csv(folder / f"{site}.csv")
    for litter in ("Icon\r", "._101.csv", "Thumbs.db"):
        (folder / litter).write_bytes(b"")
    assert_read(sorted(folder.glob("[!.]*")) if name == "from a shell" else folder / name)
    with pytest.raises(InputError, match="does not exist"):
        read_maxima(folder / "*.txt", SITES)


def test_parquet(tmp_path):
    SITES.assign(tags=[[1], [], [2]]).to_parquet(tmp_path / "sites.parquet")
    WIDE.to_parquet(tmp_path / "wide.parquet")
    LONG.astype({"site": "category"}).to_parquet(tmp_path / "long", compression="zstd")
    LONG.to_parquet(tmp_path / "parts", partition_cols=["site"])
    (tmp_path / "parts" / "_SUCCESS").touch()
    for name in ("wide.parquet", "long", "parts"):
        assert_read(tmp_path / name, tmp_path / "sites.parquet")
    (tmp_path / "long").write_bytes((tmp_path / "long").read_bytes()[:-40])
    with pytest.raises(InputError, match="not a readable Parquet"):
        read_maxima(tmp_path / "long", SITES)


@pytest.mark.parametrize(
    "table",
    [
        LONG.assign(rain=LONG.rain.mask(LONG.rain.between(0.1, 2), -1)),
        LONG.assign(rain=LONG.rain.astype(object).mask(LONG.rain.between(0.1, 2), "T")),
        pd.concat([LONG.assign(sensor="new"), LONG.assign(sensor="old", rain=LONG.rain / 2)]),
        pd.concat([LONG.assign(unit="mm"), LONG.assign(unit="in", rain=LONG.rain / 25.4)]),
        LONG.assign(snow=LONG.rain / 2),
        LONG.mask(
            (LONG.rain == 0).to_frame("rain").reindex(columns=LONG.columns, fill_value=False)
        ),
        LONG.assign(rain=-LONG.rain)[LONG.date.dt.day > 4],
    ],
    ids=["-1", "T", "two sensors", "two units", "two variables", "blank when dry", "incomplete"],
)
def test_the_first_flag_that_a_refusal_offers_works(table, write, capsys):
    path, sites = write(table.to_csv(index=False)), write(SITES.to_csv(index=False), "sites.csv")
    command = ["check", str(path), "--sites", str(sites)]
    assert main(command) == 2
    message = " ".join(capsys.readouterr().err.split())
    advice = re.search(r"\((--\w+[ =][^)]+)\)", message)[1]
    assert main([*command, *shlex.split(advice)]) == 0
