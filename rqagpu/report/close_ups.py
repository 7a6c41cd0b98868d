"""Seconds of one night: recurrence and Poincaré plots, and phasic %R. These need its file."""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from rqagpu import markers, plot
from rqagpu.cohort.description import Text
from rqagpu.engine.series import SeriesSettings
from rqagpu.errors import InputError
from rqagpu.plot.inputs import left_out, stages_at
from rqagpu.report.blocks import NARROW, Block
from rqagpu.report.source import Source
from rqagpu.stages import EPOCH_SECONDS, N2, N3, REM, STAGE_NAMES, WAKE
from rqagpu.store import parameters
from rqagpu.store.signals import LONGEST_PLOT, OF_A_PLOT, StoredSignal


def blocks(source: Source, night: xr.Dataset) -> Iterator[Block]:
    settings = SeriesSettings(**parameters(source.dataset)["recurrence"])
    values = np.where(left_out(night), np.nan, night["recurrence"].values)
    if np.isnan(values).all():
        return
    stages = stages_at(night["stage"], night["window_time"].values + settings.window / 2)
    windows = _examples(values, stages)
    eeg = None
    if settings.window_samples <= LONGEST_PLOT:
        try:
            eeg = StoredSignal.open(night)
            plots = [eeg.plot(window) for window in windows.values()]
        except (InputError, OSError):
            eeg = None
            words = "The recording's file has moved or changed since the run, so no EEG is shown."
            yield Text(words, "note")
    if eeg is not None:

        def draw(figure: Figure) -> None:
            for ax, title, window, matrix in zip(
                figure.subplots(1, 4), windows, windows.values(), plots, strict=False
            ):
                plot.recurrence_plot(matrix, settings.analysis_rate, ax=ax)
                determinism = night["determinism"][window].values.item()
                ax.set_title(
                    f"{title}: %R {values[window]:.1f}, %D {determinism:.1f}", size="medium"
                )
            for ax in figure.axes[len(windows) :]:
                ax.set_visible(False)

        which = (
            "at the median %R of each stage"
            if "Median" not in windows
            else "at a low, the median and a high %R"
        )
        yield source.figure(3, draw, f"Recurrence plots of single windows, {which}.")
    if eeg is not None and "sleep_wake" in source.dataset.attrs["analyses"]:
        yield from _poincare(source, night, eeg)
    if "phasic_recurrence" in night:
        # The epoch of a typical window of N2, where spindles and K-complexes are.
        title = next(name for name in ("N2", "Median", *windows) if name in windows)
        time = night["window_time"].values[windows[title]] + settings.window / 2
        yield from _phasic(
            source, night, settings, eeg, time // EPOCH_SECONDS * EPOCH_SECONDS, title
        )


def _examples(values: np.ndarray, stages: np.ndarray) -> dict[str, int]:
    """The window of median %R in each stage; with no stages, windows at three ranks."""
    ranked = np.argsort(values)[: np.count_nonzero(np.isfinite(values))]
    by_stage = {STAGE_NAMES[code]: ranked[stages[ranked] == code] for code in (WAKE, N2, N3, REM)}
    found = {name: int(own[len(own) // 2]) for name, own in by_stage.items() if len(own)}
    ranks = {"Low": 0.05, "Median": 0.5, "High": 0.95}
    return found or {name: int(ranked[int(rank * len(ranked))]) for name, rank in ranks.items()}


def _poincare(source: Source, night: xr.Dataset, eeg: StoredSignal) -> Iterator[Block]:
    if not (night["stage"] >= 0).any():
        return

    def draw(figure: Figure) -> None:
        if figure.get_figwidth() < NARROW:
            figure.set_figheight(2.2 * figure.get_figheight())
        plot.poincare(
            eeg.raw.samples * np.float32(eeg.gain),
            eeg.raw.sampling_rate, night["stage"],
            unit=eeg.unit.replace("uV", "µV"), ax=figure.add_subplot(),
        )  # fmt: skip

    yield source.figure(
        4.2,
        draw,
        "Poincaré plots of a typical 3 s of each stage, with the default filter, and the slope "
        "e(T) of such a plot at every lag, with the interquartile range of the stage's epochs.",
    )


def _phasic(
    source: Source,
    night: xr.Dataset,
    settings: SeriesSettings,
    eeg: StoredSignal | None,
    start: float,
    stage: str,
) -> Iterator[Block]:
    stop, rate = min(start + EPOCH_SECONDS, night["duration"].item()), settings.analysis_rate
    first, last = night["phasic_time"].values.searchsorted([start, stop + 1e-6])
    stretch = night["phasic_recurrence"].isel(phasic=slice(first, last)).compute()
    if stretch.sizes["phasic"] < 2 or stretch.isnull().all():
        return

    def draw(figure: Figure) -> None:
        if eeg is None:
            plot.phasic(stretch, ax=figure.add_subplot())
        else:
            # The store keeps too few values a second to show a spindle's plateau.
            options = parameters(source.dataset)["phasic"]
            finer = markers.phasic(
                eeg.raw.samples * np.float32(eeg.gain),
                eeg.raw.sampling_rate,
                start=start, stop=stop, backend="numpy",
                window=options["window"], spans=options["spans"],
                **{name: getattr(settings, name) for name in (*OF_A_PLOT, "analysis_rate", "band")},
                notch=settings.notch,
            )  # fmt: skip
            begin, end = round(start * rate), min(round(stop * rate), eeg.length)
            plot.phasic(
                finer, eeg.conditioned(begin, end), rate, eeg_start=begin / rate,
                unit=eeg.unit.replace("uV", "µV"), ax=figure.add_subplot(),
            )  # fmt: skip

    where = f"an epoch of {stage}" if stage in STAGE_NAMES.values() else "one epoch"
    if eeg:
        where += ", below the filtered EEG"
    yield source.figure(2.5 if eeg is None else 3.7, draw, f"Phasic %R in {where}.")
