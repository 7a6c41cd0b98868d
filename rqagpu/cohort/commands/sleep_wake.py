"""`sleep_wake`: the sleep-wake methods against the scored stages, by subject and pooled."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from rqagpu.analyses.sleep_wake import ENERGY_NAMES, VALUE, variable_name
from rqagpu.checks import one_of, real_number, whole_number
from rqagpu.cohort import learners, stores
from rqagpu.cohort.description import Description, Drawing, Part, Table, Text, View, number
from rqagpu.cohort.mixtures import automatic_stagers
from rqagpu.cohort.results import doubt_notes, filled, finish, text_coordinate
from rqagpu.cohort.stores import Store
from rqagpu.errors import InputError
from rqagpu.keywords import checked_keywords
from rqagpu.phrases import count
from rqagpu.sleep_wake import evaluation
from rqagpu.sleep_wake.evaluation import FALSE_RATES, best_threshold, class_counts, performance, roc
from rqagpu.sleep_wake.poincare import ENERGIES
from rqagpu.sleep_wake.scores import Options
from rqagpu.stages import UNSCORED
from rqagpu.store import parameters
from rqagpu.store.people import persons, recording_ids
from rqagpu.variables import Variable
from rqagpu.wording import command, flag

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Scores are pooled as counts in this many bins, so memory does not grow with the cohort.
_BINS = 2**14
_DECADES = (-8, 4)
_BIN_CENTRES = 10 ** (_DECADES[0] + (np.arange(_BINS) + 0.5) * np.ptp(_DECADES) / _BINS)
# The most epochs of each class that an SVM is fitted to.
_SVM_EPOCHS = 1000
# Standardised log powers are clipped to this, and the SVM's decision is tabulated within it.
_POWER_LIMIT, _NODES = 8.0, 641

_CLASSIFIERS = ("fixed_threshold", *(f"calibrated_{energy}" for energy in ENERGIES), "band_svm")
_COLUMNS = [*(f"ecf_{energy}" for energy in ENERGIES), "low_power", "high_power", "artefact"]
_RECORDINGS_AT_ONCE = 64
_VARIABLES = [
    Variable("threshold", ("classifier",), "fitted to all participants"),
    Variable("recording_threshold", ("recording", "classifier"), "fitted to other participants"),
    Variable("wake_share", ("recording", "classifier"), "share of epochs called wake", "percent"),
    Variable("artefact_share", ("recording",), "share of epochs flagged", "percent"),
]
_COORDINATES = [
    Variable("length", ("length",), "length of an epoch", "s"),
    Variable("fold", ("subject",), "the group that was held out together; -1 if not scored"),
]

# Title -> variable and style. One that runs along people or recordings is averaged over them.
_HEADINGS = {
    "AUC": ("auc", ".3f"),
    "Mean individual AUC": ("subject_auc", ".3f"),
    "Accuracy (%)": ("accuracy", ".1f"),
    "Sensitivity (%)": ("sensitivity", ".1f"),
    "Specificity (%)": ("specificity", ".1f"),
    "Classified as wake (%)": ("wake_share", ".1f"),
    "Threshold": ("threshold", ".3g"),
}


class _BandSvm(NamedTuple):
    """The two-band SVM, as a table of its decision: a look-up is what scales to 3 s epochs."""

    # The `_relative_powers` that the table's rows, and its columns, stand for: (2, nodes).
    nodes: np.ndarray
    table: np.ndarray

    def decision(self, powers: np.ndarray) -> np.ndarray:
        """A score for each row of `_relative_powers`; wake if it is at least 0."""
        from scipy.ndimage import map_coordinates

        places = (powers - self.nodes[:, 0]) / (self.nodes[:, 1] - self.nodes[:, 0])
        return map_coordinates(self.table, places.T, order=1, mode="nearest")


class _Model(NamedTuple):
    """What was learnt from some people; NaN and None if they lacked wake or sleep."""

    # One for each of ENERGIES.
    thresholds: tuple[float, ...]
    svm: _BandSvm | None


@dataclass(frozen=True)
class _Study:
    """What is the same for every channel and epoch length."""

    energy: str
    threshold: float
    reject_artefacts: bool
    sigma: float
    seed: int
    backend: str
    done: np.ndarray
    stages: np.ndarray
    # For each recording: the number of its person, and the person's fold; -1 if never scored.
    subject: np.ndarray
    fold: np.ndarray


class _Night(NamedTuple):
    """The usable epochs of a recording."""

    row: int
    ecfs: np.ndarray
    powers: np.ndarray
    wake: np.ndarray
    artefact_share: float


@checked_keywords
def sleep_wake(
    store: Store,
    *,
    channel: str | None = None,
    energy: str | None = None,
    threshold: float | None = None,
    reject_artefacts: bool = False,
    folds: int = 5,
    sigma: float = 1.0,
    seed: int = 0,
    backend: str = "auto",
) -> xr.Dataset:
    """Judge a fixed threshold, two calibrated thresholds and the two-band SVM at each epoch length.

    Parameters
    ----------
    store
        The path of a store, the opened store, or a selection from it. It must have been run with
        the analysis `sleep_wake`.
    channel
        The channel to use. By default every channel is judged on its own.
    energy, threshold
        The fixed rule: an epoch is called wake if its ECF, by the energy "teager" or "curvature",
        reaches the threshold. By default these are as in the run, which follows the paper unless
        you changed them.
    reject_artefacts
        Whether to leave out the epochs that are flagged as artefacts.
    folds
        People are split into this many groups, and each is tested on what the others taught.
    sigma
        The width of the kernel of the support-vector machine (SVM).
    seed
        The seed of the folds, and of the epochs that the SVM is fitted to.
    backend
        With "cuda" the SVM is fitted on a GPU by cuML, and otherwise by scikit-learn.

    Returns
    -------
    Along `channel`, `length` and `classifier`: the pooled `auc`, `roc`, `confusion`, `accuracy`,
    `sensitivity` and `specificity`; the same as `subject_auc` and so on, along `subject`; and the
    `threshold` from everyone. For each recording, scored or not, `wake_share` and the
    `recording_threshold` behind it. `attrs["notes"]` says what could not be tested. Shares,
    accuracy, sensitivity and specificity are in percent; AUC and ROC run from 0 to 1.

    Examples
    --------
    >>> import rqagpu
    >>> result = rqagpu.cohort.sleep_wake("example.zarr", channel="C4-A1", folds=2)
    >>> result.auc.dims
    ('channel', 'length', 'classifier')
    """
    dataset = stores.as_dataset(store)
    run = parameters(dataset).get("sleep_wake", {})
    lengths = [length for length in run.get("lengths", ()) if variable_name(length) in dataset]
    if not lengths:
        raise InputError(
            f"The store has no sleep-wake measures; run it with {flag('analyses', 'sleep_wake')}."
        )
    seed, done = whole_number("seed", seed, 0), stores.finished(dataset)
    subject, people = pd.factorize(persons(dataset))
    # By their numbers, since a selection need not start where the night does.
    stages = np.full((len(done), dataset["epoch"].values.max(initial=0) + 1), UNSCORED, np.int8)
    stages[:, dataset["epoch"].values] = stores.epoch_codes(dataset)
    # Another program's stages are no standard to test against, or to learn from.
    automatic = recording_ids(dataset).isin(automatic_stagers(dataset).index)
    stages[automatic] = UNSCORED
    scored = np.unique(subject[done & (stages != UNSCORED).any(axis=1)])
    fold = np.full(len(people), -1)
    folds = whole_number("folds", folds, 2)
    fold[np.random.default_rng(seed).permutation(scored)] = np.arange(len(scored)) % folds
    study = _Study(
        energy=one_of("energy", run["energy"] if energy is None else energy, ENERGIES),
        threshold=real_number("threshold", run["threshold"] if threshold is None else threshold, 0),
        reject_artefacts=bool(reject_artefacts),
        sigma=real_number("sigma", sigma, 0.25, 100),
        seed=seed,
        backend=backend,
        done=done,
        stages=stages,
        subject=subject,
        fold=fold[subject],
    )
    library = learners.choose_library(backend)
    channels = [stores.choose_channel(dataset, channel)] if channel else dataset["channel"].values
    parts = [
        [_evaluate(dataset[variable_name(at)].sel(channel=name), at, study) for at in lengths]
        for name in channels
    ]
    result = xr.concat([xr.concat(row, "length") for row in parts], "channel")
    if result["artefact_share"].isnull().all():
        raise InputError(
            f"No recording has a usable epoch; {stores.WHERE_REASONS_ARE} gives the reasons."
        )
    result = result.transpose("recording", "subject", "channel", "length", ...)
    result = result.assign_coords(filled(_COORDINATES, {"length": lengths, "fold": fold}))
    result = result.assign_coords(evaluation.class_coords()).assign_coords(
        recording=text_coordinate("recording", dataset["recording"].values, "id of the recording"),
        subject=text_coordinate("subject", people, "id of the participant"),
        channel=text_coordinate("channel", channels, "channel"),
        classifier=text_coordinate("classifier", _CLASSIFIERS, "method of classification"),
    )
    return finish(
        result,
        dataset,
        "sleep_wake",
        [
            *_notes(result, len(scored), int(automatic.sum())),
            *doubt_notes(dataset.sel(channel=channels)),
        ],
        library=library,
        folds=min(folds, len(scored)),
        **{
            name: getattr(study, name)
            for name in ("energy", "threshold", "reject_artefacts", "sigma", "seed")
        },
    )


def _ecf_bins(values: np.ndarray) -> np.ndarray:
    """The bin of each ECF."""
    return _bins(np.log10(np.maximum(values, 1e-30)), *_DECADES)


def _decision_bins(values: np.ndarray) -> np.ndarray:
    """The bin of each SVM decision."""
    return _bins(values, -8, 8)


def _bins(values: np.ndarray, low: float, high: float) -> np.ndarray:
    return np.clip((values - low) * (_BINS / (high - low)), 0, _BINS - 1).astype(np.int64)


def _relative_powers(powers: np.ndarray) -> np.ndarray:
    """The log of a recording's (epoch, band) powers over their median sum, which has no unit."""
    if not len(powers):
        return powers
    return np.log10(np.maximum(powers / np.median(powers.sum(axis=1)), 1e-30))


