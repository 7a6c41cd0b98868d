"""Reading the channels of a file together, as a pass takes about as long for all as for one."""

from collections.abc import Sequence
from contextlib import suppress

from rqagpu.errors import InputError
from rqagpu.readers.channels import ChannelChoice, Source, locate
from rqagpu.readers.edf import Header, read_signals
from rqagpu.readers.signal import Signal
from rqagpu.readers.subtracting import subtract

# Of the file's bytes. Eight hours of two channels at 512 Hz fit.
_AT_ONCE = 2**26


class ChannelReader:
    """Gives the signals of `choices` in their order, and holds only those still to come."""

    def __init__(self, header: Header, choices: Sequence[ChannelChoice]) -> None:
        self._header = header
        self._waiting: list[tuple[int, ...]] = []
        for choice in choices:
            with suppress(InputError):  # The caller meets it again, in locating the channel.
                self._waiting.append(locate(header, choice).indices)
        self._ready: dict[int, Signal] = {}

    def read_signal(self, source: Source) -> Signal:
        """The same as `source.read()`."""
        self._waiting.remove(source.indices)
        if not self._ready.keys() >= set(source.indices):
            self._ready, indices = {}, self._with_later_ones(source)
            self._ready = dict(zip(indices, read_signals(self._header, indices), strict=True))
        leads = [self._ready[index] for index in source.indices]
        needed = {index for later in self._waiting for index in later}
        self._ready = {index: one for index, one in self._ready.items() if index in needed}
        return subtract(leads) if leads[1:] else leads[0]

    def _with_later_ones(self, source: Source) -> list[int]:
        header, indices = self._header, set(source.indices)
        for later in self._waiting:
            more = indices.union(later)
            if header.records * sum(header.channels[index].size for index in more) > _AT_ONCE:
                break
            indices = more
        return sorted(indices)
