"""Writing a store's tables as CSV or Parquet."""

import codecs
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from rqagpu.errors import InputError
from rqagpu.keywords import checked_keywords
from rqagpu.outputs import check_place, replacing
from rqagpu.store.flattening import Table
from rqagpu.store.origins import path_of
from rqagpu.store.reading import Store
from rqagpu.store.root import StorePath
from rqagpu.store.schema import READ_WITH
from rqagpu.wording import flag

# What a spreadsheet would take for a formula, even inside quotes.
_FORMULA = r"^([\t\r]|\s*[=+\-@])"
_BATCH_ROWS = 2**18


@checked_keywords
def export(
    store: Store, output: StorePath, *, by: str = "recording", overwrite: bool = False
) -> int:
    """Write a table, a few recordings at a time, and return how many rows it has.

    In a CSV file, text that a spreadsheet would run as a formula has an apostrophe put before it.

    Parameters
    ----------
    store
        The path of a store, the opened store, or a selection from it.
    output
        The file to write, whose name ends in .csv or .parquet.
    by
        What a row stands for, in each channel: a "recording", an "epoch", a "second", or an item of
        any other time axis of the store.
    overwrite
        Whether to replace `output` if it exists.

    Examples
    --------
    >>> import rqagpu
    >>> rqagpu.store.export("example.zarr", "recordings.csv")  # 8 nights in 2 channels
    16
    """
    import pyarrow.csv
    import pyarrow.parquet

    path = Path(output).expanduser()
    csv = path.suffix.lower() == ".csv"
    if not csv and path.suffix.lower() not in (".parquet", ".pq"):
        raise InputError(f"{output} names no format; end it in .csv or .parquet.")
    check_place(path, path_of(store))
    if path.is_dir() or (path.exists() and not overwrite):
        remedy = "give another name" + f", or {flag('overwrite', True)}" * path.is_file()
        raise InputError(f"{output} exists already; {remedy}.")
    table, count = Table(store, by), 0
    with replacing(path) as partial, ExitStack() as stack:
        file, writer = stack.enter_context(partial.open("wb")), None
        if csv and _has_accents(table):
            # Without this mark Excel reads UTF-8 as the local code page.
            file.write(codecs.BOM_UTF8)
        for columns in table:
            rows = len(columns["recording"])
            for start in range(0, max(1, rows), _BATCH_ROWS):
                part = slice(start, start + _BATCH_ROWS)
                arrays = [_array(values[part], csv=csv) for values in columns.values()]
                names = _array(np.array(list(columns), dtype=object), csv=csv).to_pylist()
                batch = pyarrow.table(arrays, names=names)
                if writer is None:
                    kind = pyarrow.csv.CSVWriter if csv else pyarrow.parquet.ParquetWriter
                    writer = stack.enter_context(kind(file, batch.schema))
                writer.write_table(batch)
            count += rows
    return count


def _array(values: np.ndarray, *, csv: bool) -> Any:
    import pyarrow.compute

    if values.dtype.kind != "O":
        return pyarrow.array(values, from_pandas=True)  # NaN becomes an empty cell.
    text = pyarrow.array(values, type=pyarrow.string())
    if not csv:
        return text
    coded = text.dictionary_encode()
    words = pyarrow.compute.replace_substring_regex(coded.dictionary, _FORMULA, r"'\1")
    # One line for each row, for tools that count lines.
    return pyarrow.compute.replace_substring(words, "\n", " | ").take(coded.indices)


def _has_accents(table: Table) -> bool:
    variables = table.dataset.drop_vars(["path", READ_WITH], errors="ignore").variables
    texts = (item.values.ravel() for item in variables.values() if item.dtype.kind in "OT")
    return not all(str(text).isascii() for values in (variables, *texts) for text in values)
