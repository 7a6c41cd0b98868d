"""A store as tables, with a row for each channel of each recording, epoch or window."""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from rqagpu.analyses import units
from rqagpu.checks import local_path
from rqagpu.errors import InputError, warn
from rqagpu.keywords import checked_keywords
from rqagpu.labels import label, unit
from rqagpu.outputs import check_new, check_not_input, check_place, check_suffix
from rqagpu.stages import UNSCORED
from rqagpu.store import marks
from rqagpu.store.reader import SOURCE, Store, open_store, recording_coordinates
from rqagpu.store.results import list_results, load_result, stale_results
from rqagpu.store.root import StorePath
from rqagpu.store.schema import DONE, MARKED_OUT, PENDING, READ_WITH
from rqagpu.store.selections import (
    BLANK,
    WHOLE_NIGHT,
    as_selection,
    in_store_shape,
    input_files,
    is_cut_in_time,
    path_of,
    time_axes,
    time_places,
)
from rqagpu.table_files import (
    Columns,
    as_decimals,
    check_fits_excel,
    text_column,
    write_columns,
    write_table,
)
from rqagpu.variables import EPOCH_AXIS, EXPORT_ORDER
from rqagpu.wording import command, flag

if TYPE_CHECKING:
    import xarray as xr


class _Column(NamedTuple):
    values: np.ndarray
    description: str
    units: str = "1"
    codes: str = ""
    # What a whole number holds where there is no value.
    missing: int | None = None
    # Only the numbers that a long table puts in rows have one.
    variable: str = ""
    # Each further dimension of the variable, and this column's label along it.
    labels: tuple[tuple[str, str], ...] = ()

    @property
    def marker(self) -> str:
        """Its name as the cohort commands take it."""
        return ".".join([self.variable, *(x for _, x in self.labels)]) if self.variable else ""


_Columns = dict[str, _Column]

_BLOCK_RECORDINGS, _BLOCK_CELLS = 64, 2**23
# A cohort result with more columns than this is a model or a map, and no use in a table.
_WIDEST_RESULT = 64
_FIRST = (
    "status", "reason", "notes", "duration", "backend", "channel_label", "channel_reason",
    "sampling_rate", "stage", "stage4", "recurrence", "determinism",
)  # fmt: skip
_LEFT_OUT = ("person", "path", "provenance", READ_WITH)
_OF_THE_FILE = ("duration", "sampling_rate")
# Long texts, which would be repeated for every value.
_NOT_IN_LONG = ("reason", "notes", "channel_reason")
_MEASURES = ("measure", "event_measure", "power_band", "feature")
_LONG = {
    "marker": "the whole name of the value",
    "variable": "the variable that the value is of",
    "part": "the stage, state or other part of the night",
    "measure": "the measure, band or feature",
    "unit": "the unit of the value",
    "value": "the value",
}


