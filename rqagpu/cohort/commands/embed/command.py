"""Fits an embedding to a store, or loads one, and places every epoch of the store in it."""

import json
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from rqagpu.checks import whole_number
from rqagpu.cohort import learners, stores
from rqagpu.cohort.commands.embed import gpu_steps
from rqagpu.cohort.commands.embed.sample import (
    Sample,
    blocks,
    draw,
    levelled_block,
    stored_features,
    too_few_epochs,
)
from rqagpu.cohort.results import CHANNEL, doubt_notes, filled, finish, text_coordinate
from rqagpu.cohort.stores import Store
from rqagpu.embedding import FEATURES, Embedding, manifold, stage_maps
from rqagpu.embedding.cortex_grid import NOISE_RISE, SHAPE
from rqagpu.embedding.feature_scale import FEWEST_EPOCHS
from rqagpu.embedding.fitted_embedding import PLACED, fit_levelled
from rqagpu.embedding.locally_linear import Search, Solve, solve_weights
from rqagpu.embedding.model_neighbours import FAR
from rqagpu.engine.batches import thread_count
from rqagpu.errors import InputError
from rqagpu.keywords import checked_keywords
from rqagpu.phrases import listed
from rqagpu.stages import STAGE_NAMES, UNSCORED
from rqagpu.store import parameters
from rqagpu.variables import Variable
from rqagpu.wording import subject

_STAGE, _FAR = ("scored_as",), f"farther than {FAR:g} from the model"
_SUMMARIES = [
    Variable("stage_epochs", _STAGE, "usable epochs of the stage"),
    Variable("stage_rejected", _STAGE, "share of them outside the connected component"),
    Variable("stage_mapped", _STAGE, "share of them with a model neighbour"),
    Variable("stage_gain", _STAGE, "mean L of those with a model neighbour"),
    Variable("stage_offset", _STAGE, "mean resting-potential offset of the same epochs", "mV"),
    Variable(
        "stage_distance", _STAGE, "median distance from the model, in its standard deviations"
    ),
    Variable("stage_poor_fit", _STAGE, f"share of the stage's epochs {_FAR}"),
    Variable("recording_poor_fit", ("recording",), f"share of the usable epochs {_FAR}"),
]
_MOST_NAMED = 5

_KIND = "embed"
_SAMPLE = 5000
# Each thread holds a block of recordings with its neighbours, which is some 200 MB.
_MOST_THREADS = 8
_POINT_EPOCH = Variable("point_epoch", ("point",), "its epoch; -1 for the model")
_POINT_STAGE = Variable("point_stage", ("point",), "scored stage", flag_values=STAGE_NAMES)


