"""Real workers, real signals. Every socket of every process here is held to loopback."""

import os
import signal
import time

import psutil
import pytest
import xarray as xr

from tests.runner.helpers import (
    QUICK,
    QUICK_FLAGS,
    assert_done_means_complete,
    cli,
    load,
    run,
    write_nights,
)

pytestmark = pytest.mark.slow

PATIENCE = 180


def wait_for(condition):
    deadline = time.monotonic() + PATIENCE
    while not (value := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return value


def start_run(processes, inputs, store, *flags, **variables):
    command = ("-m", "rqagpu", "run", inputs, "-o", store, *QUICK_FLAGS, *flags)
    return processes.start(*command, **variables)


def finish(process, status):
    process.wait(PATIENCE)
    output = process.log.read_text()
    assert process.returncode == status, output
    assert "Traceback" not in output
    return output


@pytest.fixture(scope="module")
def cohort(tmp_path_factory):
    """Nights that get longer, so that the store grows as they finish; and their finished store."""
    folder = tmp_path_factory.mktemp("cohort")
    lengths = {f"n{at}": 30 * at for at in range(1, 8)}
    nights = write_nights(folder / "nights", **lengths, n8_last=300)
    run(nights, folder / "whole.zarr")
    return nights, load(folder / "whole.zarr")


def test_a_killed_worker_costs_nothing_and_all_listen_on_loopback(processes, cohort, store):
    nights, whole = cohort
    gate = processes.folder / "gate"
    process = start_run(processes, nights, store, "--workers", 2, HOOK_GATE=str(gate))
    victim = wait_for(lambda: processes.logged("waiting"))[0]
    family = [psutil.Process(process.pid), *processes.living_workers()]
    sockets = [one for member in family for one in member.net_connections()]
    listening = [one.laddr.ip for one in sockets if one.status == psutil.CONN_LISTEN]
    assert len(family) == 3
    assert set(listening) == {"127.0.0.1"}
    second = cli("run", nights, "-o", store, *QUICK_FLAGS)
    assert second.exit_code == 2
    assert "in use by another" in second.output

    os.kill(int(victim), signal.SIGKILL)
    gate.touch()
    output = finish(process, 0)
    assert "n8_last will be tried again" in output
    assert "8/8 recordings, 0 failed" in output
    assert "\r" not in output
    assert set(processes.logged("hosts")) == {"127.0.0.1"}
    xr.testing.assert_identical(load(store), whole)


def test_a_run_killed_at_several_moments_resumes_to_the_same_store(processes, cohort, store):
    nights, whole = cohort
    moments = (
        r"3 /recurrence/zarr\.json$",  # While growing: some arrays are longer, others are not.
        r"1 /determinism/c\.",  # Among the data of a batch.
        r"1 /status/c\.",  # The data is in, and the status is not.
    )
    for moment in moments:
        # The gate holds the longest night back until some others are done.
        hooks = {"HOOK_KILL_AT": moment, "HOOK_GATE": str(store / "status" / "c.0")}
        process = start_run(processes, nights, store, "--workers", 2, **hooks)
        assert process.wait(PATIENCE) == -signal.SIGKILL, process.log.read_text()
        assert set(assert_done_means_complete(store, whole).status.values) == {"done", "pending"}
        wait_for(lambda: not processes.living_workers())
    finish(start_run(processes, nights, store, "--workers", 2), 0)
    xr.testing.assert_identical(load(store), whole)
    xr.testing.assert_identical(load(store, consolidated=False), whole)


@pytest.mark.parametrize(
    ("number", "workers"), [(signal.SIGINT, 2), (signal.SIGTERM, 2), (signal.SIGTERM, 0)]
)
def test_a_signal_to_all_processes_stops_cleanly(processes, cohort, store, number, workers):
    nights, whole = cohort
    gate = processes.folder / "gate"
    process = start_run(processes, nights, store, "--workers", workers, HOOK_GATE=str(gate))
    wait_for(lambda: processes.logged("waiting") and "1/8" in process.log.read_text())
    os.killpg(process.pid, number)  # As a terminal and SLURM do.
    output = finish(process, 128 + number)
    assert output.splitlines()[-1] == "Stopped; run the same command again to resume."
    assert not processes.living_workers()
    assert set(assert_done_means_complete(store, whole).status.values) == {"done", "pending"}


def test_a_file_that_kills_its_worker_fails_alone(processes, tmp_path, store):
    nights = write_nights(tmp_path / "nights", a=30, b_poison=30, c=30, d=30, e=30)
    output = finish(start_run(processes, nights, store, "--workers", 1), 1)
    found = load(store)
    assert list(found.status.values) == ["done", "failed", "done", "done", "done"]
    assert "worker crashed" in found.reason.values[1]
    assert "b_poison: The worker crashed" in output


def test_a_script_without_a_main_guard_runs_once_and_keeps_its_environment(
    processes, nights, store
):
    script = processes.folder / "script.py"
    script.write_text(
        "import os, rqagpu\n"
        "print('the script starts')\n"
        "before = dict(os.environ)\n"
        f"found = rqagpu.run({str(nights)!r}, {str(store)!r}, **{QUICK!r})\n"
        "assert (found.status == 'done').all() and dict(os.environ) == before and __file__\n"
    )
    assert finish(processes.start(script), 0).count("the script starts") == 1
    assert 0 < len(processes.logged("workers")) <= os.cpu_count()


def test_one_small_file_starts_no_cluster(processes, nights, store):
    code = (
        "import sys; from rqagpu.cli import main\n"
        "main(['run', '--help'], standalone_mode=False); assert 'numpy' not in sys.modules\n"
        "main(sys.argv[1:], standalone_mode=False)\n"
        "assert not {'distributed', 'dask', 'xarray', 'zarr', 'pandas'} & set(sys.modules)"
    )
    finish(processes.start("-c", code, "run", nights / "a.edf", "-o", store, *QUICK_FLAGS), 0)
    assert not processes.logged("hosts")


def test_a_separately_started_scheduler_with_two_workers(processes, cohort, tmp_path):
    nights, whole = cohort
    file = processes.folder / "scheduler.json"
    shared = ("--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--scheduler-file", file)
    early = start_run(processes, nights, tmp_path / "file.zarr", "--scheduler", file)
    wait_for(lambda: "Waiting for the scheduler file" in early.log.read_text())
    scheduler = processes.start("-m", "distributed.cli.dask_scheduler", *shared, "--port", 0)
    processes.start("-m", "distributed.cli.dask_worker", *shared, "--nworkers", 2, "--nthreads", 1)
    finish(early, 0)
    code = (
        "import sys, rqagpu; from distributed import Client\n"
        "with Client(scheduler_file=sys.argv[1]) as client:\n"
        "    client.wait_for_workers(2)\n"
        f"    rqagpu.run(sys.argv[2], sys.argv[3], client=client, **{QUICK!r})\n"
        "    assert client.submit(abs, -1).result() == 1\n"
        "    print(client.scheduler.address)"
    )
    output = finish(processes.start("-c", code, file, nights, tmp_path / "client.zarr"), 0)
    assert len(set(processes.logged("readers"))) == 2
    address = output.split()[-1]
    finish(start_run(processes, nights, tmp_path / "address.zarr", "--scheduler", address), 0)
    for name in ("file.zarr", "client.zarr", "address.zarr"):
        xr.testing.assert_identical(load(tmp_path / name), whole)
    assert scheduler.poll() is None
    assert len(processes.logged("workers")) == 2


def test_a_run_says_that_it_waits_for_a_scheduler_file_and_can_be_stopped(processes, nights, store):
    file = processes.folder / "mistyped.json"
    process = start_run(processes, nights, store, "--scheduler", file)
    wait_for(lambda: f"Waiting for the scheduler file {file}" in process.log.read_text())
    process.terminate()
    assert "Stopped" in finish(process, 128 + signal.SIGTERM)
