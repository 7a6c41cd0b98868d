"""%R, %D and any further RQA measure, for every window."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from rqagpu.analyses import available
from rqagpu.analyses.artefacts import artefact_seconds, lead_quality, marked_seconds
from rqagpu.analyses.declaration import (
    Analysis,
    Channel,
    Layout,
    Parameters,
    StoredOptions,
    TimeAxis,
    Variable,
)
from rqagpu.analyses.units import unit_note
from rqagpu.arrays import fetch
from rqagpu.conditioning import Band, Conditioner
from rqagpu.conditioning.artefact_detection import scale_warning
from rqagpu.conditioning.mains import Mains, measure_mains
from rqagpu.conditioning.window_flags import DEAD, MARKED, MISSING, UNUSABLE
from rqagpu.engine.measures import DESCRIPTIONS, QUALITY_NAME, ceiling_warning, ties_warning
from rqagpu.engine.series import (
    SeriesSettings,
    measure_series,
    series_conditioner,
    with_artefacts,
)
from rqagpu.engine.settings import VERTICAL_MEASURES, WHITE_MEASURES
from rqagpu.phrases import count, listed

if TYPE_CHECKING:
    import xarray as xr

_MAINS = {
    "frequency": ("frequency of the mains hum, if there is any", "Hz"),
    "level": ("RMS of the mains hum as recorded, relative to the EEG's", "percent"),
    "residual": ("RMS of the mains hum after the filter, relative to the EEG's", "percent"),
}


def _layout(parameters: Parameters) -> Layout:
    settings: SeriesSettings = parameters["recurrence"]
    flags = {**settings.flags, MARKED: "marked"}
    quality = Variable(
        "quality", ("window",), QUALITY_NAME, dtype="uint8", fill=MISSING, flag_masks=flags
    )
    shares = [
        Variable(f"{flag}_share", (), f"share of windows flagged {flag}", "percent")
        for flag in settings.flags.values()
    ]
    shares.append(
        Variable("marked_share", (), "share of windows marked as bad", "percent", export_order=5)
    )
    mains = [Variable(f"mains_{name}", (), *_MAINS[name]) for name in Mains._fields]
    measures = [
        Variable(name, ("window",), *DESCRIPTIONS[name]) for name in settings.classic_measures
    ]
    others = [
        Variable(name, ("window",), *DESCRIPTIONS[name], export_order=1)
        for name in settings.other_measures
    ]
    return Layout(
        [*measures, quality, *shares, *mains, *others],
        {"window": TimeAxis(step=settings.step or settings.window, span=settings.window)},
    )


def conditioner(channel: Channel) -> Conditioner:
    """The signal that the windows are cut from, conditioned once for all analyses that use it."""
    if "conditioner" not in channel.shared:
        channel.shared["conditioner"] = series_conditioner(
            channel.samples,
            channel.signal.sampling_rate,
            channel.parameters["recurrence"],
            keep=any(available()[name].uses_conditioned for name in channel.parameters),
            host=channel.signal.samples,
        )
    return channel.shared["conditioner"]


def _compute(channel: Channel) -> Mapping[str, np.ndarray]:
    settings: SeriesSettings = channel.parameters["recurrence"]
    signal = channel.signal
    warning = settings.filter.check_rate(signal.sampling_rate)
    if warning:
        channel.note(warning)
    settings.window_count(len(signal.samples), signal.sampling_rate)  # Refuses a short signal.
    gain = 1.0
    if settings.radius_mode == "absolute":
        gain = signal.microvolts_per_step or signal.gain
        if signal.microvolts_per_step is None:
            channel.note(unit_note(signal.unit, "the radius is"))
    results = measure_series(
        channel.samples,
        signal.sampling_rate,
        settings,
        channel.backend,
        threads=channel.threads,
        gain=gain,
        limits=signal.limits,
        conditioner=conditioner(channel),
    )
    (results,) = fetch(results)
    results = results | _faults(channel, results)
    warning = ties_warning(results["recurrence"], settings, settings.window_samples)
    if warning:
        channel.note(warning)
    warning = ceiling_warning(results["determinism"], settings)
    if warning:
        channel.note(warning)
    return results


def _faults(channel: Channel, results: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The whole `quality`, its shares and the mains; also the measures, if a lead voids some."""
    settings: SeriesSettings = channel.parameters["recurrence"]
    signal, quality, found = channel.signal, results["quality"], {}
    if signal.leads:
        grid = settings.analysis_rate, settings.window_samples, settings.step_samples
        quality = quality | lead_quality(signal, len(quality), *grid)
        found = {name: np.where(quality & UNUSABLE, np.nan, results[name]) for name in results}
    flags = None
    if settings.artefacts:
        flags = artefact_seconds(channel)
        quality = with_artefacts(quality, flags, settings)
    if channel.marked:
        quality = with_artefacts(quality, marked_seconds(channel), settings)
    found["quality"] = quality
    lead = "one of its leads" if signal.leads else "the lead"
    if (quality & UNUSABLE).all():
        channel.note(f"Every window is flat or missing; {lead} may have been disconnected.")
    elif (quality & (UNUSABLE | DEAD)).all():
        channel.note(f"Every window is dead or nearly flat; {lead} may have been disconnected.")
    elif flags is not None:
        warning = scale_warning(flags)
        if warning:
            channel.note(warning)
    for bit, flag in {**settings.flags, MARKED: "marked"}.items():
        found[f"{flag}_share"] = np.asarray(100 * np.mean((quality & bit) != 0))
    mains = measure_mains(signal.samples, signal.sampling_rate, settings.filter, flags)
    warning = mains.warning()
    if warning:
        channel.note(warning)
    return found | {f"mains_{name}": np.asarray(value) for name, value in mains._asdict().items()}