@checked_keywords
def embed(
    store: Store,
    *,
    channel: str | None = None,
    reference: str | None = None,
    sample: int | None = None,
    features: str | Iterable[str] | None = None,
    neighbours: int | None = None,
    model: bool | None = None,
    noise: float | None = None,
    noise_rise: float | None = None,
    onto: Store | None = None,
    seed: int = 0,
    backend: str = "auto",
    recipe: str | None = None,
) -> xr.Dataset:
    """Embed a store's epochs together with the cortical model, and map its stages on to that.

    Parameters
    ----------
    store
        The path of a store, the opened store, or a selection from it. It must have been run with
        the analysis `features`.
    channel
        The channel to embed. By default it is the first.
    reference
        The id of the recording to fit on. By default every person gives an equal share of the
        epochs.
    sample
        The most epochs to fit on, which is 5,000 by default. The rest are projected.
    features
        The features of the EEG that describe an epoch. By default they are those of the paper.
    neighbours
        How many neighbours describe each point. By default there are 14, or 13 without the model.
    model
        Whether the signals of the cortical model are embedded too, as they are by default. Without
        them the epochs get coordinates, but no positions in the model.
    noise
        The level of the noise that drives the model. By default it is 1.
    noise_rise
        How many times larger its amplitude is in the deepest sleep. By default that is 8, and with
        2.83 its variance is eight times larger.
    onto
        An earlier result, or a store that holds one. Nothing is then fitted, and the epochs are
        projected on to that embedding.
    seed
        The seed of the sample of epochs, and of the model's noise.
    backend
        With "cuda" the neighbours and their weights are found on a GPU, and otherwise by
        scikit-learn and NumPy.
    recipe
        How an epoch gets its position: "stable", the default, or "paper".

    Returns
    -------
    The embedding along `point`, which `Embedding.from_dataset` loads. For each epoch `y1`, `y2`,
    `rejected`, the trajectory `gain` and `offset`, and `model_distance`. By stage, `stage_epochs`,
    `stage_gain` and so on. The `histogram`, `composite` and `confidence` of the cohort, and the
    same as `recording_histogram` and so on. The variables of `rqagpu.embedding.manifold`.

    Examples
    --------
    >>> import rqagpu
    >>> result = rqagpu.cohort.embed("example.zarr", sample=100, model=False)
    >>> result.y1.dims
    ('recording', 'epoch')
    """
    dataset = stores.as_dataset(store)
    channel, seed = stores.choose_channel(dataset, channel), whole_number("seed", seed, 0)
    library = learners.choose_library(backend)
    search: Search = partial(learners.nearest_neighbours, backend=backend)
    solve: Solve = solve_weights
    if library == "cuml":
        search, solve = gpu_steps.search, gpu_steps.solve
    stored, stages = stored_features(dataset, channel), stores.epoch_codes(dataset)
    run = parameters(dataset).get("features", {})
    made_with = {"features.high_pass": run.get("high_pass")}
    if (noise is not None or noise_rise is not None) and model is False:
        name = "noise_rise" if noise is None else "noise"
        raise InputError(
            f"{subject(name)} applies to the model, which is switched off; drop one of the two "
            "options."
        )
    fixed = {
        "reference": reference, "sample": sample, "features": features, "neighbours": neighbours,
        "model": model, "noise": noise, "noise_rise": noise_rise, "recipe": recipe,
    }  # fmt: skip
    if onto is None:
        size = whole_number("sample", _SAMPLE if sample is None else sample, FEWEST_EPOCHS)
        drawn = draw(dataset, channel, reference, size, seed)
        noise = 1.0 if noise is None else noise
        noise_rise = NOISE_RISE if noise_rise is None else noise_rise
        fitted = fit_levelled(
            drawn.epochs, drawn.divisors, features, neighbours,
            model=model in (None, True), noise=noise, seed=seed, search=search,
            noise_rise=noise_rise, recipe="stable" if recipe is None else recipe,
        )  # fmt: skip
        saved = _with_origins(fitted, drawn, dataset, stages).assign_attrs(
            seed=seed,
            noise=noise,
            noise_rise=noise_rise,
            fitted_channel=channel,
            made_with=json.dumps(made_with),
        )
    elif all(given is None for given in fixed.values()):
        saved = _load(onto)
        stores.check_alike(json.loads(saved.attrs["made_with"]), made_with, "The two stores")
        fitted = Embedding.from_dataset(saved)
    else:
        raise InputError(
            f"A saved embedding fixes {listed(map(subject, fixed))}; omit those options."
        )
    placed, histograms = _project(fitted, stored, stores.finished(dataset), stages, search, solve)
    if (placed["rejected"] < 0).all():
        raise too_few_epochs(channel)
    by_epoch = [replace(PLACED[name], dims=("recording", "epoch")) for name in placed]
    result = saved.assign(_summary_variables(placed, stages) | filled(by_epoch, placed))
    if fitted.hybrid:
        own = stage_maps.map_dataset(histograms, ("recording",))
        result.update(own.rename({name: f"recording_{name}" for name in own.data_vars}))
        result.update(stage_maps.map_dataset(histograms.sum(axis=0, dtype=np.int64)))
        result.update(manifold())
    times = {name: dataset[name].variable.compute() for name in ("epoch", "epoch_time")}
    result = result.assign_coords(times).assign_coords(
        recording=text_coordinate("recording", dataset["recording"].values, "id of the recording"),
        scored_as=text_coordinate("scored_as", STAGE_NAMES.values(), "scored stage"),
        channel=xr.Variable((), channel, CHANNEL.attrs),
    )
    notes = _notes(placed, stages, dataset["recording"].values, fitted.recipe)
    return finish(
        result,
        dataset,
        _KIND,
        [*notes, *doubt_notes(dataset.sel(channel=[channel]))],
        library=library,
        projected=onto is not None,
        recipe=fitted.recipe,
    )


def _summary_variables(placed: dict[str, np.ndarray], stages: np.ndarray) -> dict[str, Any]:
    """`stage_epochs` and the like, and `recording_poor_fit`, from (recording, epoch) arrays."""

    def mean(values: np.ndarray) -> float:
        return float(values.mean(dtype=np.float64)) if len(values) else np.nan

    rows = []
    for code in STAGE_NAMES:
        chosen = (stages == code) & (placed["rejected"] >= 0)
        row = {"epochs": np.count_nonzero(chosen), "rejected": mean(placed["rejected"][chosen])}
        if "gain" in placed:
            mapped = placed["model_neighbours"] > 0
            row["mapped"] = mean(mapped[chosen])
            row |= {name: mean(placed[name][chosen & mapped]) for name in ("gain", "offset")}
        if "model_distance" in placed:
            distances = placed["model_distance"][chosen]
            row["distance"] = float(np.median(distances)) if len(distances) else np.nan
            row["poor_fit"] = mean(distances > FAR)
        rows.append(row)
    found: dict[str, Any] = {f"stage_{name}": [row[name] for row in rows] for name in rows[0]}
    if "model_distance" in placed:
        found["recording_poor_fit"] = _poor_shares(placed)
    return filled([item for item in _SUMMARIES if item.name in found], found)


