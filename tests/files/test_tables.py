import bz2
import gzip
import io
import lzma
import zipfile

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from bayes_nsbr import DataWarning, InputError, read_maxima

WIDE = "year,013816,B\n2001,1.5,-20\n2002,,1234.25\n2003,7,8\n"
SAVED = {
    "clean": WIDE,
    "byte-order mark": "\ufeff" + WIDE,
    "utf-16": WIDE.encode("utf-16"),
    "utf-16 unmarked": WIDE.encode("utf-16-be"),
    "utf-32": WIDE.encode("utf-32"),
    "old Mac line ends": WIDE.replace("\n", "\r"),
    "tabs": WIDE.replace(",", "\t"),
    "spaces": "year  013816 B\n2001 1.5   -20\n 2002 NA 1234.25\n2003 7 8\n",
    "decimal commas": "Year;013816;B\n2001;1,5;-20\n2002;n/a;1.234,25\n2003;7;8\n;;\n",
    "thousands": WIDE.replace("1234.25", '"1,234.25"').replace("-", "\N{MINUS SIGN}"),
    "sep line": "sep=|\n" + WIDE.replace(",", "|"),
    "title": "Rain, in mm\nDate:,2020-01-01\n\n" + WIDE.replace("\n2003", "\n\n# checked\n2003"),
    "units": WIDE.replace("B\n", "B\n,mm,mm\n"),
    "dashes for units": WIDE.replace("B\n", "B\n,-,-\n"),
    "trailing separator": WIDE.replace("\n", ",\n"),
    "descending": "year,013816,B\n2003,7,8\n2002,,1234.25\n2001,1.5,-20\n",
    "R row names": '"013816" "B"\n"2001" 1.5 -20\n"2002" NA 1234.25\n"2003" 7 8\n',
    "pandas index": ",year,013816,B\n0,2001,1.5,-20\n1,2002,,1234.25\n2,2003,7,8\n",
    "split years": WIDE.replace("2001", "2000/01")
    .replace("2002", "2001/02")
    .replace("2003", "2002/03"),
    "long": "Station ID,YEAR,rain\n013816,2001,1.5\nB,2001,-20\n"
    "B,2002,1234.25\n013816,2003,7\nB,2003,8\n",
    "row per site": "site,X2001,X2002,X2003\n013816,1.5,NA,7\nB,-20,1234.25,8\n",
    "dated events": "site,date,peak\n013816,2001-07-04,1.5\n013816,2003-01-09,7\nB,2001-08-30,-20\n"
    "B,2002-09-15,1234.25\nB,2003-06-01,8\n",
    "pandas pivot": WIDE.replace("year,013816,B", "site,013816,B\nyear,,"),
    "names above ids": "name,Highland Home,Basel\n" + WIDE,
    "gzip": gzip.compress(WIDE.encode(), mtime=0),
    "bzip2": bz2.compress(WIDE.encode()),
    "xz": lzma.compress(WIDE.encode()),
}
INLINE = {
    "long": "site,year,LAT,lng,elevation,rain\n013816,2001,31.5,-86.25,132,1.5\n013816,2003,,,,7\n"
    "B,2001,47.25,8.5,408,-20\nB,2002,47.25,8.5,408,1234.25\nB,2003,47.25,8.5,408,8\n",
    "rows": WIDE.replace(
        "B\n", "B\nLongitude,-86.25,8.5\nLatitude,31.5,47.25\nelevation,132,408\n"
    ),
    "row per site": "id,Latitude (deg),Longitude (deg),Elevation (m),2001,2002,2003\n"
    "013816,31°30'N,86.25 W,132,1.5,,7\nB,47.25,8.5°E,408,-20,1234.25,8\n",
}


