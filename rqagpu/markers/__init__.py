"""The markers of Carrubba 2012, Wang 2013 and Frilot 2018, as functions on xarray objects."""

from rqagpu.lazy import loader as _loader

# Loaded on first use, as the workers of a run need the array code here and not xarray.
_EXPORTS = {
    "arousal_indices": "from_dataset",
    "autocorrelation": "from_signal",
    "epoch_means": "from_dataset",
    "find_states": "from_dataset",
    "fragmentation": "from_dataset",
    "phasic": "from_signal",
    "sleep_depth": "from_dataset",
    "smooth": "from_dataset",
    "stage_means": "from_dataset",
    "summarise": "from_dataset",
}
__all__ = [*_EXPORTS]
__getattr__ = _loader(__name__, _EXPORTS)


def __dir__() -> list[str]:
    return sorted(__all__)
