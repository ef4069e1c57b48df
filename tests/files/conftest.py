import pytest


@pytest.fixture
def write(tmp_path):
    """Save text or bytes as a file, and give its path."""

    def save(content, name="data.csv", encoding="utf-8"):
        path = tmp_path / name
        path.write_bytes(content.encode(encoding) if isinstance(content, str) else content)
        return path

    return save


@pytest.fixture
def sites(write):
    return write("site,lon,lat,elevation\n013816,-86.25,31.5,132\nB,8.5,47.25,408\n", "sites.csv")
