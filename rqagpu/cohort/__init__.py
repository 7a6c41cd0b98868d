"""Analyses of a whole store. Each takes one, a part of one or a path, and returns a Dataset."""

from rqagpu.cohort.commands import NAMES as _NAMES
from rqagpu.lazy import loader as _loader

__all__ = [*_NAMES]
# Loaded on first use, so that one command does not import what the others need.
__getattr__ = _loader(__name__, {name: f"commands.{name}" for name in _NAMES})


def __dir__() -> list[str]:
    return sorted(__all__)
