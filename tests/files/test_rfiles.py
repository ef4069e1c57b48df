import numpy as np
import pandas as pd
import pytest
import rdata

from bayes_nsbr import InputError, read_maxima

S = pd.DataFrame({"x1": [80.0, 81, 82], "x2": [27.0, 28, 29]})


@pytest.fixture
def save(tmp_path):
    def to_file(objects):
        rdata.write_rda(tmp_path / "data.RData", objects)
        return tmp_path / "data.RData"

    return to_file


@pytest.mark.parametrize("n_times", [3, 5])
@pytest.mark.parametrize("sites", [S, S.to_numpy()])
def test_the_authors_layout_has_a_row_for_each_site(n_times, sites, save):
    z = np.arange(1.0, 3 * n_times + 1).reshape(3, n_times)
    path = save({"S": sites, "Z.max": z, "elev": np.array([1.0, 2, 3]), "other": z + 1})
    maxima = read_maxima(path)
    np.testing.assert_array_equal(maxima, z.T)
    assert maxima.x.values.tolist() == [80, 81, 82]
    assert maxima.elev.values.tolist() == [1, 2, 3]
    assert read_maxima(path, columns={"lon": "x", "lat": "y"}).lat.max() == 29


def test_a_long_data_frame(save, sites):
    frame = pd.DataFrame({"site": ["B", "B"], "year": [2001.0, 2002], "a": [1.0, 2], "b": [3.0, 4]})
    frame = frame.astype({"site": "string[python]"})
    maxima = read_maxima(save({"rain": frame}), sites, variable="b")
    assert maxima.values.tolist() == [[3], [4]]


def test_a_column_of_class_date(write, sites):
    converter = rdata.conversion.to_r.ConverterFromPythonToR
    frame = pd.DataFrame({"date": [11323.0, 11354], "B": [1.0, 2]})
    data = converter().convert_to_r_data({"rain": frame}, file_type="rda")
    column = data.object.value[0].value[0]
    column.attributes = converter().convert_to_r_attributes({"class": np.array(["Date"])})
    column.info.attributes = column.info.object = True
    maxima = read_maxima(write(rdata.unparser.unparse_data(data, file_type="rda")), sites)
    np.testing.assert_array_equal(maxima.time, pd.to_datetime(["2001-01-01", "2001-02-01"]))


def test_refusals(save, write):
    z = np.ones((4, 5))
    with pytest.raises(InputError, match=r"4 x 5 .* 3 rows"):
        read_maxima(save({"S": S, "Z.max": z}))
    with pytest.raises(InputError, match=r"a, b\..*--variable"):
        read_maxima(save({"S": S, "a": z, "b": z}))
    with pytest.raises(InputError, match="cannot be read as R data"):
        read_maxima(write(b"RDX3\nX\n\0\0\0\3"))
