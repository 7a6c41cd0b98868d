"""Ctrl-C and SIGTERM: stop at once, but not in the middle of what should be finished."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager


class Stopped(KeyboardInterrupt):
    """A signal ended the run. What was finished is in the store."""

    def __init__(self, number: int) -> None:
        super().__init__("Stopped; run the same command again to resume.")
        self.number = number


class Stopper:
    """Raises `Stopped` in the main thread, only inside `allowed`. A second signal does not wait."""

    def __init__(self) -> None:
        self._number: int | None = None
        self._allowed = False

    @contextmanager
    def listening(self) -> Iterator[None]:
        main = threading.current_thread() is threading.main_thread()
        numbers = (signal.SIGINT, signal.SIGTERM) if main else ()
        before = {number: signal.signal(number, self._receive) for number in numbers}
        try:
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, signal.SIG_DFL if handler is None else handler)

    @contextmanager
    def allowed(self) -> Iterator[None]:
        self._allowed = True
        try:
            self.check()
            yield
        finally:
            self._allowed = False

    def check(self) -> None:
        if self._number is not None:
            raise Stopped(self._number)

    def _receive(self, number: int, _: object) -> None:
        again, self._number = self._number is not None, number
        if self._allowed or again:
            raise Stopped(number)
