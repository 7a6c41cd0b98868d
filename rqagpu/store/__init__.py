"""The Zarr store of a cohort: opening, exporting, checking and merging it, and its results."""

from rqagpu.store.exporting import export
from rqagpu.store.merging import merge
from rqagpu.store.reading import covariate_names, open_store, parameters
from rqagpu.store.results import list_results, load_result, save_result, stale_results
from rqagpu.store.upgrading import upgrade
from rqagpu.store.verifying import verify
from rqagpu.store.window_stages import window_stage

__all__ = [
    "covariate_names", "export", "list_results", "load_result", "merge", "open_store",
    "parameters", "save_result", "stale_results", "upgrade", "verify", "window_stage",
]  # fmt: skip
