import pytest


@pytest.fixture(scope="session")
def store(full_store):
    return full_store
