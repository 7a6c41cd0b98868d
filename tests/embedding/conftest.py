import pytest

from rqagpu import embedding


@pytest.fixture(scope="module")
def grid():
    return embedding.model_grid()
