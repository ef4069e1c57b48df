import gzip
import zipfile

import h5netcdf
import pytest

from bayes_nsbr import InputError, read_maxima
from bayes_nsbr._files import limits


def test_a_huge_table_is_refused_unread(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as sparse:
        sparse.truncate(limits.UNPACKED_BYTES + 1)
    with pytest.raises(InputError, match="over 2,000,000,000 bytes"):
        read_maxima(tmp_path / "huge.csv")


def test_packed_files_count_by_their_unpacked_size(write, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "UNPACKED_BYTES", 10_000)
    with zipfile.ZipFile(tmp_path / "a.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("[Content_Types].xml", " " * 20_000)
    for path in (tmp_path / "a.xlsx", write(gzip.compress(b"1,2\n" * 5000))):
        with pytest.raises(InputError, match="too large"):
            read_maxima(path)


@pytest.mark.parametrize(
    ("shape", "what"), [((10**6, 1000, 1000), "values"), ((2, 3000, 3000), "grid cells")]
)
def test_a_huge_grid_is_refused_from_its_header(shape, what, tmp_path):
    with h5netcdf.File(tmp_path / "huge.nc", "w") as file:
        file.dimensions = dict(zip(("time", "lat", "lon"), shape, strict=True))
        file.create_variable("tas", ("time", "lat", "lon"), "f4", chunks=(1, 100, 100))
        for name, size in zip(("lat", "lon"), shape[1:], strict=True):
            file.create_variable(name, (name,), "f8", data=range(size))
    with pytest.raises(InputError, match=f"too large.*{what}"):
        read_maxima(tmp_path / "huge.nc")


def test_a_long_table_that_would_spread_too_far(write):
    rows = "".join(f"s{i},{i},{i},0,1\n" for i in range(16_000))
    with pytest.raises(InputError, match="combinations of time and site"):
        read_maxima(write("site,time,x,y,value\n" + rows))
