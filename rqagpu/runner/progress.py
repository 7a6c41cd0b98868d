"""How far a run is: a bar on a terminal, plain lines in a log."""

import sys
import time

_LOG_SECONDS = 30


class Progress:
    """Counts recordings, on standard error."""

    def __init__(self, total: int, *, shown: bool) -> None:
        self._total, self._count, self._failed = total, 0, 0
        self._shown = shown and total > 0
        self._start = self._logged = time.monotonic()
        self._bar = None
        if self._shown and sys.stderr.isatty():
            from tqdm import tqdm

            self._bar = tqdm(total=total, unit="recording", smoothing=0.02, dynamic_ncols=True)

    def say(self, text: str) -> None:
        if self._bar is not None:
            self._bar.write(text, file=sys.stderr)
        elif self._shown:
            print(text, file=sys.stderr, flush=True)

    def advance(self, *, failed: bool) -> None:
        self._count += 1
        self._failed += failed
        now = time.monotonic()
        if self._bar is not None:
            if failed:
                self._bar.set_postfix_str(f"{self._failed:,} failed", refresh=False)
            self._bar.update()
        elif self._total > 1 and (
            self._count in (1, self._total) or now - self._logged >= _LOG_SECONDS
        ):
            self._logged = now
            rate = self._count / max(now - self._start, 1e-9)
            words = f"{self._count:,}/{self._total:,} recordings, {self._failed:,} failed"
            # The first one waits for the start, and may have compiled the code.
            if self._count > 1:
                left = span((self._total - self._count) / rate)
                words += f", {60 * rate:,.1f} a minute, {left} left"
            self.say(words)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()


def span(seconds: float) -> str:
    """A length of time, in the unit that suits it."""
    if seconds < 120:
        return f"{seconds:.1f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:,.1f} h"
