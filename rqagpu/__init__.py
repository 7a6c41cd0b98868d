"""Recurrence markers for whole cohorts of overnight sleep EEG."""

from rqagpu.lazy import loader as _loader

__version__ = "0.2.0"

# Loaded on first use, so that `rqagpu --help` imports no scientific package.
_EXPORTS = {
    "InputError": "errors",
    "RqaWarning": "errors",
    "distance_matrices": "engine.matrices",
    "recurrence_plots": "engine.matrices",
    "rqa": "engine.rqa_signals",
    "rqa_windows": "engine.rqa_windows",
    "run": "runner",
    "simulate": "synthetic",
    "sweep": "engine.rqa_sweep",
    "write_report": "report",
}
_MODULES = ("cohort", "embedding", "markers", "plot", "sleep_wake", "store")
__all__ = [*_EXPORTS, *_MODULES]
__getattr__ = _loader(__name__, _EXPORTS, _MODULES)


def __dir__() -> list[str]:
    return sorted(__all__)
