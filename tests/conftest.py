import gc
import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from tests.engine.cuda.fixtures import cuda, emulated_cuda, plant  # noqa: F401
from tests.report.fixtures import full_store, undrawn  # noqa: F401

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_configure(config):
    # Each of pytest's workers has one core, on which idle BLAS threads would spin.
    if getattr(config.option, "numprocesses", None):
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
        os.environ.setdefault("OMP_NUM_THREADS", "1")


def pytest_collection_finish():
    # Or the libraries and the tests themselves are searched for garbage again and again.
    gc.freeze()
    gc.set_threshold(20_000, 10, 50)


@pytest.fixture(scope="session")
def data():
    """The folder of public recordings, which is not part of the repository."""
    default = Path(__file__).resolve().parents[2] / "shared" / "data"
    folder = Path(os.environ.get("RQAGPU_TEST_DATA", default))
    if not (folder / "nights").is_dir():
        pytest.skip("the public recordings are absent; set RQAGPU_TEST_DATA to their folder")
    return folder


@pytest.fixture(scope="session", autouse=True)
def _no_flushing():
    """No test cuts the power, and waiting for the disk would take most of their time."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(os, "fsync", lambda _: None)
        yield


@pytest.fixture(scope="session", autouse=True)
def cache(tmp_path_factory):
    """Where the model's signals are kept, in place of the user's own cache."""
    folder = tmp_path_factory.mktemp("cache")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("RQAGPU_CACHE", str(folder))
        yield folder
