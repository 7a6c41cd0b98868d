"""Putting a result together from its declared variables."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr

from rqagpu.cohort.stores import finished
from rqagpu.errors import InputError
from rqagpu.markers.sweep import FIXED
from rqagpu.phrases import count
from rqagpu.store import marks
from rqagpu.store.people import person_covariate
from rqagpu.store.reader import BASIS, SOURCE, with_plain_labels
from rqagpu.store.results import STORES, basis_of
from rqagpu.store.selections import STORE_SIZE, WHOLE_NIGHT, is_cut_in_time
from rqagpu.variables import Variable
from rqagpu.variables import filled as filled

# A note that begins so limits what the result means, and is shown above it.
WARNING = "Warning: "
# A note that begins so is a condition of `where`. It is not shown, but kept for the methods.
CONDITION = "Condition: "
# In place of a variable's units, where those differ from marker to marker.
MARKER_UNITS = "see marker_units"
CHANNEL = Variable("channel", (), "channel")
# What `plot.pairs` draws.
PAIRED_VALUES = [
    Variable(
        f"value_{x}",
        ("subject", "marker"),
        f"each participant's value in the {x} group or condition",
        MARKER_UNITS,
    )
    for x in ("first", "second")
]


def with_limits(variable: Variable) -> list[Variable]:
    """An estimate, and the two ends of its confidence interval."""
    name, dims, units = variable.name, variable.dims, variable.units
    return [
        variable,
        Variable(f"{name}_low", dims, f"lower confidence limit of {name}", units),
        Variable(f"{name}_high", dims, f"upper confidence limit of {name}", units),
    ]


def text_coordinate(dim: str, values: Iterable[Any], long_name: str) -> xr.Variable:
    """A variable of strings, of the kind that both Zarr and netCDF take."""
    words = np.array([str(value) for value in values], dtype=object)
    return xr.Variable(dim, words, Variable(dim, (dim,), long_name).attrs)


def with_markers(result: xr.Dataset, units: Mapping[str, str]) -> xr.Dataset:
    """Label the dimension `marker`, and name the units where all its markers share them."""
    result = result.assign_coords(
        marker=text_coordinate("marker", units, "marker"),
        marker_units=text_coordinate("marker", units.values(), "units of the marker"),
    )
    shared = set(units.values())
    if len(shared) == 1:
        for variable in result.data_vars.values():
            if variable.attrs.get("units") == MARKER_UNITS:
                variable.attrs["units"] = min(shared)
    return result


def finish(
    result: xr.Dataset,
    source: xr.Dataset,
    kind: str,
    notes: Iterable[str],
    *,
    second_store: xr.Dataset | None = None,
    **attrs: Any,
) -> xr.Dataset:
    """The last step of every command. `source` is the store as it was opened."""
    notes = [
        *notes,
        *_of_selection(source, stored_markers=bool({"marker", "item"} & {*result.dims})),
    ]
    conditions = [note[len(CONDITION) : -1] for note in notes if note.startswith(CONDITION)]
    notes = [note for note in notes if not note.startswith(CONDITION)]
    if conditions:
        attrs["where"] = "\n".join(dict.fromkeys(conditions))
    result = with_plain_labels(result)
    result = result.assign_attrs(attrs, kind=kind, notes="\n".join(dict.fromkeys(notes)))
    result.attrs["people_from"] = person_covariate(source) or "person"
    if "sweep" in source.attrs.get("analyses", ()):
        # What the settings in a marker's name mean, for the figure over the grid.
        keys = (f"recurrence.{name}" for name in FIXED)
        result.attrs |= {key: source.attrs[key] for key in keys if key in source.attrs}
    # So that the result is out of date if the store changed while it was being made.
    result.encoding[BASIS] = basis_of(source, second_store)
    stores = [source] if second_store is None else [source, second_store]
    result.encoding[STORES] = [one.encoding[SOURCE] for one in stores if one.encoding.get(SOURCE)]
    return result


def refusal(*sentences: str, notes: Iterable[str]) -> InputError:
    """An error that ends with the notes so far, as they say who was excluded and why."""
    shown = (note for note in dict.fromkeys(notes) if not note.startswith(CONDITION))
    return InputError(" ".join([*sentences, *shown]))


def doubt_notes(dataset: xr.Dataset, used: np.ndarray | None = None) -> list[str]:
    """The nights that the marks leave out, and those of the `used` that are flat or unscored."""
    notes = [
        f"Excluded {count(number, 'recording')}: marked as bad ({reason})."
        for reason, number in marks.reasons_counted(marks.marked_out(dataset)).items()
    ]
    sentences = marks.doubt_sentences(dataset, finished(dataset) if used is None else used)
    if marks.NOT_SCORED in sentences:
        notes.append(sentences[marks.NOT_SCORED])
    warnings = sentences.get(marks.LARGELY_FLAT), marks.unapplied_warning(dataset)
    return notes + [WARNING + text for text in warnings if text]


def _of_selection(source: xr.Dataset, *, stored_markers: bool) -> Iterator[str]:
    """A result may be saved in the store, where it must not pass for one of everyone."""
    size = source.sizes["recording"]
    total = source.encoding.get(STORE_SIZE, size)
    if size < total:
        yield (
            f"This result is based on a selection of {size:,} of the store's {total:,} recordings."
        )
    if stored_markers and is_cut_in_time(source):
        yield WARNING + WHOLE_NIGHT
