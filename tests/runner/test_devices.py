"""The runner's part in using GPUs, on the emulated device."""

import importlib.machinery
import inspect
import sys
import threading
import types
from dataclasses import replace

import distributed
import pytest
import xarray as xr

from rqagpu.analyses import available
from rqagpu.engine import selfcheck
from rqagpu.engine.backends import choose_backend
from rqagpu.errors import BackendError
from rqagpu.readers import channels
from rqagpu.runner import cluster
from tests.cuda.fixtures import emulated_cuda  # noqa: F401
from tests.runner.helpers import load, run, write_edf


@pytest.fixture
def short(tmp_path):
    for seed, name in enumerate("abc"):
        write_edf(tmp_path / "short" / f"{name}.edf", 3, seed=seed)
    return tmp_path / "short"


@pytest.mark.usefixtures("emulated_cuda")
def test_the_next_recording_is_read_while_the_device_works(monkeypatch, short, store, tmp_path):
    wanted = run(short, tmp_path / "host.zarr").recurrence.load()
    recurrence, read_signal = available()["recurrence"], channels.read_signal
    reads, both_read, uploads = [], threading.Event(), []

    def read(header, index):
        reads.append(read_signal(header, index))
        if len(reads) == 4:
            both_read.set()
        return reads[-1]

    def compute(channel):
        assert both_read.wait(60)
        return recurrence.compute(channel)

    kind = type(choose_backend("cuda"))
    upload = kind.upload
    monkeypatch.setattr(selfcheck, "verify", lambda backend: None)
    monkeypatch.setattr(
        kind, "upload", lambda self, array: uploads.append(array) or upload(self, array)
    )
    monkeypatch.setattr(channels, "read_signal", read)
    monkeypatch.setitem(available(), "recurrence", replace(recurrence, compute=compute))
    found = run(short, store, backend="cuda", analyses="recurrence,markers")
    assert list(found.backend.values) == ["cuda"] * 3
    xr.testing.assert_allclose(found.recurrence, wanted, atol=0.1)
    assert [sum(array is one.samples for array in uploads) for one in reads] == [1] * 6


@pytest.mark.usefixtures("emulated_cuda")
def test_a_device_that_fails_its_check_stops_the_run(monkeypatch, short, store, read):
    def verify(backend):
        raise BackendError("It disagrees with NumPy.")

    monkeypatch.setattr(selfcheck, "verify", verify)
    with pytest.raises(BackendError, match="disagrees"):
        run(short, store, backend="cuda")
    assert not read
    assert (load(store).status == "pending").all()


class Asked(Exception):
    """Stands in for starting a cluster, and holds the keywords."""


def keywords_for(monkeypatch, *, dask_cuda):
    def start(name):
        def refuse(**keywords):
            raise Asked(name, keywords)

        return refuse

    module = types.ModuleType("dask_cuda")
    module.__spec__ = importlib.machinery.ModuleSpec("dask_cuda", None)
    module.LocalCUDACluster = start("LocalCUDACluster")
    monkeypatch.setitem(sys.modules, "dask_cuda", module if dask_cuda else None)
    monkeypatch.setattr(cluster, "LocalCluster", start("LocalCluster"))
    said = []
    with pytest.raises(Asked) as asked, cluster.local_client(None, on_device=True, say=said.append):
        pass
    return (*asked.value.args, said)


def test_dask_cuda_chooses_the_workers_and_is_held_to_loopback(monkeypatch):
    name, keywords, said = keywords_for(monkeypatch, dask_cuda=True)
    assert (name, keywords["n_workers"], said) == ("LocalCUDACluster", None, [])
    assert keywords["host"] == "127.0.0.1"
    assert keywords["dashboard_address"] == keywords["worker_dashboard_address"] == "127.0.0.1:0"
    # LocalCUDACluster hands what it does not know to LocalCluster, and that to each Nanny.
    known = (
        inspect.signature(one).parameters for one in (distributed.LocalCluster, distributed.Nanny)
    )
    assert set(keywords) <= set().union(*known)


def test_without_dask_cuda_one_gpu_is_still_used(monkeypatch):
    name, keywords, said = keywords_for(monkeypatch, dask_cuda=False)
    assert (name, keywords["n_workers"]) == ("LocalCluster", 1)
    assert "dask-cuda is not installed" in said[0]


@pytest.mark.parametrize(
    ("workers", "threads", "jobs", "shares"),
    [
        (None, None, 100, (16, 1)),
        (None, None, 3, (3, 5)),
        (None, 4, 100, (4, 4)),
        (2, None, 100, (2, 8)),
    ],
)
def test_workers_fill_the_cores_and_no_more(monkeypatch, workers, threads, jobs, shares):
    monkeypatch.setattr(cluster, "CPU_COUNT", 16)
    monkeypatch.setattr(cluster, "MEMORY_LIMIT", 2**36)
    assert cluster.share_cores(workers, threads, jobs) == shares
