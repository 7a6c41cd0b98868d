"""`cluster`: one k-means over every epoch of a store, so that S3 is the same in everyone."""

import hashlib
import json
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from rqagpu.cohort import learners, stores
from rqagpu.cohort.description import Description, Drawing, Part, Table, View, number
from rqagpu.cohort.results import WARNING, doubt_notes, filled, finish, text_coordinate
from rqagpu.cohort.stores import Store
from rqagpu.errors import InputError
from rqagpu.keywords import checked_keywords
from rqagpu.markers import kmeans
from rqagpu.markers.dataset_functions import marker_attributes, marker_coordinates
from rqagpu.markers.night import percent
from rqagpu.markers.options import MarkerOptions
from rqagpu.markers.states import by_rising_recurrence, describe_states, label_epochs, stage_counts
from rqagpu.markers.variables import MEASURES, VARIABLES
from rqagpu.phrases import count
from rqagpu.store.results import CLUSTER_RESULT
from rqagpu.variables import Variable
from rqagpu.wording import subject

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The restarts run on a sample of this many epochs, and only the best goes on to all of them.
_SAMPLE = 20_000
# The options of `markers` that decide which epochs there are to cluster.
_CHOOSING_EPOCHS = ("min_valid", "exclude", "period", "persistent_sleep")
_VARIABLES = [
    Variable("centres", ("state_name", "measure"), "centre of the state", "percent"),
    Variable("scale", ("measure",), "unit of distance to a centre", "percent"),
    Variable("state_epochs", ("state_name",), "epochs in the state"),
]

_NIGHTS_OF_POINTS = 16


@checked_keywords
def cluster(
    store: Store,
    *,
    states: int | None = None,
    channel: str | None = None,
    standardise: bool | None = None,
    centres: Store | None = None,
    seed: int = 0,
    backend: str = "auto",
) -> xr.Dataset:
    """Group all the epochs of a store into states, named S1 to Sk by rising mean r.

    Parameters
    ----------
    store
        The path of a store, the opened store, or a selection from it.
    states
        The number of states. By default there are 4.
    channel
        The channel to use. By default every channel is used, and each gets states of its own.
    standardise
        Whether r, d, f_r and f_d are first scaled to the same variance over the cohort. By default
        they are.
    centres
        An earlier result, or a store that holds one. Nothing is then fitted, and each epoch gets
        the nearest of those states.
    seed
        The seed of the clustering's random starts.
    backend
        With "cuda" the states are fitted on a GPU by cuML, and otherwise by scikit-learn.

    Returns
    -------
    For each channel, the `centres` and the `scale` of the distance to them. For each recording,
    `cohort_state` by epoch, `cohort_state_markers` and `cohort_state_share`. Over the cohort,
    `state_epochs` and `state_by_stage`.

    Examples
    --------
    >>> import rqagpu
    >>> states = rqagpu.cohort.cluster("example.zarr", states=3, channel="C4-A1")
    >>> states.state_name.values.tolist()
    ['S1', 'S2', 'S3']

    Once they are saved as "cluster", the other functions take them as markers.

    >>> rqagpu.store.save_result("example.zarr", "cluster", states)
    """
    if centres is not None and (states is not None or standardise is not None):
        raise InputError(
            f"Stored centres fix the states and their scaling; omit {subject('states')} and "
            f"{subject('standardise')}."
        )
    given: dict[str, Any] = {"states": states, "standardise": standardise, "seed": seed}
    options = MarkerOptions(**{name: value for name, value in given.items() if value is not None})
    dataset = stores.as_dataset(store)
    if "epoch_mean" not in dataset:
        raise InputError(stores.NO_MARKERS)
    stores.check_whole_epochs(dataset)
    made_with = {
        key: value
        for key, value in stores.analysis_parameters(dataset).items()
        if key.startswith("recurrence.") or key.removeprefix("markers.") in _CHOOSING_EPOCHS
    }
    notes: list[str] = []
    model = None if centres is None else _load_model(centres, made_with, notes)
    wanted = [channel] if channel else (dataset if model is None else model)["channel"].values
    holder = "the store"
    if model is not None and not channel:
        holder += ", though the centres have it"
    channels = [stores.choose_channel(dataset, str(name), holder) for name in wanted]
    library = "stored centres" if model is not None else learners.choose_library(backend)
    stages = stores.epoch_codes(dataset)

    found = {}
    for name in channels:
        stored = dataset["epoch_mean"].sel(channel=name, measure=list(MEASURES))
        means = stored.transpose("recording", "epoch", "measure").to_numpy()
        done = stores.finished(dataset)
        if not done.all():
            means = np.where(done[:, None, None], means, np.float32(np.nan))
        if model is not None:
            own = model.sel(channel=stores.choose_channel(model, name, "the saved centres"))
            found[name] = _label(means, stages, own["centres"].values, own["scale"].values)
            continue
        fitted = _fit(means, options, backend)
        if fitted is not None:
            found[name] = _label(means, stages, *fitted)
        else:
            count = np.count_nonzero(~np.isnan(means).any(axis=2))
            notes.append(
                f"{name} has {count} valid epochs, and {options.states} states need as many "
                "distinct ones."
            )
    if not found:
        raise InputError(" ".join(notes))
    result = xr.concat(list(found.values()), "channel", data_vars="all")
    result = result.transpose("recording", "channel", ...).assign_coords(
        **marker_coordinates(result.dims, result.sizes["state_name"], result.sizes["epoch"]),
        recording=text_coordinate("recording", dataset["recording"].values, "id of the recording"),
        channel=text_coordinate("channel", found, "channel"),
    )
    for name in {"epoch", "epoch_time"} & set(dataset.coords):
        result.coords[name] = dataset[name].variable.compute()
    digest = hashlib.sha256(result["centres"].values.tobytes()).hexdigest()[:16]
    return finish(
        result,
        dataset,
        "cohort_states",
        [*notes, *doubt_notes(dataset.sel(channel=channels))],
        library=library,
        seed=options.seed if model is None else model.attrs["seed"],
        centres_digest=digest if model is None else model.attrs["centres_digest"],
        made_with=json.dumps(made_with),
    )


