"""What a two-channel night of 8 h asks of a GPU worker's host, counted with the CuPy stand-in.

Needs g++ and no GPU. The host's time is the thread's CPU time from opening the file to staging the
results, less the time inside the stand-in, so CuPy's own cost for each launch is not in it. The
release and the present code take turns, and the best round of each counts.
"""

import os
import shutil
import tempfile
from pathlib import Path
from typing import Any
from unittest import mock

import rqagpu
from benchmarks.figures import Figure
from benchmarks.release import ROOT, SIX_ANALYSES, side, unpack_release

# Title -> the analyses, and the most launches, waits and part of the release's time.
_RUNS: dict[str, tuple[list[str] | None, int, int, float | None]] = {
    "default": (None, 60, 8, 0.5),
    "six analyses": (SIX_ANALYSES, 400, 30, None),
}
# Giving back the stand-in's large arrays would be charged to the host, the release's above all.
_KEEP_MEMORY = {"MALLOC_MMAP_MAX_": "0", "MALLOC_TRIM_THRESHOLD_": str(2**33)}
_WORKER = "gpu_worker.py"


def _figures(name: str, rounds: dict[str, list[dict[str, Any]]]) -> list[Figure]:
    _, launches, waits, part = _RUNS[name]
    figures, seconds = [], {}
    for code, found in rounds.items():
        seconds[code] = min(one["host"] for one in found)
        figures.append(Figure(f"{name}, host time, {code}", 1e3 * seconds[code], "ms"))
        for what, most in (("launches", launches), ("waits", waits), ("plans", 0)):
            goal = most if code == "now" else None
            figures.append(Figure(f"{name}, {what}, {code}", found[-1][what], "", at_most=goal))
    if "released" in seconds:
        ratio = seconds["now"] / seconds["released"]
        figures.append(Figure(f"{name}, host time against the release", ratio, "x", at_most=part))
    return figures


def measure(quick: bool, data: Path | None) -> list[Figure]:
    if not shutil.which("g++"):
        print("There is no g++ to build the emulator, so the GPU's demands are left out.")
        return []
    figures = []
    with tempfile.TemporaryDirectory() as name, mock.patch.dict(os.environ, _KEEP_MEMORY):
        folder = Path(name)
        # Plans are counted in a night of a length that the worker has not seen.
        first, night = (
            rqagpu.simulate(folder / str(hours), nights=1, hours=hours, seed=0)
            for hours in ((0.1, 0.12) if quick else (6.5, 8))
        )
        released = unpack_release(folder)
        with side(ROOT, _WORKER) as now, side(released or ROOT, _WORKER) as before:
            sides = {"now": now, "released": before} if released else {"now": now}
            for title, (analyses, *_) in _RUNS.items():
                rounds: dict[str, list[dict[str, Any]]] = {code: [] for code in sides}
                for code, ask in sides.items():
                    ask({"path": first, "analyses": analyses})
                    rounds[code].append(ask({"path": night, "analyses": analyses})[1])
                for _ in range(0 if quick else 2 if analyses else 9):
                    for code, ask in sides.items():
                        rounds[code].insert(0, ask({"path": night, "analyses": analyses})[1])
                figures += _figures(title, rounds)
    return figures