def assert_is_the_sample(maxima):
    expected = xr.DataArray(
        [[1.5, -20], [np.nan, 1234.25], [7, 8]],
        dims=("time", "site"),
        coords={
            "time": [2001, 2002, 2003],
            "site": ["013816", "B"],
            "lon": ("site", [-86.25, 8.5]),
            "lat": ("site", [31.5, 47.25]),
            "elevation": ("site", [132.0, 408.0]),
        },
    )
    xr.testing.assert_equal(maxima, expected)
    assert maxima.attrs["block"] == "year"


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", SAVED)
def test_every_way_of_saving_gives_the_same_maxima(form, write, sites):
    assert_is_the_sample(read_maxima(write(SAVED[form]), sites))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", INLINE)
def test_coordinates_in_the_data_file(form, write):
    assert_is_the_sample(read_maxima(write(INLINE[form])))


def test_zip_of_one_table(write, sites):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        archive.writestr("rain.csv", WIDE)
    assert_is_the_sample(read_maxima(write(content.getvalue(), "rain.zip"), sites))


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (WIDE + "Total,8.5,1222.25\nSource: a survey\n", "summary"),
        (WIDE + "2004,NA,-\n", "Dropped 1 block with no values .2004"),
        (WIDE + "2003,7,8\n", "Exact repeats"),
        (WIDE.replace("013816", "13816"), "leading zeros"),
        (WIDE.replace("013816", "X013816"), "R's changes"),
        (WIDE.replace(",B", ",b"), "letter case"),
        (WIDE.replace("\n", ",checked\n"), "left out: 'checked'"),
    ],
)
def test_what_is_dropped_or_guessed_gives_one_warning(text, warning, write, sites):
    with pytest.warns(DataWarning, match=warning) as caught:
        assert_is_the_sample(read_maxima(write(text), sites))
    assert len(caught) == 1


def test_sites_are_matched_by_id_and_keep_the_order_of_the_data(write):
    sites = write(
        "lat,site,lon,elevation\n1,unused,2,3\n47.25,B,8.5,408\n31.5,013816,-86.25,132\n", "s"
    )
    maxima = read_maxima(write(WIDE), sites)
    assert_is_the_sample(maxima)
    assert "not in the data: unused" in maxima.attrs["reading"]


def test_words_that_look_special_can_be_ids_and_extras(write):
    sites = write("site,x,y,code,state\nNA,0,0,007,NA\ny,1,0,010,CO\n3,2,0,011,SD\n", "sites.csv")
    maxima = read_maxima(write("year,NA,y,3\n2001,1,2,3\n2002,4,5,6\n"), sites)
    assert list(maxima.site) == ["NA", "y", "3"]
    assert list(maxima.code) == ["007", "010", "011"]
    assert list(maxima.state) == ["NA", "CO", "SD"]


def test_sites_without_values_or_coordinates_are_dropped_by_name(write):
    sites = write("site,x,y\nA,0,0\nB,1,0\nC,,\n", "sites.csv")
    with pytest.warns(DataWarning, match=r"no value .*\(B\).*no coordinates \(C\)"):
        maxima = read_maxima(write("year,A,B,C\n2001,1,,3\n2002,4,,6\n"), sites)
    assert list(maxima.site) == ["A"]


def test_a_column_for_each_month(write):
    text = "site,x,y,year,Jan,Feb,Mar,Annual\nA,0,0,2001,1,2,3,3\nA,0,0,2002,4,5,6,6\n"
    maxima = read_maxima(write(text))
    assert maxima.values[:, 0].tolist() == [1, 2, 3, 4, 5, 6]
    assert maxima.time.dt.month.values.tolist() == [1, 2, 3, 1, 2, 3]
    assert maxima.attrs["block"] == "month"


@pytest.mark.filterwarnings("ignore::bayes_nsbr.DataWarning")
def test_numbered_rows_of_a_square_matrix_are_not_taken_for_sites(write):
    sites = write('"","x","y"\n"1",0,0\n"2",1,1\n', "sites.csv")
    maxima = read_maxima(write('"","V1","V2"\n"1",1,2\n"2",3,4\n'), sites)
    assert maxima.values.tolist() == [[1, 2], [3, 4]]