def _load_model(centres: Store, made_with: dict[str, Any], notes: list[str]) -> xr.Dataset:
    centres = stores.saved_or_given(centres, CLUSTER_RESULT)
    if centres.attrs.get("kind") != "cohort_states" or "channel" not in centres.dims:
        raise InputError(
            f"{subject('centres')} must be a whole result of `cluster`, or a store that holds one."
        )
    theirs = json.loads(centres.attrs["made_with"])
    stores.check_alike(theirs, made_with, "The centres and store")
    # The first release took such centres for any store, so they are not refused.
    if "markers.exclude" not in theirs and (
        made_with.get("markers.exclude", "none") != "none"
        or made_with.get("markers.period", "recording") != "recording"
    ):
        notes.append(
            f"{WARNING}The centres were fitted to whole recordings, with their artefacts, unlike "
            "this store's epochs. A state may represent artefact; run their nights into a new "
            "store."
        )
    return centres[["centres", "scale"]].compute()


def _fit(
    means: np.ndarray, options: MarkerOptions, backend: str
) -> tuple[np.ndarray, np.ndarray] | None:
    """The centres in percent, and the scale; None if there are too few distinct epochs."""
    points = means[~np.isnan(means).any(axis=2)].astype(np.float64)
    if len(points) < options.states:
        return None
    scale = kmeans.spread(points) if options.standardise else np.ones(len(MEASURES))
    points /= scale
    random = np.random.default_rng(options.seed)
    sample = points[random.choice(len(points), min(len(points), _SAMPLE), replace=False)]
    start = kmeans.fit(sample, options.states, options.restarts, options.seed)
    if start is None:
        return None
    return by_rising_recurrence(learners.kmeans(points, start, backend=backend)) * scale, scale


