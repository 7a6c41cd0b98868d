"""The markers of the three recurrence papers, for every recording."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from rqagpu.analyses.artefacts import left_out_flags
from rqagpu.analyses.declaration import (
    EPOCH_AXIS,
    Analysis,
    Channel,
    Labels,
    Layout,
    Parameters,
    StoredOptions,
)
from rqagpu.analyses.nights import scored_stages
from rqagpu.conditioning.window_flags import EXCLUDABLE, RULE_BITS, exclusion_bits
from rqagpu.markers.all_markers import night_markers
from rqagpu.markers.night import Timing, prepare
from rqagpu.markers.options import MarkerOptions
from rqagpu.markers.variables import labels, variables
from rqagpu.phrases import count, listed

if TYPE_CHECKING:
    import xarray as xr

_PERIODS = {
    "recording": "The markers covered the whole recording.",
    "lights": "The markers covered the time from lights off to lights on.",
    "sleep": "The markers covered the time from sleep onset to the last epoch of sleep.",
}


def _layout(parameters: Parameters) -> Layout:
    states = parameters["markers"].states
    dims = {name: Labels(*described) for name, described in labels(states).items()}
    return Layout(list(variables(states).values()), {"epoch": EPOCH_AXIS, **dims})


def _compute(channel: Channel) -> Mapping[str, np.ndarray]:
    settings, stages = channel.parameters["recurrence"], scored_stages(channel)
    if not settings.artefacts and exclusion_bits(channel.parameters["markers"].exclude) & RULE_BITS:
        channel.note("No artefact is excluded, as none was flagged: recurrence.artefacts is false.")
    night = prepare(
        channel.results["recurrence"],
        channel.results["determinism"],
        stages,
        Timing(settings.window, settings.step),
        channel.parameters["markers"],
        channel.note,
        quality=channel.results["quality"],
        lights=channel.lights,
    )
    return night_markers(night)


def _methods(given: StoredOptions, store: "xr.Dataset") -> str:
    sentences = [_artefact_methods(store), _period_methods(given), _marker_methods(given)]
    # Only windows of 1 s give the arousal indices.
    indices = store.data_vars.get("arousal_index_2012")
    if indices is not None and indices.notnull().any():
        sentences.append(_arousal_methods(given))
    return " ".join(sentences)


def _artefact_methods(store: "xr.Dataset") -> str:
    """It follows the recurrence analysis's sentence on flat and missing windows."""
    names = left_out_flags(store.attrs)
    if not names:
        marked = "marked_share" in store and bool((store["marked_share"] > 0).any())
        if marked:
            return "No other window was excluded automatically."
        return "No other window was excluded as an artefact."
    return f"Also excluded were windows with {listed(EXCLUDABLE[name].words for name in names)}."


def _period_methods(given: StoredOptions) -> str:
    words = _PERIODS[given["period"]]
    if given["persistent_sleep"]:
        words += f" Sleep onset required {given['persistent_sleep']:g} min of unbroken sleep."
    if given["min_minutes"]:
        words += f" A marker required {given['min_minutes']:g} valid minutes."
    return words


def _marker_methods(given: StoredOptions) -> str:
    return (
        "%R, %D and the fragmentation of each were averaged over 30 s epochs in which at least "
        f"{100 * given['min_valid']:g}% of the windows were valid, and each night's epochs were "
        f"grouped into {given['states']} states by k-means on the "
        f"{'standardised' if given['standardise'] else 'unscaled'} means, with "
        f"{count(given['restarts'], 'start')} (Frilot et al. 2018). In scored nights, sleep depth "
        "was %R relative to its mean in wake after sleep onset (Wang et al. 2013)."
    )


def _arousal_methods(given: StoredOptions) -> str:
    return (
        f"The generalised arousal indices compared the mean %R of the last {given['recent']} s "
        f"with that of the {given['baseline']} s before: an event was a change of more than "
        f"{given['arousal_change']:g}% of the night's maximum (Carrubba et al. 2012), or a ratio "
        f"above {given['arousal_ratio']:g}, tested every {given['arousal_step']} s (Wang et al. "
        "2013)."
    )


ANALYSIS = Analysis(
    name="markers",
    summary="epoch means, markers by stage, sleep depth, arousal indices and the states S1 to S4",
    options=MarkerOptions,
    layout=_layout,
    compute=_compute,
    methods=_methods,
    needs=("recurrence",),
    default=True,
    uses_stages=True,
)
