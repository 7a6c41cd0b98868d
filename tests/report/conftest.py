import shutil

import pytest


@pytest.fixture(scope="session")
def store(full_store):
    return full_store


@pytest.fixture(scope="session")
def folder(full_store):
    return full_store.parent


@pytest.fixture
def own_store(store, tmp_path):
    return shutil.copytree(store, tmp_path / "own.zarr")
