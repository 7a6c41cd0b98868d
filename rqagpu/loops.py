"""Plain loops that Numba compiles at their first call, since importing it takes a while."""

from collections.abc import Callable
from functools import cache, wraps
from typing import Any


@cache
def has_numba() -> bool:
    """False if Numba does not load, which the numpy back end is there to survive."""
    try:
        import numba  # noqa: F401
    except ImportError:
        return False
    return True


def loop(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function that calls no other of ours. Without Numba it runs as it is, slowly."""

    @cache
    def ready() -> Any:
        if not has_numba():
            return function
        from rqagpu.compiling import cached

        return cached(function)

    return wraps(function)(lambda *arguments: ready()(*arguments))
