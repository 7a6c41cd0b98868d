"""Times the jobs that `release` sends, a line of JSON each. It must run on the release too."""

import hashlib
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

import rqagpu
from rqagpu.engine.backends import choose_backend
from rqagpu.engine.contract import Batch
from rqagpu.engine.settings import Settings

_ONE_THREAD: dict[str, Any] = {"backend": "cpu", "threads": 1}
_load = cache(np.load)


def _timed(work: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    result = work()
    return time.perf_counter() - start, result


def _digest(*results: Any) -> str:
    counts = [(result.recurrent_pairs, result.line_pairs) for result in results]
    return hashlib.sha256(np.array(counts, np.int64).tobytes()).hexdigest()


def _windows(path: str, **options: Any) -> tuple[float, str]:
    windows = _load(path)
    seconds, result = _timed(lambda: rqagpu.rqa_windows(windows, **options, **_ONE_THREAD))
    return seconds, _digest(result)


def _calls(path: str, count: int) -> tuple[float, str]:
    windows, measure = _load(path)[:count, None], partial(rqagpu.rqa_windows, **_ONE_THREAD)
    seconds, results = _timed(lambda: [measure(window) for window in windows])
    return seconds, _digest(*results)


def _sliding(path: str, length: int) -> tuple[float, str]:
    batch = Batch(_load(path), length, 1, len(_load(path)) - length + 1)
    seconds, counts = _timed(lambda: choose_backend("cpu").count(batch, Settings()))
    return seconds, _digest(counts)


def _sweep(path: str, radius: list[float], min_line: list[int]) -> tuple[float, str]:
    """The release has no sweep, and so loops."""
    windows, points = _load(path), [{"radius": r, "min_line": n} for r in radius for n in min_line]
    if not hasattr(rqagpu, "sweep"):
        measure = partial(rqagpu.rqa_windows, windows, **_ONE_THREAD)
        seconds, results = _timed(lambda: [measure(**point) for point in points])
        return seconds, _digest(*results)
    seconds, swept = _timed(
        lambda: rqagpu.sweep(windows, radius=radius, min_line=min_line, **_ONE_THREAD)
    )
    return seconds, _digest(*(swept.sel(point) for point in points))


def _night(path: str, **options: Any) -> tuple[float, str]:
    """Has no digest: two ways of conditioning may round differently."""
    options |= _ONE_THREAD | {"workers": 0, "progress": False}
    with tempfile.TemporaryDirectory() as folder:
        return _timed(lambda: rqagpu.run(path, Path(folder) / "night.zarr", **options))[0], ""


def _command(path: str, channels: str) -> tuple[float, str]:
    environment = dict(os.environ)
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    with tempfile.TemporaryDirectory() as folder:
        command = [
            sys.executable, "-P", "-m", "rqagpu", "run", path, "--channel", channels,
            "-o", str(Path(folder) / "night.zarr"), "--backend", "cpu", "--threads", "1",
        ]  # fmt: skip
        run = partial(subprocess.run, command, env=environment, check=True, capture_output=True)
        return _timed(run)[0], ""


_KINDS: dict[str, Callable[..., tuple[float, str]]] = {
    "windows": _windows,
    "calls": _calls,
    "sliding": _sliding,
    "sweep": _sweep,
    "night": _night,
    "command": _command,
}

if __name__ == "__main__":
    if not Path(rqagpu.__file__).is_relative_to(sys.argv[1]):
        sys.exit(f"Imported {rqagpu.__file__}, and not the package in {sys.argv[1]}.")
    answers, sys.stdout = sys.stdout, sys.stderr
    for line in sys.stdin:
        job = json.loads(line)
        print(json.dumps(_KINDS[job.pop("kind")](**job)), file=answers, flush=True)