def test_matrix_without_times(write, sites):
    maxima = read_maxima(write("013816,B\n1,2\n3,4\n"), sites)
    assert maxima.values.tolist() == [[1, 2], [3, 4]]
    assert maxima.time.values.tolist() == [0, 1]


LONG = "site,year,x,y,kind,rain,wind\nA,2001,0,0,a,1,5\nA,2002,0,0,a,2,6\n"
TWO_KINDS = LONG + "A,2001,0,0,b,3,7\n"
CYRILLIC = "year,Москва,B\nx,0,1\ny,0,1\n2001,1,2\n".encode("cp1251")
PLACED = "year,A\nlon,{}\nlat,{}\n2001,{}\n2002,987\n"


@pytest.mark.parametrize(
    ("text", "message", "options", "first_site"),
    [
        (PLACED.format(0, 0, -9999), "--missing=-9999", {"missing": -9999}, [987]),
        (PLACED.format(0, 0, -9999), "--missing none", {"missing": []}, [-9999, 987]),
        (PLACED.format(0, 0, "T"), "line 4, column 'A': 'T'", {"missing": "T"}, [987]),
        (PLACED.format(0, 0, '"1,234"'), "1.234 or 1234", {"decimal": "."}, [1234, 987]),
        (PLACED.format(0, 0, 1.234).replace(",", ";"), "--decimal", {"decimal": ","}, [1234, 987]),
        (
            PLACED.format(40, -105, 1),
            "swapped.*--columns lon=lat",
            {"columns": {"lon": "lat", "lat": "lon"}},
            [1, 987],
        ),
        (
            PLACED.format(661, 233, 1),
            "planar.*--columns x=lon",
            {"columns": {"x": "lon", "y": "lat"}},
            [1, 987],
        ),
        (LONG, "'rain', 'wind'.*--variable", {"variable": "Wind"}, [5, 6]),
        (
            TWO_KINDS.replace("wind", "value"),
            "two values for 2001.*--select",
            {"select": {"kind": "b"}},
            [7],
        ),
        (CYRILLIC, "line 1.*--encoding", {"encoding": "cp1251"}, [1]),
    ],
)
@pytest.mark.filterwarnings("ignore::bayes_nsbr.DataWarning")
def test_the_option_that_a_refusal_names_settles_it(text, message, options, first_site, write):
    with pytest.raises(InputError, match=message):
        read_maxima(write(text))
    assert read_maxima(write(text), **options).values[:, 0].tolist() == first_site


def test_a_code_among_values_of_its_own_size_is_a_value(write):
    assert read_maxima(write(PLACED.format(0, 0, 999))).values[:, 0].tolist() == [999, 987]


