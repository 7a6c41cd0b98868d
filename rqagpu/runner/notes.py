"""The warnings of a recording, one a line: `SOURCE (CHANNELS): TEXT`."""

import re
from collections.abc import Collection, Iterable, Mapping

from rqagpu.errors import InputError
from rqagpu.readers.channels import AbsentChannelError, how_to_choose
from rqagpu.readers.edf import Header
from rqagpu.readers.text import listing
from rqagpu.store.chunks import storable

KEPT = "kept"


class Notes:
    """Gathers warnings. What is said of several channels is said once."""

    def __init__(self) -> None:
        self._channels: dict[tuple[str, str], dict[str, None]] = {}

    def add(self, source: str, text: str, channel: str | None = None) -> None:
        channels = self._channels.setdefault((source, " ".join(text.split())), {})
        if channel is not None:
            channels[channel] = None

    def add_all(self, source: str, texts: Iterable[str]) -> None:
        for text in texts:
            self.add(source, text)

    def add_failures(
        self, header: Header, failures: Mapping[str, InputError], *, channels: int
    ) -> None:
        """Note why each of these channels failed. Raises if that is all the `channels`."""
        faults = [error for error in failures.values() if not isinstance(error, AbsentChannelError)]
        if len(failures) == channels:
            # What is wrong with a channel that the file has says more than those that it lacks.
            if faults or channels == 1:
                raise next(iter(faults or failures.values()))
            raise InputError(
                f"{header.path} has none of the channels {listing(list(failures))}. "
                + how_to_choose(header)
            )
        absent = f"The file has no such channel. {how_to_choose(header)}"
        for channel, error in failures.items():
            self.add("channel", f"Left as NaN. {error if error in faults else absent}", channel)

    def text(self, earlier: str) -> str:
        """All lines, in an order that does not depend on which run wrote them."""
        lines = [
            f"{source} ({', '.join(channels)}): {text}" if channels else f"{source}: {text}"
            for (source, text), channels in self._channels.items()
        ]
        return storable("\n".join(sorted([*earlier.splitlines(), *lines])))


def lines_from(notes: str, sources: Collection[str]) -> str:
    """The lines that these sources wrote."""
    return "\n".join(line for line in notes.splitlines() if re.split("[ :]", line)[0] in sources)


def without_kept(notes: str) -> str:
    """Without the line that says why a recording could not be analysed again."""
    return "\n".join(line for line in notes.splitlines() if not line.startswith(f"{KEPT}:"))
