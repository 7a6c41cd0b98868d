"""The markers of Carrubba 2012, Wang 2013 and Frilot 2018, as functions on xarray objects."""

from typing import TYPE_CHECKING

from rqagpu.lazy import loader as _loader

# Loaded on first use, as the workers of a run need the array code here and not xarray.
_EXPORTS = {
    "arousal_indices": "from_dataset",
    "autocorrelation": "from_signal",
    "epoch_means": "from_dataset",
    "find_states": "from_dataset",
    "fragmentation": "curves",
    "phasic": "from_signal",
    "sleep_depth": "from_dataset",
    "smooth": "curves",
    "stage_means": "from_dataset",
    "summarise": "from_dataset",
}

if TYPE_CHECKING:
    from rqagpu.markers.curves import fragmentation as fragmentation
    from rqagpu.markers.curves import smooth as smooth
    from rqagpu.markers.from_dataset import arousal_indices as arousal_indices
    from rqagpu.markers.from_dataset import epoch_means as epoch_means
    from rqagpu.markers.from_dataset import find_states as find_states
    from rqagpu.markers.from_dataset import sleep_depth as sleep_depth
    from rqagpu.markers.from_dataset import stage_means as stage_means
    from rqagpu.markers.from_dataset import summarise as summarise
    from rqagpu.markers.from_signal import autocorrelation as autocorrelation
    from rqagpu.markers.from_signal import phasic as phasic
else:
    # Hidden from type checkers, to which a `__getattr__` would make every name a right one.
    __all__ = [*_EXPORTS]
    __getattr__ = _loader(__name__, _EXPORTS)


def __dir__() -> list[str]:
    return sorted(_EXPORTS)