class _Table:
    """Iterating gives the columns of a few recordings at a time."""

    def __init__(
        self,
        store: Store,
        by: str,
        variables: str | Sequence[str] = (),
        where: str | Sequence[str] | None = None,
    ) -> None:
        given = as_selection(store, dask=False)
        self.dataset, self._times = in_store_shape(given), time_places(given)
        dataset = self.dataset
        self._axes, self._blank = time_axes(dataset), dataset.encoding[BLANK]
        choices = ["recording", *self._axes]
        if "window" in self._axes:
            choices.insert(1, "second")
        if by not in choices:
            raise InputError(
                f"In an export, {flag('by')} says what a row is: one of {', '.join(choices)}, "
                f"not {by!r}. Covariates are columns of every table, so group by them afterwards."
            )
        self._axis = {"recording": None, "second": "window"}.get(by, by)
        self.dataset = dataset = units.for_export(dataset, self._axis)
        self._rows = ("recording", "channel", *([self._axis] if self._axis else []))
        self._chosen = _chosen(given, where)
        self._mind_the_marks()
        pending = np.count_nonzero(dataset["status"].values == PENDING)
        if pending:
            message = (
                f"The table is incomplete, with {pending:,} of {dataset.sizes['recording']:,} "
                f"recordings pending; give the same {command('run')} command again to finish them."
            )
            warn(message)
        if not self._axis and "markers" in dataset.attrs["analyses"] and is_cut_in_time(given):
            warn(WHOLE_NIGHT)

        names = dict.fromkeys([*filter(dataset.__contains__, _FIRST), *sorted(map(str, dataset))])
        self._sources = {
            name: dataset[name]
            for name in names
            if name not in (*_LEFT_OUT, *self._blank) and self._fits(dataset[name])
        }
        path = dataset.encoding.get(SOURCE)
        if path:
            self._sources |= self._results(path)
        # Without the markers there would be no result by recording or by epoch.
        averaged = self._axis in (None, "epoch") and "markers" not in dataset.attrs["analyses"]
        self._series = [
            name
            for name in names
            if averaged
            and dataset[name].dims[2:] == ("window",)
            and dataset[name].dtype.kind == "f"
        ]
        if variables:
            self._keep(",".join([variables] if isinstance(variables, str) else variables))

    def _mind_the_marks(self) -> None:
        """Only a table by recording has a column that can say that a night is marked."""
        marked = (marks.marked_out(self.dataset) != "") & self._chosen.any(axis=1)
        if marked.any():
            fate = f"remain in this table, with the reason in {MARKED_OUT}"
            if self._axis:
                self._chosen[marked], fate = False, "are omitted from this table"
            warn(f"The marks exclude {marked.sum():,} of the recordings. They {fate}.")
        unapplied = marks.unapplied_warning(self.dataset)
        if unapplied:
            warn(unapplied)

    def _keep(self, text: str) -> None:
        """Only the variables that `text` names, and what says whose and when a row is."""
        known = [*self._sources, *(f"{name}_mean" for name in self._series)]
        wanted = [name.strip().lower() for name in text.split(",") if name.strip()]
        for name in wanted:
            if name not in map(str.lower, known):
                raise InputError(
                    f"This table has no variable {name!r}; it has {', '.join(known)}. Covariates "
                    "are in every table."
                )
        wanted += ["status", "stage"]
        if any(marks.marked_out(self.dataset)):
            wanted.append(MARKED_OUT)
        self._sources = {x: source for x, source in self._sources.items() if x.lower() in wanted}
        self._series = [name for name in self._series if f"{name}_mean" in wanted]

    def first(self) -> _Columns:
        """The columns, with the rows of one recording at most."""
        return self._block(self._recordings()[:1])

    def _recordings(self) -> np.ndarray:
        wanted = self._chosen.any(axis=1)
        if self._axis:
            wanted &= self.dataset["status"].values == DONE
        return np.flatnonzero(wanted)

    def __iter__(self) -> Iterator[_Columns]:
        rows = self._recordings()
        read = [*self._sources.values(), *(self.dataset[name] for name in self._series)]
        cells = sum(source.size // source.sizes["recording"] for source in read)
        step = min(_BLOCK_RECORDINGS, max(1, _BLOCK_CELLS // max(1, cells)))
        # An empty table still has its columns.
        for start in range(0, max(1, len(rows)), step):
            yield self._block(rows[start : start + step])

    def _fits(self, variable: "xr.DataArray") -> bool:
        timed = [dim for dim in variable.dims if dim in self._axes]
        # The course around events would be over a thousand columns.
        wanted = "recording" in variable.dims and "event_lag" not in variable.dims
        return wanted and timed == list(self._rows[2:])

    def _results(self, store: StorePath) -> dict[str, "xr.DataArray"]:
        found, stale = {}, stale_results(store)
        for title in list_results(store):
            if title in stale:
                message = (
                    f"The result {title!r} is out of date and is omitted; run its command again."
                )
                warn(message)
                continue
            result = load_result(store, title)
            for name, variable in result.data_vars.items():
                width = np.prod([n for dim, n in variable.sizes.items() if dim not in self._rows])
                if self._fits(variable) and width <= _WIDEST_RESULT:
                    channel = result.coords.get("channel", result.attrs.get("channel"))
                    if "channel" not in variable.dims and np.shape(channel) == () and channel:
                        variable = variable.drop_vars("channel", errors="ignore")
                        variable = variable.expand_dims(channel=[str(np.asarray(channel))])
                    if "recording" in variable.indexes and variable.indexes["recording"].is_unique:
                        found[f"{title}_{name}"] = variable
        return found

    def _block(self, rows: np.ndarray) -> _Columns:
        block = self.dataset.isel(recording=rows)
        lengths = np.ones(len(rows), dtype=int)
        if self._axis:
            lengths[:] = [self._axes[self._axis].size(one) for one in block["duration"].values]
        channels = block["channel"].values.astype(object)
        present = np.arange(lengths.max(initial=1)) < lengths[:, None, None]
        if self._axis:
            present &= np.isin(np.arange(present.shape[-1]), self._times[self._axis])
        if self._axis not in (None, "epoch") and "epoch" in self._times:
            present &= ~self._in_dropped_epochs(block["duration"].values, present.shape[-1])
        row, channel, time = np.nonzero(present & self._chosen[rows, :, None])
        places = {"recording": row, "channel": channel} | dict.fromkeys(self._rows[2:], time)

        columns = {
            "recording": _Column(
                block["recording"].values.astype(object)[row], "id of the recording"
            ),
            "person": _Column(block["person"].values[row], "id of the participant"),
            "channel": _Column(channels[channel], "channel"),
        }
        if "person" in self._blank:
            del columns["person"]
        if self._axis:
            axis = self._axes[self._axis]
            columns[self._axis] = _Column(time, f"number of the {self._axis}, counted from 0")
            columns["time"] = _Column(time * float(axis.step), "its start in the recording", "s")
        if self._axis not in (None, "epoch") and "stage" not in self._blank:
            epoch = axis.epochs(time)
            stages = block["stage"].values
            after = max(0, epoch.max(initial=0) + 1 - stages.shape[1])
            stages = np.pad(stages, ((0, 0), (0, after)), constant_values=UNSCORED)
            columns["epoch"] = _Column(epoch, "the epoch that holds its middle, counted from 0")
            columns["stage"] = _described(stages[row, epoch], block["stage"])
            columns["stage_name"] = _names(columns["stage"].values, block["stage"].attrs)
        # By `Variable.export_order`. The first releases' columns have 0, and the covariates follow.
        groups: dict[int, _Columns] = defaultdict(dict, {0: columns})
        for name, source in self._sources.items():
            group = groups[source.attrs.get(EXPORT_ORDER, 0)]
            source = block[name] if name in block.data_vars else self._aligned(source, block)
            group |= _flattened(name, source, places)
            if name == "stage":
                group["stage_name"] = _names(group[name].values, source.attrs)
        for name in self._series:
            means = _described(self._means(block[name])[row, channel, time], block[name])
            groups[block[name].attrs.get(EXPORT_ORDER, 0)][f"{name}_mean"] = means._replace(
                description=f"mean {means.description}", variable=f"{name}_mean"
            )
        for name in recording_coordinates(block):
            covariate = _described(block[name].values[row], block[name])
            columns[f"{name}_covariate" if name in columns else name] = covariate
        for order in sorted(groups.keys() - {0}):
            for name, column in groups[order].items():
                columns[f"{name}_result" if name in columns else name] = column
        return columns

    def _in_dropped_epochs(self, durations: np.ndarray, count: int) -> np.ndarray:
        """The rows whose epoch the selection leaves out, which would else pass for unscored."""
        epochs = self._axes[str(self._axis)].epochs(np.arange(count))
        recorded = np.array([EPOCH_AXIS.size(one) for one in durations])
        return (epochs < recorded[:, None, None]) & ~np.isin(epochs, self._times["epoch"])

    def _aligned(self, result: "xr.DataArray", block: "xr.Dataset") -> "xr.DataArray":
        """A cohort result on the block's rows. It may cover only some recordings or channels."""
        wanted = {}
        for dim in filter(result.dims.__contains__, self._rows):
            kind = int if dim == self._axis else object
            result = result.assign_coords({dim: result[dim].values.astype(kind)})
            wanted[dim] = block[dim].values.astype(kind)
        text = result.dtype.kind in "OTU"
        # The type must not depend on whether this block has a gap.
        result = result.astype(object if text else np.result_type(result.dtype, np.float32))
        return result.reindex(wanted, fill_value="" if text else np.nan)

    def _means(self, series: "xr.DataArray") -> np.ndarray:
        """The mean of the valid windows, by the epoch of their middle or over the whole night."""
        values, axis = series.values, self._axes["window"]
        count = self.dataset.sizes["epoch"] if self._axis else 1
        windows = np.arange(values.shape[-1])
        groups = axis.epochs(windows) if self._axis else np.zeros_like(windows)
        means = np.full((*values.shape[:2], count), np.nan, dtype=np.float32)
        for index in np.ndindex(values.shape[:2]):
            valid = np.isfinite(values[index])
            sizes = np.bincount(groups[valid], minlength=count)[:count]
            sums = np.bincount(groups[valid], values[index][valid], minlength=count)[:count]
            np.divide(sums, sizes, out=means[index], where=sizes > 0)
        return means


def _chosen(dataset: "xr.Dataset", where: str | Sequence[str] | None) -> np.ndarray:
    """For each recording and channel, whether it meets the conditions."""
    # Not at the top, as it imports xarray, which a run does without.
    from rqagpu.store.conditions import listed_conditions, meeting

    conditions = listed_conditions(where)
    if not conditions:
        return np.ones((dataset.sizes["recording"], dataset.sizes["channel"]), bool)
    dataset = units.in_known_units(dataset)
    channels = (dataset.isel(channel=[at]) for at in range(dataset.sizes["channel"]))
    chosen = np.column_stack([meeting(one, conditions) for one in channels])
    if not chosen.any():
        raise InputError(f"No recording meets the conditions of {flag('where')}.")
    return chosen


def _flattened(name: str, source: "xr.DataArray", places: Mapping[str, np.ndarray]) -> _Columns:
    """A column for each combination of the labels of the dimensions that are not rows."""
    along = [dim for dim in places if dim in source.dims]
    source = source.transpose(*along, ...)
    values = source.values[tuple(places[dim] for dim in along)]
    whole = _described(values, source)
    if values.dtype.kind in "fiu" and not whole.codes and name not in _OF_THE_FILE:
        whole = whole._replace(variable=name)
    dims = list(map(str, source.dims[len(along) :]))
    labels = [map(_word, source[dim].values.tolist()) for dim in dims]
    indices = np.ndindex(values.shape[1:])
    return {
        "_".join([name, *words]): whole._replace(
            values=whole.values[(slice(None), *index)], labels=tuple(zip(dims, words, strict=True))
        )
        for words, index in zip(itertools.product(*labels), indices, strict=True)
    }


def _described(values: np.ndarray, source: "xr.DataArray") -> _Column:
    attrs, codes = source.attrs, ""
    for kind, note in (("flag_values", ""), ("flag_masks", "the sum of: ")):
        if kind in attrs:
            pairs = zip(attrs[kind], str(attrs["flag_meanings"]).split(), strict=True)
            codes = note + ", ".join(f"{word} = {code}" for code, word in pairs)
    fill = source.encoding.get("fill_value") if values.dtype.kind == "i" and not codes else None
    return _Column(
        values.astype(object) if values.dtype.kind in "TU" else values,
        str(attrs.get("long_name", source.name)),
        str(attrs.get("units", "1")),
        codes,
        missing=int(fill) if fill is not None and fill < 0 else None,
    )


def _word(label: object) -> str:
    """A label as part of a column's name: 30 for 30.0, and 0.33 whatever its precision."""
    return f"{label:g}" if isinstance(label, float) else str(label)


def _names(codes: np.ndarray, attrs: Mapping[str, object]) -> _Column:
    """Stage 4 is deep sleep to some and REM to us, so a table spells the stages out too."""
    words = np.array(str(attrs["flag_meanings"]).split(), dtype=object)
    places = np.searchsorted(np.asarray(attrs["flag_values"]), codes)
    return _Column(words[places], "name of the scored stage")


@checked_keywords
def export(
    store: Store,
    output: StorePath,
    *,
    by: str = "recording",
    overwrite: bool = False,
    long: bool = False,
    variables: str | Sequence[str] = (),
    dictionary: StorePath | None = None,
    where: str | Sequence[str] | None = None,
) -> int:
    """Write a table, a few recordings at a time, and return how many rows it has.

    In a CSV file, text that a spreadsheet would run as a formula has an apostrophe put before it.

    Parameters
    ----------
    store
        The path of a store, the opened store, or a selection from it.
    output
        The file to write, whose name ends in .csv, .xlsx or .parquet.
    by
        What a row stands for, in each channel: a "recording", an "epoch", a "second", or an item of
        any other time axis of the store.
    overwrite
        Whether to replace `output` if it exists. An input of the store is never replaced.
    long
        Whether to write a row for each value, as mixed models want, in place of a column.
    variables
        The variables to write, such as "stage_mean,sleep_depth". By default all are written.
    dictionary
        A .csv or .xlsx file that is to list the columns with their meanings and units. An Excel
        table always has that list as its second sheet.
    where
        Conditions that a row's recording must meet in the row's channel, such as "flat_share < 5".

    Examples
    --------
    >>> import rqagpu
    >>> rqagpu.store.export("example.zarr", "recordings.csv")  # 8 nights in 2 channels
    16
    """
    path = local_path(output)
    paths: dict[Path, tuple[str, ...]] = {path: (".csv", ".xlsx", ".parquet")}
    if path.suffix.lower() == ".pq":
        paths = {path: (".pq",)}
    if dictionary is not None:
        if local_path(dictionary).resolve() == path.resolve():
            raise InputError(f"Give {flag('dictionary')} another name than the table's.")
        paths[local_path(dictionary)] = (".csv", ".xlsx")
    for one, suffixes in paths.items():
        check_suffix(one, suffixes)
        check_place(one, path_of(store))
        if one.is_file():
            check_not_input(one, input_files(open_store(store, dask=False)))
        check_new(one, overwrite=overwrite)
    table = _Table(store, by, variables, where)

    def blocks() -> Iterator[Columns]:
        for columns in table:
            if long:
                yield from _long_blocks(columns)
            else:
                yield {name: column.values for name, column in columns.items()}

    excel = path.suffix.lower() == ".xlsx"
    if excel:
        # Counted first, since writing a million rows takes many minutes.
        rows = 0
        for block in blocks():
            rows += len(block["recording"])
            check_fits_excel(rows, len(block))
    sheets = {}
    if excel or dictionary is not None:
        sheets["Columns"] = _dictionary(table.first(), long=long)
    count = write_table(path, blocks(), accents=_has_accents(table), sheets=sheets)
    if dictionary is not None:
        write_columns(local_path(dictionary), sheets["Columns"])
    return count


def _beside_values(columns: _Columns) -> _Columns:
    """The columns that a long table repeats for each value: ids, times, codes and covariates."""
    return {
        f"{name}_covariate" if name in _LONG else name: column
        for name, column in columns.items()
        if not column.variable and name not in _NOT_IN_LONG
    }


def _long_blocks(columns: _Columns) -> Iterator[Columns]:
    """A row for each number of each row, in blocks of a bounded size."""
    markers = [column for column in columns.values() if column.variable]
    if not markers:
        raise InputError(f"This table has no marker to put in rows; omit {flag('long', True)}.")
    about = {
        "marker": [one.marker for one in markers],
        "variable": [one.variable for one in markers],
        "part": [".".join(x for dim, x in one.labels if dim not in _MEASURES) for one in markers],
        "measure": [".".join(x for dim, x in one.labels if dim in _MEASURES) for one in markers],
        # In ASCII as they are stored, so that the file needs no mark of its encoding.
        "unit": [one.units for one in markers],
    }
    beside = _beside_values(columns)
    step = max(1, _BLOCK_CELLS // (len(markers) * (len(beside) + len(_LONG))))
    for start in range(0, max(1, len(markers[0].values)), step):
        rows = slice(start, start + step)
        values = np.column_stack([as_decimals(one.values[rows]) for one in markers])
        values[values == np.array([one.missing for one in markers], dtype=float)] = np.nan
        block = {name: one.values[rows].repeat(len(markers)) for name, one in beside.items()}
        block |= {name: np.tile(text_column(words), len(values)) for name, words in about.items()}
        yield block | {"value": values.ravel()}


def _dictionary(columns: _Columns, *, long: bool) -> Columns:
    """A row for each column. In a long table, `value` has one for each marker that it holds."""
    entries = list(columns.items())
    if long:
        entries = [
            *_beside_values(columns).items(),
            *((name, _Column(np.empty(0), _LONG[name])) for name in _LONG if name != "value"),
            *(("value", one) for one in columns.values() if one.variable),
        ]
    rows = [
        {
            "column": name,
            "marker": one.marker,
            "label": label(one.marker),
            "unit": unit(one.units),
            "description": "; ".join([one.description, *(f"{x} {y}" for x, y in one.labels)]),
            "codes": one.codes if long or one.missing is None else f"missing = {one.missing}",
        }
        for name, one in entries
    ]
    return {key: text_column(row[key] for row in rows) for key in rows[0]}


def _has_accents(table: _Table) -> bool:
    variables = table.dataset.drop_vars(["path", READ_WITH], errors="ignore").variables
    texts = (item.values.ravel() for item in variables.values() if item.dtype.kind in "OT")
    return not all(str(text).isascii() for values in (variables, *texts) for text in values)
