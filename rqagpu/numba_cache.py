"""Compiling with Numba, with a cache on disk that cannot go stale."""

import hashlib
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any

from numba import njit

# No fast-math: it would reorder sums and fuse multiplications, and so change the counts.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
_INNER: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}


def inner(function: Callable[..., Any]) -> Any:
    """Compile a function that only compiled code calls."""
    return njit(**_INNER)(function)


def inlined(function: Callable[..., Any]) -> Any:
    """The same, and copied into each caller, where constant arguments fold away."""
    return njit(forceinline=True, **_INNER)(function)


def cached(function: Callable[..., Any], *depends_on: Path) -> Any:
    """Compile a function that Python calls, and keep the machine code between runs.

    Numba notices a change only in the function's own file, so the name under which it is kept
    holds a digest of the files beside it and of `depends_on`.
    """
    sources = sorted(Path(inspect.getfile(function)).parent.glob("*.py"))
    shared = Path(__file__), Path(__file__).with_name("intrinsics.py")
    text = b"".join(path.read_bytes() for path in (*sources, *depends_on, *shared))
    function.__qualname__ += "_" + hashlib.sha256(text).hexdigest()[:12]
    try:
        return njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # No folder is writable, so each process compiles for itself.
        return njit(**_OPTIONS)(function)