def _poor_shares(placed: dict[str, np.ndarray]) -> np.ndarray:
    usable = (placed["rejected"] >= 0).sum(axis=1)
    return (placed["model_distance"] > FAR).sum(axis=1) / np.where(usable > 0, usable, np.nan)


def _notes(
    placed: dict[str, np.ndarray], stages: np.ndarray, ids: np.ndarray, recipe: str
) -> Iterator[str]:
    """What a reader of the result should know, a sentence at a time."""
    usable, rejected = (placed["rejected"] >= 0).sum(axis=1), (placed["rejected"] > 0).sum(axis=1)
    of_all = f"of {len(usable)} recordings"
    count = np.count_nonzero(usable == 0)
    if count:
        yield (
            f"{count} {of_all} are unfinished or excluded, or have fewer than {FEWEST_EPOCHS} "
            "usable epochs."
        )
    count = np.count_nonzero(2 * rejected > usable)
    if count:
        yield (
            f"In {count} {of_all} most epochs lie outside the fitted ones, so their "
            f"{'positions' if recipe == 'paper' else 'coordinates'} are extrapolated."
        )
    if "model_distance" in placed:
        poor = ids[_poor_shares(placed) > 0.5]
        if len(poor):
            more = " and others; see recording_poor_fit" if len(poor) > _MOST_NAMED else ""
            yield (
                f"The model is a poor fit to {len(poor)} {of_all} "
                f"({', '.join(map(str, poor[:_MOST_NAMED]))}{more}): most epochs lie over {FAR:g} "
                "standard deviations from every model signal, so their positions mean little. "
                "Check that the channel is clean EEG."
            )
    elif "gain" in placed:
        yield "The saved embedding has no distances from the model; fit it again to get them."
    if (stages == UNSCORED).all():
        yield "No recording has a hypnogram, so there is no map by stage."


def _with_origins(
    fitted: Embedding, drawn: Sample, dataset: xr.Dataset, stages: np.ndarray
) -> xr.Dataset:
    padding = len(fitted.grid_index) - len(drawn.epochs)

    def padded(values: np.ndarray) -> np.ndarray:
        return np.pad(values, (0, padding), constant_values=-1)

    names = [*dataset["recording"].values[drawn.recording], *[""] * padding]
    epochs = padded(dataset["epoch"].values[drawn.epoch])
    stage = padded(stages[drawn.recording, drawn.epoch])
    return fitted.to_dataset().assign(
        point_recording=text_coordinate("point", names, "its recording; empty for the model"),
        point_epoch=("point", epochs, _POINT_EPOCH.attrs),
        point_stage=("point", stage, _POINT_STAGE.attrs),
    )


def _load(onto: Store) -> xr.Dataset:
    onto = stores.saved_or_given(onto, _KIND)
    if onto.attrs.get("kind") != _KIND:
        raise InputError(
            f"{subject('onto')} must be a result of `embed`, or a store that holds one."
        )
    own = ("divisor", "model_features")
    names = [name for name in onto.data_vars if name in own or "point" in onto[name].dims]
    saved = onto[names].drop_vars("channel", errors="ignore").compute()
    saved.attrs.pop("stale", None)
    return saved


def _project(
    fitted: Embedding,
    features: xr.DataArray,
    done: np.ndarray,
    stages: np.ndarray,
    search: Search,
    solve: Solve,
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """The placement of every epoch, and each recording's histogram."""
    kinds = fitted.place(np.empty((0, len(FEATURES))))[0]
    placed = {name: np.empty(features.shape[:2], kind.dtype) for name, kind in kinds.items()}
    histograms = np.zeros((len(features), len(stage_maps.STAGES), *SHAPE), dtype=np.int32)

    def work(rows: slice) -> None:
        block = levelled_block(features, done, rows)
        found, cells = fitted.place(
            block.reshape(-1, len(FEATURES)), search, solve, baselines=block
        )
        for name, values in found.items():
            placed[name][rows] = values.reshape(block.shape[:2])
        for row, night in enumerate(np.split(cells, len(block)), rows.start):
            histograms[row] = stage_maps.count_neighbours(night, stages[row])

    threads = min(thread_count(None), _MOST_THREADS)
    with threadpool_limits(1), ThreadPoolExecutor(threads) as pool:
        list(pool.map(work, blocks(len(features))))
    return placed, histograms
