"""The present code against the latest release, by turns, on one thread.

Each runs warm in a process of its own, and only one works at a time. A round times a job once
on each side; the side that goes first alternates, and the best round of each counts. The
cohort is four synthetic two-channel nights of 8 h, shaped like SHHS's. The whole command is timed
from the start of a new interpreter to its exit, with the byte code and the kernels cached.
"""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

import rqagpu
from benchmarks.figures import Figure
from benchmarks.nights import conditioned_night, spread_over, synthetic_night
from rqagpu.readers.edf import read_header

FIRST_RELEASE, LATEST_RELEASE = "e9827c8", "8ad4ef7"
ROOT = Path(__file__).resolve().parents[1]
SIX_ANALYSES = ["recurrence", "markers", "phasic", "sleep_wake", "features", "autocorrelation"]
# Takes a job of `release_worker`, and gives its seconds and a digest of its counts.
Side = Callable[[Mapping[str, Any]], tuple[float, str]]


def unpack_release(folder: Path, commit: str = FIRST_RELEASE) -> Path | None:
    """The released source, in `folder`. None, with a note, if this checkout lacks the commit."""
    command = ["git", "-C", str(ROOT), "archive", commit]
    try:
        archive = subprocess.run(command, check=True, capture_output=True).stdout
    except (OSError, subprocess.CalledProcessError):
        print(f"The released commit {commit} is not in this checkout, and is left out.")
        return None
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder / "release", filter="data")
    return folder / "release"


@contextmanager
def side(source: Path, worker: str = "release_worker.py") -> Iterator[Side]:
    """A process that runs jobs with the package in `source`."""
    threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    with subprocess.Popen(
        [sys.executable, "-P", str(ROOT / "benchmarks" / worker), str(source)],
        env=os.environ | threads | {"PYTHONPATH": str(source)},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    ) as process:

        def ask(job: Mapping[str, Any]) -> tuple[float, str]:
            assert process.stdin and process.stdout
            print(json.dumps(job, default=str), file=process.stdin, flush=True)
            seconds, digest = json.loads(process.stdout.readline())
            return seconds, digest

        yield ask


def best_of_each(sides: list[Side], job: Mapping[str, Any], rounds: int) -> list[float]:
    first = [ask(job) for ask in sides]  # This compiles, and warms the caches.
    if len({digest for _, digest in first}) > 1:
        raise AssertionError(f"The counts differ from those of the release for {job}.")
    best = [seconds for seconds, _ in first]
    for turn in range(rounds):
        for index in (turn % 2, 1 - turn % 2):
            best[index] = min(best[index], sides[index](job)[0])
    return best


def _jobs(folder: Path, quick: bool, data: Path | None) -> dict[str, tuple[dict[str, Any], Any]]:
    """Name -> the job, and how many times as fast it should have become."""
    night = conditioned_night(quick, data)
    many, few, stretch = (folder / f"{name}.npy" for name in ("many", "few", "stretch"))
    np.save(many, spread_over(night.reshape(-1, 500), 8 if quick else 4000))
    np.save(few, spread_over(night.reshape(-1, 500), 8 if quick else 1000))
    np.save(stretch, night[len(night) // 2 :][: 1000 if quick else 2**20])
    if data is None or quick:
        path, label = synthetic_night(folder / "cohort", 0.1 if quick else 7), "EEG"
    else:
        path = data / "nights" / "ucddb018.edf"
        label = read_header(path).labels[0]
    run = {"kind": "night", "path": path, "channels": label}
    cohort = rqagpu.simulate(folder / "shhs", nights=2 if quick else 4, hours=0.1 if quick else 8)
    return {
        "default kernel": ({"kind": "windows", "path": many}, 1),
        "nine measures": ({"kind": "windows", "path": many, "measures": "all"}, 1.3),
        "dimension 3": ({"kind": "windows", "path": many, "dimension": 3}, 1.4),
        "dimension 10": ({"kind": "windows", "path": few, "dimension": 10}, None),
        "target rate": ({"kind": "windows", "path": few, "radius_mode": "rate"}, 1),
        "100 calls with one window": ({"kind": "calls", "path": few, "count": 100}, 2),
        "short sliding windows": ({"kind": "sliding", "path": stretch, "length": 30}, None),
        "default night, EDF to store": (run, None),
        "night with six analyses": (run | {"analyses": SIX_ANALYSES}, None),
        "default cohort": ({"kind": "night", "path": cohort, "cohort": "shhs1"}, 1.2),
        "whole command on one night": (run | {"kind": "command"}, 1.4),
    }


def measure(quick: bool, data: Path | None) -> list[Figure]:
    figures = []
    with tempfile.TemporaryDirectory() as name:
        released = unpack_release(Path(name), LATEST_RELEASE)
        if released is None:
            return []
        with side(released) as before, side(ROOT) as now:
            for title, (job, goal) in _jobs(Path(name), quick, data).items():
                old, new = best_of_each([before, now], job, 0 if quick else 20)
                figures += [
                    Figure(f"{title}, released", 1e3 * old, "ms"),
                    Figure(f"{title}, now", 1e3 * new, "ms"),
                    Figure(f"{title}, against the release", old / new, "x", at_least=goal),
                ]
    return figures
