"""A store as the cohort commands take it: its channels, its people and its parameters."""

import warnings
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from rqagpu.analyses.units import in_known_units
from rqagpu.conditioning.window_flags import exclusion_text, left_out_bits
from rqagpu.errors import InputError, RqaWarning
from rqagpu.markers.variables import MEASURES
from rqagpu.stages import UNSCORED
from rqagpu.store import list_results, load_result, parameters, stale_results
from rqagpu.store.marks import marked_out
from rqagpu.store.reader import SOURCE
from rqagpu.store.results import CLUSTER_RESULT
from rqagpu.store.root import StorePath
from rqagpu.store.selections import as_selection
from rqagpu.wording import command, either, flag

Store = xr.Dataset | StorePath
NO_MARKERS = f"The store has no markers; run it with {flag('analyses', 'recurrence,markers')}."
MAKE_STATES = either(
    "rqagpu cluster", "rqagpu.store.save_result(store, 'cluster', rqagpu.cohort.cluster(store))"
)
FIRST_STORE_ONLY = (
    f"The conditions of {flag('where')} were tested in the first store, and not in the second."
)
WHERE_REASONS_ARE = either("rqagpu status --all", "store[['reason', 'channel_reason', 'notes']]")

# Parameters that change no marker, or only by the luck of k-means.
_HARMLESS = {
    "measures",
    "min_vertical",
    "min_white",
    "blank_band",
    "inner_white",
    "seed",
    "restarts",
}
# Analyses that give only series in time, and so no marker.
_WITHOUT_MARKERS = {"phasic", "sleep_wake", "features"}


def as_dataset(store: Store, patterns: Iterable[str] = ()) -> xr.Dataset:
    """The store, joined by its cohort-wide states if a pattern names them."""
    dataset = in_known_units(as_selection(store, channel="EEG"))
    encoding = dataset.encoding
    wanted = any("cohort_state" in text.lower() for text in patterns)
    if wanted and not any(str(name).startswith("cohort_state") for name in dataset):
        dataset = _with_cohort_states(dataset, encoding.get(SOURCE))
        dataset.encoding = encoding
    return dataset


def _with_cohort_states(dataset: xr.Dataset, path: StorePath | None) -> xr.Dataset:
    if path is None:
        raise InputError(
            "Cohort-wide states are saved in a store, and this dataset is not, or is no longer, "
            "part of one; select from what `open_store` returns, and keep the ids."
        )
    if CLUSTER_RESULT not in set(list_results(path)) - set(stale_results(path)):
        raise InputError(
            f"{path} has no cohort-wide states, or they are out of date; make them with "
            f"{MAKE_STATES}."
        )
    states = load_result(path, CLUSTER_RESULT)
    # Under a dimension of their own, as there may be more or fewer than a night's states.
    markers = states[["cohort_state_markers", "cohort_state_share"]]
    if "measure" in dataset.coords and "measure" not in dataset.dims:
        markers = markers.sel(measure=dataset["measure"].item(), drop=True)
    dataset = dataset.merge(markers.rename(state_name="cohort_state_name"), join="left")
    return dataset.assign_attrs(centres_digest=states.attrs["centres_digest"])


def saved_or_given(source: Store, name: str) -> xr.Dataset:
    """A result as it is, or the one of that name in a store, however old."""
    if isinstance(source, xr.Dataset) and "rqagpu_format" not in source.attrs:
        return source
    with warnings.catch_warnings():
        # Centres and embeddings stay valid when the store that they came from grows.
        warnings.simplefilter("ignore", RqaWarning)
        return load_result(source, name)


def one_channel(
    dataset: xr.Dataset, channel: str | None, holder: str = "the store"
) -> tuple[xr.Dataset, str]:
    """The dataset with no channel but this one, and its stored name."""
    name = choose_channel(dataset, channel, holder)
    place = list(map(str, dataset["channel"].values)).index(name)
    return dataset.isel(channel=slice(place, place + 1)), name


