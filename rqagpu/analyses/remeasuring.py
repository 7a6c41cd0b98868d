"""What an analysis needs that measures the recurrence analysis's windows again."""

from dataclasses import replace

from rqagpu.analyses.declaration import Channel
from rqagpu.analyses.nights import night_of
from rqagpu.analyses.recurrence import conditioner
from rqagpu.markers.night import Night
from rqagpu.markers.remeasuring import Windows


def windows_of(channel: Channel) -> Windows:
    source, signal = conditioner(channel), channel.signal
    unit = abs(signal.microvolts_per_step or signal.gain) / source.gain
    return Windows(source, unit, channel.parameters["recurrence"], channel.backend, channel.threads)


def measured_night(channel: Channel) -> Night:
    """The night as the markers saw it, with no window that the signal cannot give."""
    # Where the rate is not whole, a series that is read from the store may be one window longer.
    settings, signal = channel.parameters["recurrence"], channel.signal
    count = settings.window_count(len(signal.samples), signal.sampling_rate)
    series = {x: channel.results[x][:count] for x in ("recurrence", "determinism", "quality")}
    return night_of(replace(channel, results=series))._replace(note=channel.note)