def _further(given: StoredOptions) -> str:
    """The sentence about the measures besides %R and %D, if there are any."""
    measures, rules = set(given["measures"]), []
    if not measures:
        return ""
    if measures & {*VERTICAL_MEASURES, "vertical_entropy"}:
        rules.append(f"vertical lines of at least {given['min_vertical']} points")
    if measures & set(WHITE_MEASURES):
        border = ", not touching the border" if given["inner_white"] else ""
        rules.append(f"white lines of at least {given['min_white']} points{border}")
    if rules and given["blank_band"]:
        rules.append("with the Theiler window taken as not recurrent")
    names = listed([name.replace("_", " ") for name in given["measures"]])
    return f" We also computed {names}" + (f" ({'; '.join(rules)})." if rules else ".")


def _methods(given: StoredOptions, store: "xr.Dataset") -> str:
    radius, (low, high) = given["radius"], given["band"]
    nearest = count(int(radius), "vector") if radius >= 1 else f"{100 * radius:g}% of the vectors"
    limit = {
        "largest": f"{100 * radius:g}% of the largest distance in the window",
        "std": f"{radius:g} times the window's standard deviation",
        "absolute": f"{radius:g} µV (in the file's units where those are no voltage)",
        "rate": f"the radius that makes {100 * radius:g}% of the window's pairs recurrent",
        "neighbours": f"the radius at which the first had {nearest} as neighbours",
    }[given["radius_mode"]]
    norm = {"euclidean": "Euclidean", "manhattan": "Manhattan"}.get(given["norm"], given["norm"])
    left_out = "the main diagonal"
    if given["theiler"] > 1:
        left_out = f"pairs fewer than {given['theiler']} samples apart"
    elif given["theiler"] == 0:
        left_out = "no diagonal"
    notch = f", with a notch at {given['notch']:g} Hz" if given["notch"] else ""
    return (
        f"Signals were resampled to {given['analysis_rate']:g} Hz and band-passed at "
        f"{low:g}-{high:g} Hz with the response of a Butterworth filter of order {Band.order} run "
        f"forward and backward{notch}. Windows of {given['window']:g} s, one every "
        f"{given['step']:g} s, were embedded in {given['dimension']} dimensions with a delay of "
        f"{count(given['delay'], 'sample')} (Carrubba et al. 2012). Two vectors were recurrent if "
        f"their {norm} distance was at most {limit}. Recurrence (%R) was the percentage of pairs "
        f"that were recurrent, excluding {left_out}, and determinism (%D) the percentage of those "
        f"on diagonal lines of at least {given['min_line']} points.{_further(given)} Windows whose "
        "raw samples were flat or missing were excluded."
    )


ANALYSIS = Analysis(
    name="recurrence",
    summary="%R and %D for every window, and any further RQA measure",
    options=SeriesSettings,
    layout=_layout,
    compute=_compute,
    methods=_methods,
    default=True,
)