def choose_channel(dataset: xr.Dataset, channel: str | None, holder: str = "the store") -> str:
    """The stored name of `channel`; for None, the first. `holder` is for the message."""
    names = [str(name) for name in dataset["channel"].values]
    if channel is None or channel in names:
        return channel or names[0]
    for name in names:
        if name.casefold() == str(channel).strip().casefold():
            return name
    raise InputError(
        f"There is no channel {channel!r} in {holder}; choose from {', '.join(names)}."
    )


def check_whole_epochs(dataset: xr.Dataset) -> None:
    """Refuse a selection whose epochs lack some of their measures."""
    if not set(MEASURES) <= set(dataset.indexes.get("measure", ())):
        raise InputError(f"The selection must keep the measures {', '.join(MEASURES)}.")


def finished(dataset: xr.Dataset) -> np.ndarray:
    """Which recordings are done, and are not left out by the table of marks."""
    unmarked = marked_out(dataset) == ""
    if "status" not in dataset:
        return unmarked
    return unmarked & (dataset["status"].values == "done")


def epoch_codes(dataset: xr.Dataset, name: str = "stage") -> np.ndarray:
    """`stage` or `stage4` as (recording, epoch), in integers even after a `where`."""
    if name not in dataset:
        return np.full((dataset.sizes["recording"], dataset.sizes.get("epoch", 0)), UNSCORED)
    if "epoch" not in dataset.dims:
        raise InputError("The selection must keep `epoch`; choose epochs with a list or a slice.")
    codes = dataset[name].transpose("recording", "epoch").values
    if codes.dtype.kind == "f":
        codes = np.nan_to_num(codes, nan=UNSCORED)
    return codes.astype(np.int8, copy=False)


def analysis_parameters(dataset: xr.Dataset) -> dict[str, Any]:
    """The parameters that the markers rest on, as `analysis.option`."""
    given = parameters(dataset)
    # Band power is made of the features.
    passed_over = _WITHOUT_MARKERS - ({"features"} if "band_power" in given else set())
    found: dict[str, Any] = {
        f"{analysis}.{name}": list(value) if isinstance(value, tuple) else value
        for analysis, options in given.items()
        for name, value in options.items()
        if name not in _HARMLESS and analysis not in passed_over
    }
    # Two stores are alike if they left out the same flags, whether or not the rules were applied.
    rules_applied = found.pop("recurrence.artefacts", True)
    for key in [key for key in found if key.endswith(".exclude")]:
        # An analysis with an `exclude` of its own applies the rules itself.
        if key == "markers.exclude" or found[key] == "markers":
            bits = left_out_bits(found.get("markers.exclude"), rules_applied=rules_applied)
            found[key] = exclusion_text(bits)
    return found


def check_alike(first: dict[str, Any], second: dict[str, Any], what: str) -> None:
    """Refuse markers that were made with different parameters."""
    for key in sorted(first.keys() & second.keys()):
        if first[key] != second[key]:
            raise InputError(
                f"{what} were made with different values of {key}, {first[key]} and "
                f"{second[key]}; run both with the same parameters."
            )


def check_comparable(dataset: xr.Dataset, other: xr.Dataset) -> None:
    """Refuse two stores whose markers do not mean the same."""
    check_alike(analysis_parameters(dataset), analysis_parameters(other), "The two stores")
    if dataset.attrs.get("centres_digest") != other.attrs.get("centres_digest"):
        raise InputError(
            "The two stores have different cohort-wide states; label the second with the centres "
            f"of the first, by {command('cluster', 'SECOND', centres='FIRST')}, saved as 'cluster'."
        )


def store_names(store: Store, other: Store) -> tuple[str, str]:
    """What to call two stores that are set side by side."""
    first, second = (
        f"{place} store" if isinstance(one, xr.Dataset) else str(one)
        for one, place in ((store, "first"), (other, "second"))
    )
    return first, second


def texts(given: str | Sequence[str] | None) -> list[str]:
    """The items of a list, or of a text with commas."""
    items = [given] if isinstance(given, str) else [] if given is None else given
    return [part.strip() for item in items for part in str(item).split(",") if part.strip()]


def all_texts(*given: str | Sequence[str] | None) -> list[str]:
    """The items of several such lists."""
    return [text for items in given for text in texts(items)]
