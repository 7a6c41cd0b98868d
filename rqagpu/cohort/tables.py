"""A cohort command's result as a table: its numbers for programs, or one to hand in."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from rqagpu.checks import local_path
from rqagpu.cohort import documents
from rqagpu.cohort.commands import description_of
from rqagpu.cohort.description import Description, Table, Text, View, for_readers
from rqagpu.errors import InputError
from rqagpu.keywords import checked_keywords
from rqagpu.labels import group_label, labels, unit
from rqagpu.outputs import check_new, check_not_input, check_place, check_suffix, replacing
from rqagpu.store.reader import open_store
from rqagpu.store.results import STORES
from rqagpu.store.root import StorePath
from rqagpu.store.selections import input_files
from rqagpu.table_files import as_decimals, check_fits_excel, text_column, write_columns

_DOCUMENTS = {".docx": documents.write_word, ".tex": documents.write_latex}
# Attributes without which a row that is taken from its file could not be read.
_CONTEXT = ("channel", "first_group", "second_group", "outcome", "event", "strata", "adjust")
_STALE = "Warning: This result is out of date, as its store has changed since it was made."


@checked_keywords
def table(
    result: xr.Dataset, output: StorePath | None = None, *, overwrite: bool = False
) -> pd.DataFrame:
    """The numbers of a result, with a row for each marker or whatever else it is about.

    Parameters
    ----------
    result
        What a function of `rqagpu.cohort` returned, or a saved result.
    output
        A file to write as well. One that ends in .csv or .xlsx holds these same numbers, and one
        that ends in .docx or .tex holds a table to hand in.
    overwrite
        Whether to replace `output` if it exists. An input of the store is never replaced.

    Examples
    --------
    >>> import rqagpu
    >>> result = rqagpu.cohort.compare("example.zarr", by="mh_s1 < 50", markers="stage_mean.N2")
    >>> rqagpu.cohort.table(result).label.tolist()[:2]
    ['%R in N2', '%D in N2']
    """
    description = description_of(result) if isinstance(result, xr.Dataset) else None
    if description is None:
        raise InputError("A table needs the result of a cohort command, such as compare.")
    if "marker_units" in result.coords and "marker" not in result.dims:
        units = [result["marker_units"].item()]
        result = result.expand_dims("marker").assign_coords(marker_units=("marker", units))
    columns, meanings = _columns(result, description)
    if output is not None:
        path, stores = local_path(output), result.encoding.get(STORES, ())
        stores = [store for store in stores if Path(store).exists()]
        check_output(path, stores, overwrite=overwrite)
        tables, notes = _to_hand_in(result, description)
        if any(open_store(store, dask=False).attrs.get("synthetic") for store in stores):
            notes.insert(0, "These are synthetic data.")
        if path.suffix.lower() in _DOCUMENTS:
            with replacing(path) as partial:
                _DOCUMENTS[path.suffix.lower()](partial, tables, notes)
        else:
            if path.suffix.lower() == ".xlsx":
                check_fits_excel(len(next(iter(columns.values()))), len(columns))
            sheets = {"Columns": meanings, "Notes": {"note": text_column(notes)}}
            write_columns(path, columns, sheets)
    return pd.DataFrame(columns)


def check_output(path: Path, stores: Iterable[StorePath], *, overwrite: bool) -> None:
    """Refuse a file that a table of a result of these stores may not be written to."""
    check_suffix(path, (".csv", ".xlsx", *_DOCUMENTS))
    check_place(path)
    for store in stores:
        check_place(path, store)
        if path.is_file():
            check_not_input(path, input_files(open_store(store, dask=False)))
    check_new(path, overwrite=overwrite)


def _columns(
    result: xr.Dataset, description: Description
) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
    """The table, and the dictionary of its columns."""
    numbers = description.numbers(result)
    rows = description.rows
    # A selection of one label is a table of one row.
    numbers = numbers.expand_dims([dim for dim in rows if dim not in numbers.dims])
    sizes = {dim: numbers.sizes[dim] for dim in rows}
    found: dict[str, tuple[np.ndarray, str, str]] = {}

    def add(name: str, values: xr.DataArray, words: str = "") -> None:
        flat = values.variable.set_dims(sizes).values.ravel()
        if flat.dtype.kind in "OTU":
            flat = text_column(flat)
        elif flat.dtype.kind == "f":
            flat = as_decimals(flat)
        units = values.attrs.get("units", "1")
        units = "that of the row" if units in ("see marker_units", "its own") else unit(units)
        found[name] = flat, f"{values.attrs.get('long_name', name)}{words}", units

    for dim in rows:
        add(dim, numbers[dim])
        if f"{dim}_units" in numbers.coords:
            units = np.broadcast_to(numbers[f"{dim}_units"].values, sizes[dim])
            add("label", xr.DataArray(labels(numbers[dim].values), dims=dim), " in words")
            add("unit", xr.DataArray(list(map(unit, units)), dims=dim))
    for name, values in numbers.data_vars.items():
        across = [dim for dim in values.dims if dim not in rows]
        for place in np.ndindex(*(numbers.sizes[dim] for dim in across)):
            one = values.isel(dict(zip(across, place, strict=True)))
            parts = [str(one[dim].item()) for dim in across]
            add("_".join([str(name), *parts]), one, "".join(f"; {part}" for part in parts))
    for name in _CONTEXT:
        if result.attrs.get(name) and name not in found:
            add(name, xr.DataArray(str(result.attrs[name])))
    values, meanings, units = zip(*found.values(), strict=True)
    dictionary = {"column": found, "unit": units, "description": meanings}
    return (
        dict(zip(found, values, strict=True)),
        {name: text_column(texts) for name, texts in dictionary.items()},
    )


def _to_hand_in(result: xr.Dataset, description: Description) -> tuple[list[Table], list[str]]:
    """The result's tables in words, and all that must be read beside them."""
    parts = description.parts(result, View(in_words=True))
    tables = [
        replace(
            part,
            caption=f"{description.title}. {part.caption}.",
            header=list(map(group_label, part.header)),
            rows=[list(map(group_label, row)) for row in part.rows],
        )
        for part in parts
        if isinstance(part, Table)
    ]
    # A lead says what the table shows, which is for the paper's text.
    notes = [part.words for part in parts if isinstance(part, Text) and part.tone != "lead"]
    if result.attrs.get("stale"):
        notes.insert(0, _STALE)
    return tables, [*notes, for_readers(description.methods(result), result)]
