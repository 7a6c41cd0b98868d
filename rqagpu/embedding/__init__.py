"""Locally linear embedding of sleep EEG, and its map on to a cortical model (Lopour 2011)."""

from rqagpu.embedding.cortex import model_signal, steady_states
from rqagpu.embedding.extraction import FEATURES, features
from rqagpu.embedding.grid import manifold, model_grid
from rqagpu.embedding.locally_linear import lle, strong_components
from rqagpu.embedding.mapping import fit
from rqagpu.embedding.placing import Embedding
from rqagpu.embedding.ranking import rank_features
from rqagpu.embedding.scaling import scale
from rqagpu.embedding.stage_maps import stage_map

__all__ = [
    "FEATURES", "Embedding", "features", "fit", "lle", "manifold", "model_grid", "model_signal",
    "rank_features", "scale", "stage_map", "steady_states", "strong_components",
]  # fmt: skip
