"""Reads a store's features in blocks, and draws the seeded sample to fit an embedding on."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr

from rqagpu.cohort import stores
from rqagpu.embedding import FEATURES, feature_scale
from rqagpu.errors import InputError
from rqagpu.store.marks import marked_out
from rqagpu.store.people import persons
from rqagpu.wording import flag

# Recordings read, and projected, at a time.
_BLOCK = 64


class Sample(NamedTuple):
    """Usable levelled epochs, where each came from, and the divisors that go with them."""

    epochs: np.ndarray
    recording: np.ndarray
    epoch: np.ndarray
    divisors: np.ndarray


def stored_features(dataset: xr.Dataset, channel: str) -> xr.DataArray:
    """One channel's features, lazily, as (recording, epoch, feature)."""
    if "features" not in dataset or tuple(dataset["feature"].values) != FEATURES:
        raise InputError(
            f"The store lacks the features; run it with {flag('analyses', 'features')}."
        )
    return dataset["features"].sel(channel=channel).transpose("recording", "epoch", "feature")


def blocks(count: int) -> Iterator[slice]:
    """The rows of `count` recordings, a few at a time."""
    return (slice(start, min(start + _BLOCK, count)) for start in range(0, count, _BLOCK))


def levelled_block(features: xr.DataArray, wanted: np.ndarray, rows: slice) -> np.ndarray:
    """Each recording levelled on its own; NaN if it is not wanted, or has too few usable epochs."""
    block = np.full((rows.stop - rows.start, *features.shape[1:]), np.nan)
    for at, table in enumerate(features[rows].to_numpy() if wanted[rows].any() else ()):
        if wanted[rows][at] and feature_scale.usable(table).sum() >= feature_scale.FEWEST_EPOCHS:
            block[at] = feature_scale.levelled(table)
    return block


def draw(dataset: xr.Dataset, channel: str, reference: str | None, size: int, seed: int) -> Sample:
    """Up to `size` epochs of the `reference` recording, or of everyone in equal shares."""
    features, wanted = stored_features(dataset, channel), stores.finished(dataset)
    people = persons(dataset)
    if reference is not None:
        named = people.index.astype(str) == str(reference)
        if not named.any():
            some = ", ".join(map(str, people.index[:5]))
            raise InputError(f"There is no recording {reference!r}; the first ids are {some}.")
        if any(marked_out(dataset)[named]):
            raise InputError(f"The marks exclude {reference}; choose another reference.")
        wanted = wanted & named
    nights = people[wanted].value_counts()
    random = np.random.default_rng(seed)
    parts, divisors = [], []
    for rows in blocks(len(wanted)):
        for row, table in enumerate(levelled_block(features, wanted, rows), rows.start):
            good = np.flatnonzero(feature_scale.usable(table))
            if len(good):
                quota = -(-size // (len(nights) * nights[people.iloc[row]]))
                chosen = np.sort(random.choice(good, min(quota, len(good)), replace=False))
                parts.append((table[chosen], np.full(len(chosen), row), chosen))
                divisors.append(feature_scale.rms(table))
    if not parts:
        raise too_few_epochs(channel, reference)
    epochs, recording, epoch = (np.concatenate(part) for part in zip(*parts, strict=True))
    kept = np.sort(random.permutation(len(epochs))[:size])
    # One RMS over everyone would follow the noisiest lead in the cohort.
    return Sample(epochs[kept], recording[kept], epoch[kept], np.median(divisors, axis=0))


def too_few_epochs(channel: str, reference: str | None = None) -> InputError:
    """The refusal of a store, or a reference, that has nothing to embed."""
    which = "No recording has" if reference is None else f"The recording {reference} lacks"
    return InputError(
        f"{which} the {feature_scale.FEWEST_EPOCHS} usable epochs of {channel} that an embedding "
        f"needs; {stores.WHERE_REASONS_ARE} gives the reasons."
    )
