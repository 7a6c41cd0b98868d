"""What an analysis needs that measures the recurrence analysis's windows again."""

import numpy as np

from rqagpu.analyses.declaration import EPOCH_AXIS, Channel
from rqagpu.analyses.recurrence import conditioner
from rqagpu.markers.night import Night, Timing, prepare
from rqagpu.markers.remeasuring import Windows
from rqagpu.stages import UNSCORED


def windows_of(channel: Channel) -> Windows:
    source, signal = conditioner(channel), channel.signal
    unit = abs(signal.microvolts_per_step or signal.gain) / source.gain
    return Windows(source, unit, channel.parameters["recurrence"], channel.backend, channel.threads)


def night_of(channel: Channel) -> Night:
    """The night as the markers saw it, without repeating their notes."""
    settings, stages = channel.parameters["recurrence"], channel.stages
    if stages is None:
        stages = np.full(EPOCH_AXIS.size(channel.signal.duration), UNSCORED, dtype=np.int8)
    # A stored series may be longer by a window than the signal gives, where the rate is not whole.
    count = settings.window_count(len(channel.signal.samples), channel.signal.sampling_rate)
    recurrence, determinism, quality = (
        channel.results[name][:count] for name in ("recurrence", "determinism", "quality")
    )
    night = prepare(
        recurrence, determinism, stages, Timing(settings.window, settings.step),
        channel.parameters["markers"], lambda _: None, quality=quality, lights=channel.lights,
    )  # fmt: skip
    return night._replace(note=channel.note)
