"""A sweep of 8 radii by 4 line lengths on one thread, against the released loop and AccRQA."""

import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

import rqagpu
from benchmarks import release
from benchmarks.figures import Figure, best_seconds
from benchmarks.hardware import has_gpu
from benchmarks.nights import conditioned_night, spread_over
from benchmarks.peers import accrqa_sweep

RADII = [0.05, 0.075, 0.1, 0.125, 0.15, 0.2, 0.25, 0.3]
MIN_LINES = [2, 5, 10, 20]
GRID = {"radius": RADII, "min_line": MIN_LINES}


def _against_the_release(windows: np.ndarray, quick: bool) -> list[Figure]:
    with tempfile.TemporaryDirectory() as name:
        released = release.unpack_release(Path(name))
        if released is None:
            return []
        path = Path(name) / "windows.npy"
        np.save(path, windows)
        job = {"kind": "sweep", "path": path, **GRID}
        with release.side(released) as before, release.side(release.ROOT) as now:
            old, new = release.best_of_each([before, now], job, 1 if quick else 10)
    return [
        Figure("the released loop", 1e6 * old / len(windows), "µs a window"),
        Figure("sweep against the released loop", old / new, "x", at_least=4),
    ]


def measure(quick: bool, data: Path | None) -> list[Figure]:
    night = conditioned_night(quick, data).reshape(-1, 500)
    windows, few = (spread_over(night, 3 if quick else count) for count in (2000, 40))
    ours = partial(rqagpu.sweep, windows, threads=1, **GRID)
    jobs: dict[str, tuple[Callable[[], object], int]] = {}
    jobs["sweep"] = partial(ours, backend="cpu"), len(windows)
    if has_gpu():
        jobs["sweep, cuda"] = partial(ours, backend="cuda"), len(windows)
    if peer := accrqa_sweep(few, RADII, MIN_LINES):
        jobs["AccRQA's sweep"] = peer, len(few)
    seconds = best_seconds({name: job for name, (job, _) in jobs.items()}, 1 if quick else 20)
    times = {name: 1e6 * seconds[name] / count for name, (_, count) in jobs.items()}
    figures = [Figure(name, value, "µs a window") for name, value in times.items()]
    if peer:
        gain = times["AccRQA's sweep"] / times["sweep"]
        figures.append(Figure("sweep against AccRQA's sweep", gain, "x", at_least=30))
    return figures + _against_the_release(windows, quick)