def fit_svm(powers: np.ndarray, wake: np.ndarray, sigma: float, backend: str) -> _BandSvm:
    """Fit exp(-distance² / sigma²) to standardised `_relative_powers`, weighing classes equally."""
    middle, spread = powers.mean(axis=0), np.maximum(powers.std(axis=0), 1e-6)
    points = np.clip((powers - middle) / spread, -_POWER_LIMIT, _POWER_LIMIT)
    machine = learners.fit_rbf_svc(points, wake, gamma=sigma**-2, balanced=True, backend=backend)
    axis = np.linspace(-_POWER_LIMIT, _POWER_LIMIT, _NODES)
    # The kernel is a product over the two bands.
    low, high = np.exp(-machine.gamma * (axis[:, None] - machine.support_vectors.T[:, None]) ** 2)
    table = (low * machine.weights) @ high.T + machine.intercept
    return _BandSvm(middle[:, None] + spread[:, None] * axis, table.astype(np.float32))


class _TrainingEpochs:
    """Gathers the scored epochs of each fold of people, in bounded memory."""

    def __init__(self, folds: int, recordings: int, seed: int) -> None:
        self._counts = np.zeros((folds, len(ENERGIES), 2 * _BINS), dtype=np.int64)
        self._quota = -(-2 * _SVM_EPOCHS // max(1, recordings))
        self._random = np.random.default_rng(seed)
        # Rows of: fold, class, and the two relative powers.
        self._samples = [np.empty((0, 4))]

    def add(self, fold: int, ecfs: np.ndarray, powers: np.ndarray, wake: np.ndarray) -> None:
        """Take in the scored epochs of one recording."""
        for counts, values in zip(self._counts[fold], ecfs.T, strict=True):
            np.add.at(counts, wake.astype(np.int64) * _BINS + _ecf_bins(values), 1)
        rows = self._draw(wake, self._quota)
        self._samples.append(np.column_stack([np.full(len(rows), fold), wake[rows], powers[rows]]))

    def learn(self, without: int, sigma: float, backend: str) -> _Model:
        """Fit to every fold but that one."""
        counts = self._counts[np.arange(len(self._counts)) != without].sum(axis=0)
        thresholds = tuple(best_threshold(_BIN_CENTRES, row.reshape(2, _BINS)) for row in counts)
        sample = np.concatenate(self._samples)
        sample = sample[sample[:, 0] != without]
        sample = sample[self._draw(sample[:, 1], _SVM_EPOCHS)]
        if len(np.unique(sample[:, 1])) < 2:
            return _Model(thresholds, None)
        return _Model(thresholds, fit_svm(sample[:, 2:], sample[:, 1] == 1, sigma, backend))

    def _draw(self, wake: np.ndarray, most: int) -> np.ndarray:
        classes = (np.flatnonzero(wake == code) for code in (0, 1))
        return np.concatenate(
            [self._random.choice(rows, min(most, len(rows)), replace=False) for rows in classes]
        )


def _nights(values: xr.DataArray, length: float, study: _Study) -> Iterator[_Night]:
    values = values.transpose("recording", ..., VALUE)
    columns = values.indexes[VALUE].get_indexer(_COLUMNS)
    if (columns < 0).any():
        raise InputError(f"The selection must keep {', '.join(_COLUMNS)} of {VALUE}.")
    numbers = values[values.dims[1]].values
    for start in range(0, len(values), _RECORDINGS_AT_ONCE):
        for row, table in enumerate(values[start : start + _RECORDINGS_AT_ONCE].to_numpy(), start):
            used = np.flatnonzero(np.isfinite(table[:, 0]))
            if not (study.done[row] and len(used)):
                continue
            ecfs, powers, artefact = np.split(table[used][:, columns], [2, 4], axis=1)
            kept = artefact[:, 0] == 0 if study.reject_artefacts else slice(None)
            wake = evaluation.scored_wake(study.stages[row], length, numbers.max() + 1)
            wake = wake[numbers[used]]
            powers = _relative_powers(powers.astype(np.float64))
            yield _Night(row, ecfs[kept], powers[kept], wake[kept], 100 * artefact.mean())


def _learn(values: xr.DataArray, length: float, study: _Study) -> dict[int, _Model]:
    """For each fold, the model fitted to the other folds; for -1, that fitted to all."""
    folds = study.fold.max() + 1
    training = _TrainingEpochs(folds, int((study.fold >= 0).sum()), study.seed)
    if folds:
        for night in _nights(values, length, study):
            scored = night.wake >= 0
            if scored.any():
                fold = study.fold[night.row]
                training.add(fold, night.ecfs[scored], night.powers[scored], night.wake[scored])
    return {fold: training.learn(fold, study.sigma, study.backend) for fold in range(-1, folds)}


def _thresholds(model: _Model, study: _Study) -> list[float]:
    return [study.threshold, *model.thresholds, np.nan if model.svm is None else 0.0]


def _evaluate(values: xr.DataArray, length: float, study: _Study) -> xr.Dataset:
    """One channel at one epoch length."""
    learnt = _learn(values, length, study)
    shape = (study.subject.max() + 1, len(_CLASSIFIERS))
    pooled = np.zeros((len(_CLASSIFIERS), 2, _BINS), dtype=np.int64)
    confusion = np.zeros((*shape, 2, 2), dtype=np.int64)
    # Sums over each person's nights: of 1, of the AUC, and of the ROC curve.
    sums = np.zeros((*shape, 2 + len(FALSE_RATES)), dtype=np.float32)
    wake_share, used = np.full((2, len(values), len(_CLASSIFIERS)), np.nan)
    artefact_share = np.full(len(values), np.nan)
    for night in _nights(values, length, study):
        model, person = learnt[study.fold[night.row]], study.subject[night.row]
        artefact_share[night.row], used[night.row] = night.artefact_share, _thresholds(model, study)
        scores = [night.ecfs[:, ENERGIES.index(name)] for name in (study.energy, *ENERGIES)]
        bins = [_ecf_bins(score) for score in scores]
        if model.svm is not None:
            scores.append(model.svm.decision(night.powers))
            bins.append(_decision_bins(scores[-1]))
        scored = night.wake >= 0
        wake = night.wake[scored]
        for method, score in enumerate(scores):
            pooled[method] += class_counts(bins[method][scored], wake, _BINS)
            auc, curve = roc(evaluation.tally(score[scored], wake)[1])
            if np.isfinite(auc):
                sums[person, method] += [1, auc, *curve]
            threshold = float(used[night.row, method])
            if np.isfinite(threshold):
                called = score >= threshold
                wake_share[night.row, method] = 100 * called.mean()
                confusion[person, method] += class_counts(called[scored], wake, 2)
    means = sums[..., 1:] / np.where(sums[..., :1] > 0, sums[..., :1], np.nan)
    aucs, curves = (np.array(part) for part in zip(*map(roc, pooled), strict=True))
    found = {
        "threshold": _thresholds(learnt[-1], study),
        "recording_threshold": used,
        "wake_share": wake_share,
        "artefact_share": artefact_share,
    }
    own = performance(("subject", "classifier"), means[..., 0], means[..., 1:], confusion)
    return xr.Dataset(
        performance(("classifier",), aucs, curves, confusion.sum(axis=0))
        | {f"subject_{name}": variable for name, variable in own.items()}
        | filled(_VARIABLES, found)
    )


def _notes(result: xr.Dataset, scored: int, automatic: int) -> Iterator[str]:
    if automatic:
        yield f"Recordings with automatic stages count as unscored here; there are {automatic:,}."
    if scored == 0:
        yield "No recording has a hypnogram, so nothing is fitted or evaluated."
    elif scored == 1:
        yield (
            "Only one participant is scored, so the calibrated thresholds and the SVM cannot be "
            "tested on other participants. The AUCs of the ECF need no fitting."
        )
    else:
        epochs = result["subject_confusion"].sum(["scored", "called"])
        untested = (epochs.max("classifier") > 0) & (epochs.min("classifier") == 0)
        count = int(untested.any(["channel", "length"]).sum())
        if count:
            yield (
                f"The fitted methods exclude {count} of the participants, since the others have no "
                "usable wake or no usable sleep."
            )
    for name, shares in zip(result["channel"].values, result["artefact_share"].T[0], strict=True):
        count = int(shares.isnull().sum())
        if count:
            yield f"{name}: {count} of {len(shares)} recordings are unfinished or unusable."


def _draw(result: xr.Dataset, figure: "Figure") -> None:
    from rqagpu import plot

    lengths = result["length"].values[:4]
    for place, length in enumerate(lengths, 1):
        ax = figure.add_subplot(1, max(3, len(lengths)), place)
        plot.roc(result.sel(length=length), ax=ax)
        ax.text(97, 3, f"{length:g} s epochs", ha="right")


def _show(result: xr.Dataset, view: View) -> Iterator[Part]:
    rules = (
        f"The fixed rule classifies an epoch as wake at a {ENERGY_NAMES[result.energy]} ECF of "
        f"{result.attrs['threshold']:g} or more."
    )
    if result.folds > 1:
        rules += (
            f" The other methods are tested by {result.folds}-fold cross-validation across "
            "participants."
        )
    yield Text(rules)
    if (result.energy, result.attrs["threshold"]) == (Options.energy, Options.threshold):
        yield Text(
            "This fixed rule, which is the paper's, misses most wake: it found 13% of it in the "
            "public nights that we tried. Do not use it as a hypnogram. Use a calibrated "
            f"threshold, or stage unscored nights with {command('run', auto_stages=True)}.",
            "warning",
        )
    for place, (channel, own) in enumerate(view.each_channel(result)):
        flagged = own["artefact_share"].isel(length=0).to_series().dropna()
        title = f"Channel {channel}, {count(len(flagged), 'recording')}"
        if flagged.empty:
            yield Text(f"{title}.")
            continue
        if place == 0 and own["auc"].notnull().any():
            caption = f"ROC curves over all scored epochs, channel {channel}."
            yield Drawing(caption, 3.8, partial(_draw, own))
        columns = [
            own[name].mean([dim for dim in own[name].dims if dim in ("subject", "recording")])
            for name, _ in _HEADINGS.values()
        ]
        values = np.stack([x.transpose("length", "classifier").values for x in columns], axis=-1)
        styles = [style for _, style in _HEADINGS.values()]
        rows = [
            [f"{length:g} s {method}", *map(number, row, styles)]
            for length, block in zip(own["length"].values, values, strict=True)
            for method, row in zip(own["classifier"].values, block, strict=True)
            if np.isfinite(row).any()
        ]
        fate = "excluded" if result.reject_artefacts else "kept"
        title += f"; {flagged.mean():.1f}% of epochs are artefacts, and were {fate}"
        yield Table(title, ["Epoch and method", *_HEADINGS], rows, folded=place > 0)


def _methods(result: xr.Dataset) -> str:
    given = result.attrs
    fitted = (
        ", calibrated thresholds, and a support-vector machine on two band powers (sigma "
        f"{given['sigma']:g}), the last two tested by {given['folds']}-fold cross-validation "
        "across participants"
    )
    return (
        "Epochs were classified as sleep or wake, with artefacts "
        f"{'excluded' if given['reject_artefacts'] else 'kept'}, by a "
        f"{ENERGY_NAMES[given['energy']]} ECF of "
        f"{given['threshold']:g}{fitted if given['folds'] > 1 else ''}."
    )


DESCRIPTION = Description(
    "Sleep or wake", _show, _methods, rows=("channel", "length", "classifier")
)
