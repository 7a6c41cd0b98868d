"""One night from EDF to store: its time by stage of the pipeline, its memory, and start-up."""

import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from itertools import count
from pathlib import Path

import edfio
import numpy as np

import rqagpu
from benchmarks.figures import Figure, best_seconds, run_python
from benchmarks.hardware import has_gpu
from benchmarks.nights import spread_over, synthetic_night
from benchmarks.peers import peer_job
from rqagpu.analyses import select
from rqagpu.conditioning import Band, condition
from rqagpu.readers.edf import read_header, read_signal

_RUN = "import sys, rqagpu; rqagpu.run(sys.argv[1], sys.argv[2], backend='cpu', progress=False)"


def _speed(path: Path, label: str, folder: Path, quick: bool) -> list[Figure]:
    stores = (folder / f"{number}.zarr" for number in count())

    def run(analyses: str | None, backend: str = "cpu") -> object:
        options = {"analyses": analyses, "backend": backend, "threads": 1, "progress": False}
        return rqagpu.run(path, next(stores), channels=label, workers=0, **options)

    header = read_header(path)
    read = partial(read_signal, header, header.labels.index(label))
    signal = read()
    conditioned = partial(condition, signal.samples, signal.sampling_rate, Band())
    windows = conditioned().reshape(-1, 500)
    kernel = partial(rqagpu.rqa_windows, windows, backend="cpu", threads=1)
    np.testing.assert_allclose(run("all")["recurrence"][0, 0], kernel().recurrence, rtol=1e-6)

    jobs: dict[str, Callable[[], object]] = {
        "reading": read,
        "conditioning": conditioned,
        "kernel": kernel,
        "EDF to store, recurrence": partial(run, "recurrence"),
        "EDF to store, default analyses": partial(run, None),
        "EDF to store, all analyses": partial(run, "all"),
    }
    for analysis in select("all"):
        if not analysis.default:
            jobs[f"EDF to store, {analysis.name} and what it needs"] = partial(run, analysis.name)
    if has_gpu():
        jobs["EDF to store, default analyses, cuda"] = partial(run, None, "cuda")
    # About as long a job as a run, so that neither finds a quiet moment more easily.
    some = spread_over(windows, 3 if quick else 850)
    if accrqa := peer_job("AccRQA", some):
        jobs["AccRQA"] = accrqa

    compared = {"EDF to store, recurrence", "EDF to store, default analyses", "AccRQA"}
    seconds = dict.fromkeys(jobs, 0.0)
    for names, rounds in ((jobs.keys() - compared, 5), (jobs.keys() & compared, 30)):
        seconds |= best_seconds(
            {name: jobs[name] for name in sorted(names)}, 1 if quick else rounds
        )
    peer = seconds.pop("AccRQA", 0) * len(windows) / len(some)
    figures = [Figure(name, value, "s") for name, value in seconds.items()]
    if peer:
        figures.append(Figure("AccRQA's calls for the night", peer, "s", projection=True))
        for name in ("recurrence", "default analyses"):
            gain = peer / seconds[f"EDF to store, {name}"]
            figures.append(Figure(f"against AccRQA's calls, {name}", gain, "x", at_least=27))
    return figures


def _memory(path: Path, folder: Path, quick: bool) -> list[Figure]:
    """The long files hold the two EEG channels alone, which leaves the least room to grow."""
    whole = run_python(_RUN, path, folder / "whole.zarr")[1]
    eeg = [signal for signal in edfio.read_edf(path).signals if signal.label.startswith("EEG")]
    peaks, sizes = [], []
    for times in (1, 2 if quick else 10):
        longer = folder / f"times-{times}.edf"
        signals = [
            edfio.EdfSignal(np.tile(one.data, times), one.sampling_frequency, label=one.label)
            for one in eeg
        ]
        edfio.Edf(signals).write(longer)
        peaks.append(run_python(_RUN, longer, longer.with_suffix(".zarr"))[1])
        sizes.append(longer.stat().st_size / 1e6)
    growth = (peaks[1] - peaks[0]) / (sizes[1] - sizes[0])
    return [
        Figure("peak memory, 8 h, two channels", whole, "MB", at_most=600),
        Figure("peak memory, 80 h, two channels", peaks[1], "MB"),
        Figure("growth of memory against growth of the file", growth, "x", at_most=1),
    ]


def measure(quick: bool, data: Path | None) -> list[Figure]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        synthetic = synthetic_night(folder / "cohort", 0.1 if quick else 8)
        if data is None or quick:
            figures = _speed(synthetic, "EEG", folder, quick)
        else:
            real = data / "nights" / "ucddb018.edf"
            figures = _speed(real, read_header(real).labels[0], folder, quick)
        figures += _memory(synthetic, folder, quick)
    command = [sys.executable, "-m", "rqagpu", "--help"]
    ask = partial(subprocess.run, command, check=True, stdout=subprocess.DEVNULL)
    return [*figures, Figure("rqagpu --help", best_seconds({"": ask}, 3)[""], "s", at_most=0.5)]