def _label(
    means: np.ndarray, stages: np.ndarray, centres: np.ndarray, scale: np.ndarray
) -> xr.Dataset:
    """Label the epochs of one channel, and describe the states."""
    count = len(centres)
    state = np.stack([label_epochs(night, centres, scale) for night in means])
    nights = [describe_states(*night, count) for night in zip(means, state, strict=True)]
    by_recording = {name: np.stack([night[name] for night in nights]) for name in nights[0]}
    variables: dict[str, Any] = {}
    for name, values in ({"state": state} | by_recording).items():
        attributes = marker_attributes(name, count)
        attributes["long_name"] += ", with the cohort's centres"
        declared = VARIABLES[name]
        variables[f"cohort_{name}"] = (
            ("recording", *declared.dims), values.astype(declared.dtype), attributes,
        )  # fmt: skip
    scored = stage_counts(state, stages, count)
    epochs = [np.count_nonzero(state == number) for number in range(1, count + 1)]
    model = filled(_VARIABLES, {"centres": centres, "scale": scale, "state_epochs": epochs})
    return xr.Dataset(variables | model).assign(
        state_by_stage=(
            VARIABLES["state_by_stage"].dims,
            percent(scored, scored.sum(axis=1, keepdims=True)),
            marker_attributes("state_by_stage", count),
        ),
    )


def _show(result: xr.Dataset, view: View) -> Iterator[Part]:
    for place, (channel, own) in enumerate(view.each_channel(result)):
        header = [
            "State",
            "Epochs",
            "%R",
            "%D",
            "Fragmentation of %R (%)",
            "Fragmentation of %D (%)",
        ]
        header += [f"{stage} (%)" for stage in own["scored_stage"].values]
        names = ("state_name", "state_epochs", "centres", "state_by_stage")
        rows = [
            [name, f"{epochs:,}", *map(number, [*centre, *shares])]
            for name, epochs, centre, shares in zip(*(own[x].values for x in names), strict=True)
        ]
        labelled = own["cohort_state_markers"].notnull().any(["state_name", "measure"]).values
        yield Table(
            f"Channel {channel}, {count(int(own['state_epochs'].sum()), 'epoch')} of "
            f"{count(labelled.sum(), 'recording')} ({result.library}). The centre of each state, "
            "and the scored stages of its epochs",
            header,
            rows,
        )
        # Old labels must not be drawn on new values.
        if place == 0 and view.store is not None and not result.attrs.get("stale"):
            yield _clusters(view.store.sel(channel=channel), own, np.flatnonzero(labelled))


def _clusters(store: xr.Dataset, result: xr.Dataset, labelled: np.ndarray) -> Drawing:
    spread = np.linspace(0, len(labelled) - 1, min(len(labelled), _NIGHTS_OF_POINTS))
    ids = result["recording"].values[labelled[spread.round().astype(int)]]

    def draw(figure: "Figure") -> None:
        from rqagpu import plot

        states = result["cohort_state"].sel(recording=ids).compute()
        means = store["epoch_mean"].sel(recording=ids).compute()
        axes = figure.subplots(1, 3)
        plot.clusters(means, states, y="d", ax=axes[0])
        plot.clusters(means, states, ax=axes[1])
        plot.by_stage(result["cohort_state_share"].rename("share of the night"), ax=axes[2])

    caption = (
        f"The epochs of {count(len(ids), 'night')} by cohort-wide state, and each state's share "
        "of every night."
    )
    return Drawing(caption, 3.3, draw)


def _methods(result: xr.Dataset) -> str:
    how = "one k-means over the epochs of all recordings"
    if result.library == "stored centres":
        how = "the nearest centre of an earlier k-means"
    scaled = "unscaled" if (result["scale"] == 1).all() else "standardised"
    return (
        f"Epochs were assigned to {result.sizes['state_name']} cohort-wide states by {how}, on "
        f"{scaled} means."
    )


DESCRIPTION = Description(
    "Cohort-wide states",
    _show,
    _methods,
    rows=("channel", "state_name"),
    across=("measure", "scored_stage"),
)
