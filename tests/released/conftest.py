import tarfile

import pytest

from tests.released.record import HERE


@pytest.fixture
def released(tmp_path):
    """A folder with the synthetic store that the release wrote, and the tables that it exported."""
    with tarfile.open(HERE / "format-1.tar.xz") as archive:
        archive.extractall(tmp_path / "released", filter="data")
    return tmp_path / "released"


@pytest.fixture
def store(released):
    return released / "released.zarr"
