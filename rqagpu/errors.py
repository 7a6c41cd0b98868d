"""What rqagpu raises and warns with."""


class InputError(ValueError):
    """Something the user can put right. The message names the thing, the cause and the way out."""


class BackendError(InputError, RuntimeError):
    """The back end that was asked for is missing, or gives wrong answers on this machine."""


class DamageError(InputError):
    """A file of a store is missing, or is no longer as it was written."""


class RqaWarning(UserWarning):
    """The result stands, with a limit that the user should know of."""
