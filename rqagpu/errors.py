"""What rqagpu raises and warns with."""

import sys
import warnings

from rqagpu import wording


class InputError(ValueError):
    """Something the user can put right. The message names the thing, the cause and the way out."""

    def __str__(self) -> str:
        return wording.shown(super().__str__())


class KeywordError(InputError, TypeError):
    """A function was given a keyword that it does not have. Python's own error is a TypeError."""


class BackendError(InputError, RuntimeError):
    """The back end that was asked for is missing, or gives wrong answers on this machine."""


class DamageError(InputError):
    """A file of a store is missing, or is no longer as it was written."""


class RqaWarning(UserWarning):
    """The result stands, with a limit that the user should know of."""

    def __str__(self) -> str:
        return wording.shown(super().__str__())


def warn(message: str) -> None:
    """Give an `RqaWarning` that points at the line which called rqagpu, however deep this is."""
    frame, level, outermost = sys._getframe(), 1, 1
    while frame.f_back is not None:
        if frame.f_globals.get("__name__", "").partition(".")[0] == "rqagpu":
            outermost = level
        frame, level = frame.f_back, level + 1
    warnings.warn(message, RqaWarning, stacklevel=outermost + 1)
