"""Recurrence markers for whole cohorts of overnight sleep EEG."""

from typing import TYPE_CHECKING

from rqagpu.lazy import loader as _loader

__version__ = "0.3.0"

# Loaded on first use, so that `rqagpu --help` imports no scientific package.
_EXPORTS = {
    "InputError": "errors",
    "RqaWarning": "errors",
    "choose_delay": "engine.delay_and_dimension",
    "choose_dimension": "engine.delay_and_dimension",
    "cross_rqa": "engine.rqa_windows",
    "distance_matrices": "engine.matrices",
    "joint_rqa": "engine.rqa_windows",
    "recurrence_plots": "engine.matrices",
    "rqa": "engine.rqa_signals",
    "rqa_windows": "engine.rqa_windows",
    "run": "runner",
    "simulate": "synthetic",
    "sweep": "engine.rqa_sweep",
    "write_report": "report",
}
_MODULES = ("cohort", "embedding", "markers", "plot", "sleep_wake", "store")

if TYPE_CHECKING:
    from rqagpu import cohort as cohort
    from rqagpu import embedding as embedding
    from rqagpu import markers as markers
    from rqagpu import plot as plot
    from rqagpu import sleep_wake as sleep_wake
    from rqagpu import store as store
    from rqagpu.engine.delay_and_dimension import choose_delay as choose_delay
    from rqagpu.engine.delay_and_dimension import choose_dimension as choose_dimension
    from rqagpu.engine.matrices import distance_matrices as distance_matrices
    from rqagpu.engine.matrices import recurrence_plots as recurrence_plots
    from rqagpu.engine.rqa_signals import rqa as rqa
    from rqagpu.engine.rqa_sweep import sweep as sweep
    from rqagpu.engine.rqa_windows import cross_rqa as cross_rqa
    from rqagpu.engine.rqa_windows import joint_rqa as joint_rqa
    from rqagpu.engine.rqa_windows import rqa_windows as rqa_windows
    from rqagpu.errors import InputError as InputError
    from rqagpu.errors import RqaWarning as RqaWarning
    from rqagpu.report import write_report as write_report
    from rqagpu.runner import run as run
    from rqagpu.synthetic import simulate as simulate
else:
    # Hidden from type checkers, to which a `__getattr__` would make every name a right one.
    __all__ = [*_EXPORTS, *_MODULES]
    __getattr__ = _loader(__name__, _EXPORTS, _MODULES)


def __dir__() -> list[str]:
    return sorted([*_EXPORTS, *_MODULES])