def test_western_code_page_is_read_with_a_warning(write):
    with pytest.warns(DataWarning, match="cp1252.*--encoding"):
        maxima = read_maxima(
            write(PLACED.format(0, 0, 1).replace("A", "Zürich"), encoding="cp1252")
        )
    assert list(maxima.site) == ["Zürich"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("year,013816,B\n", "no rows of data"),
        ("just words\n", "data.csv"),
        (WIDE.replace(",B", ",C"), "do not match: data.csv has C.*It lists B"),
        (WIDE.replace(",B", ",013816"), "two columns for site 013816"),
        (WIDE.replace("2003,7,8", "2003,7"), "line 4 has 2 cells"),
        (WIDE.replace("1.5", "1,5"), "line 2 has 4 cells.*decimal comma"),
        (WIDE.replace("1.5", '"1.5'), "line 2: a quote is not closed"),
        (WIDE.replace("1.5", "inf"), "'inf' is not a number"),
        (WIDE.replace("1.5", "1e999"), "'1e999' is not"),
        (WIDE.replace("1.5", "(1.5)"), "negative or flagged"),
        (WIDE.replace("2002", "2OO2"), "line 3, column 'year'"),
        (WIDE.replace("2002", "2001"), "Site B has two values for 2001"),
        ("site,time,v\nB,one,T\nB,two,2\nB,three,3\n", "line 2, column 'v': 'T'"),
        ("1.5,2.5\n3.5,4.5\n", "Add a header row"),
        ("site,year,lon,lat,v\nB,2001,1,2,3\nB,2002,1.5,2,4\n", "line 3.*B is at 1.5"),
        (gzip.compress(WIDE.encode(), mtime=0)[:-12], "Is it complete"),
        (b"\xd0\xcf\x11\xe0....", "Save it as .xlsx"),
        (bytes(range(256)), "not CSV"),
    ],
)
def test_bad_files_are_refused_with_the_place_and_cause(text, message, write, sites):
    with pytest.raises(InputError, match=message):
        read_maxima(write(text), sites)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sheet": "a"}, "--sheet.*does not apply"),
        ({"variable": "a"}, "--variable.*does not apply"),
        ({"completeness": 0.5}, "--completeness.*does not apply"),
        ({"completeness": 90}, "from 0 to 1"),
        ({"columns": {"site": "gauge"}}, "no such column"),
        ({"columns": {"longitude": "a"}}, "not known"),
        ({"block": "month"}, "needs dates"),
        ({"block": "fortnight"}, "not known"),
        ({"encoding": "klingon"}, "not an encoding"),
    ],
)
def test_no_option_is_ignored(options, message, write, sites):
    with pytest.raises(InputError, match=message):
        read_maxima(write(WIDE), sites, **options)


def test_missing_file_and_missing_coordinates(write, tmp_path):
    with pytest.raises(InputError, match="does not exist"):
        read_maxima(tmp_path / "absent.csv")
    with pytest.raises(InputError, match="--sites"):
        read_maxima(write(WIDE))


@given(
    ids=st.lists(
        st.sampled_from(["007", "7", "1e3", "1.50", "NA", "Bé 2", "C,1", "D;2", 'E"3', "東京"]),
        min_size=2,
        max_size=4,
        unique=True,
    ),
    seed=st.integers(0, 99),
    long=st.booleans(),
    marks=st.sampled_from([(",", "."), (";", ","), ("\t", "."), ("\t", ","), (";", ".")]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    gap=st.sampled_from(["", "NA", "NaN", "-"]),
)
def test_what_pandas_writes_is_read_back_exactly(
    ids, seed, long, marks, encoding, gap, tmp_path_factory
):
    random = np.random.default_rng(seed)
    values = random.normal(size=(5, len(ids))) * 10.0 ** random.integers(-6, 7)
    values[random.integers(5), 0] = np.nan
    frame = pd.DataFrame(values, pd.RangeIndex(1990, 1995, name="year"), pd.Index(ids, name="site"))
    places = pd.DataFrame(random.normal(size=(len(ids), 2)), frame.columns, ["x", "y"])
    folder = tmp_path_factory.mktemp("tables")
    style = {"sep": marks[0], "decimal": marks[1], "encoding": encoding, "na_rep": gap}
    (frame.unstack().rename("rain") if long else frame).to_csv(folder / "data.csv", **style)
    places[::-1].to_csv(folder / "sites.csv", **style)
    maxima = read_maxima(folder / "data.csv", folder / "sites.csv")
    assert list(maxima.site) == ids
    np.testing.assert_array_equal(maxima, values)
    np.testing.assert_array_equal(maxima.x, places.x)


@pytest.mark.filterwarnings("ignore::bayes_nsbr.DataWarning")
def test_damaged_text_is_read_or_refused_and_never_crashes(write, sites):
    random = np.random.default_rng(0)
    samples = [text for text in (SAVED | INLINE).values() if isinstance(text, str)]
    outcomes = set()
    for _ in range(300):
        text = list(random.choice(samples))
        for at in random.integers(len(text), size=random.integers(1, 4)):
            text[at] = random.choice([*',;\n"-./ 09x#', ""])
        try:
            outcomes.add(read_maxima(write("".join(text)), sites).dims)
        except InputError:
            outcomes.add("refused")
    assert outcomes == {("time", "site"), "refused"}
