"""%R and %D as `derive` gives them in float32, but in one pass, or one launch on a device."""

import numpy as np

from rqagpu import device
from rqagpu.arrays import Array, array_module, on_device
from rqagpu.conditioning.quality import UNUSABLE
from rqagpu.engine.contract import Counts
from rqagpu.engine.settings import Settings
from rqagpu.loops import loop


def fill_percentages(
    counts: Counts, flags: Array, settings: Settings, length: int, *results: Array
) -> None:
    """Fill the `results`: recurrence, determinism, and quality with the raw samples' `flags`."""
    # A plot may have no room for a line, which is not the same as having none.
    lines_fit = settings.min_line <= settings.vectors(length) - settings.theiler
    arguments = (
        counts.recurrent_pairs, counts.line_pairs, counts.quality, flags, np.int64(len(flags)),
        np.float32(settings.pairs(length)), np.bool_(lines_fit), *results,
    )  # fmt: skip
    if on_device(flags):
        device.check_first(_of_made_up_counts, "%R and %D", _example, 1e-6, counts.recurrent_pairs)
        device.launch("percentages", device.blocks_for(len(flags)), *arguments)
    else:
        _percentages(*arguments)


@loop
def _percentages(
    recurrent_pairs: np.ndarray,
    line_pairs: np.ndarray,
    own_flags: np.ndarray,
    raw_flags: np.ndarray,
    count: int,
    pairs: np.float32,
    lines_fit: bool,
    recurrence: np.ndarray,
    determinism: np.ndarray,
    quality: np.ndarray,
) -> None:
    hundred, unknown = np.float32(100), np.float32(np.nan)
    for at in range(count):
        quality[at] = own_flags[at] | raw_flags[at]
    for at in range(count):
        recurrent = unknown if quality[at] & UNUSABLE else np.float32(recurrent_pairs[at])
        recurrence[at] = recurrent * hundred / pairs
        divisor = recurrent if lines_fit and recurrent > 0 else unknown
        determinism[at] = np.float32(line_pairs[at]) * hundred / divisor


def _example(dtype: np.dtype) -> tuple[np.ndarray]:
    return (np.arange(300, dtype=dtype) % 50 * 7,)


def _of_made_up_counts(pairs: Array) -> Array:
    xp = array_module(pairs)
    own, raw = ((pairs % divisor == 1).astype(np.uint8) for divisor in (5, 9))
    results = [xp.empty(len(pairs), dtype) for dtype in (np.float32, np.float32, np.uint8)]
    fill_percentages(Counts(own, None, pairs, pairs // 3), 4 * raw, Settings(), 500, *results)
    return xp.stack(results, axis=1)
