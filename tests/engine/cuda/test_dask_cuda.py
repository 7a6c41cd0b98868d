"""Real dask-cuda workers, on a mock NVML. No kernel runs."""

import json
import os
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

pytestmark = pytest.mark.skipif(
    not all(map(find_spec, ("dask_cuda", "cudf", "cupy"))), reason='needs pip install ".[cuda13]"'
)

SCRIPT = """
import json
from rqagpu.runner.cluster import local_client

def look(dask_worker):
    import os, cupy
    from rqagpu.engine.cuda.memory import pooled

    outside = cupy.cuda.get_allocator().__module__ or ""
    if outside.startswith("rmm"):
        import rmm

        # With no driver, RMM cannot ask which device is current.
        rmm.mr.get_current_device_resource = lambda: rmm.mr.get_per_device_resource(0)
    with pooled():
        pool = cupy.cuda.get_allocator().__self__
    return {
        "gpu": os.environ["CUDA_VISIBLE_DEVICES"].split(",")[0],
        "dask_cuda": any(name.startswith("CPUAffinity") for name in dask_worker.plugins),
        "rmm": outside.startswith("rmm"),
        "pooled": pool is cupy.get_default_memory_pool(),
    }

said = []
with local_client(3, gpus=["0", "1", "0"], say=said.append) as client:
    print(json.dumps([client.run(look), [client.scheduler.address], said]))
"""


@pytest.mark.parametrize("nvml", ["working", "forbidden"])
def test_three_workers_share_two_gpus_and_have_a_pool(tmp_path, nvml):
    here = Path(__file__).parent
    shutil.copy(here / "mock_nvml.py", tmp_path / "pynvml.py")
    paths = os.pathsep.join(map(str, (tmp_path, here.parents[1])))
    environment = os.environ | {"PYTHONPATH": paths, "MOCK_NVML": nvml}
    result = subprocess.run(
        [sys.executable, "-c", SCRIPT], env=environment, capture_output=True, text=True, timeout=600
    )
    assert result.returncode == 0, result.stderr
    workers, scheduler, said = json.loads(result.stdout.splitlines()[-1])
    assert all(address.startswith("tcp://127.0.0.1:") for address in [*workers, *scheduler])
    assert sorted(worker.pop("gpu") for worker in workers.values()) == ["0", "0", "1"]
    real = nvml == "working"
    assert list(workers.values()) == [{"dask_cuda": real, "rmm": real, "pooled": True}] * 3
    assert any("NVMLError_NoPermission" in line for line in said) != real
