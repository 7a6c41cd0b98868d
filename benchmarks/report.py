"""The report on as many whole nights as SHHS has, with every kind of cohort result.

A few synthetic nights are analysed, and their rows and results are repeated to fill the store.
"""

import os
import shutil
import tempfile
import time
from pathlib import Path

import numpy as np
import xarray as xr

import rqagpu
from benchmarks.cohort import SHHS_NIGHTS
from benchmarks.figures import Figure, run_python
from rqagpu import cohort
from rqagpu.store import save_result
from rqagpu.store.commits import locked
from rqagpu.store.root import Root
from rqagpu.store.schema import Schema, stored_parameters
from rqagpu.store.writer import Row, Writer

# The fewest that `classify` takes.
NIGHTS = 8
# Every hundredth recording is marked as failed.
_FAILING = 100


def measure(quick: bool, data: Path | None, most: int = SHHS_NIGHTS) -> list[Figure]:
    count, hours = (200, 0.25) if quick else (most, 8)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        source = rqagpu.simulate(folder / "source", nights=NIGHTS, hours=hours)
        few, many, page = folder / "few.zarr", folder / "many.zarr", folder / "report.html"
        rqagpu.run(source, few, cohort="shhs1", analyses="all", workers=0, progress=False)
        ids = repeat_rows(few, many, count)
        for title, result in _results(few).items():
            save_result(many, title, _repeat_result(result, ids))

        start = time.perf_counter()
        code = "import sys, rqagpu; rqagpu.write_report(sys.argv[1], sys.argv[2], nights=%s)"
        _, peak = run_python(code % (1 if quick else None), many, page)
        seconds, size = time.perf_counter() - start, page.stat().st_size / 1e6
        text = page.read_text(encoding="utf-8")

    failed = count // _FAILING
    assert f"{count - failed:,} of {count:,} recordings done, {failed:,} failed" in text
    assert "could not be shown" not in text and "Out of date" not in text
    assert "cross-validated accuracy" in text and "The night in the cortical model" in text
    what = f"report on {count:,} synthetic nights of {hours:g} h"
    return [
        Figure(f"{what}: time, start-up included", seconds, "s", at_most=60),
        Figure(f"{what}: size", size, "MB", at_most=10),
        Figure(f"{what}: peak memory", peak, "MB"),
    ]


def repeat_rows(few: Path, many: Path, count: int) -> list[str]:
    """Write one block of rows with the store's writer, and link its files for all the others."""
    shutil.copytree(few, many)
    source = Root.read(few)
    schema = Schema.build(list(source.values("channel")), stored_parameters(source.attrs))
    values = {name: source.values(name) for name in schema.arrays}
    block = max(array.chunks[0] for array in schema.arrays.values() if len(array.dims) > 1)
    with locked(many) as staging:
        writer = Writer(Root.read(many), staging, schema)
        writer.extend([f"copy-{row:05}" for row in range(NIGHTS, count)])
        rows = []
        for index in range(NIGHTS, count):
            wanted = (name for name, found in values.items() if found.ndim == 1 or index < block)
            row = Row(index, {name: values[name][index % NIGHTS] for name in wanted})
            row.values["person"] = writer.ids[index]
            if (index + 1) % _FAILING == 0:
                row.values |= {"status": "failed", "reason": f"Synthetic failure {index}."}
            row.stage_series(schema, staging)
            rows.append(row)
        writer.commit(rows)
    for array in (array for array in schema.arrays.values() if len(array.dims) > 1):
        period = block // array.chunks[0]
        for index, _ in array.tiles(values[array.name].shape[1:]):
            for place in range(period, -(-count // array.chunks[0])):
                os.link(
                    many / array.key((place % period, *index)), many / array.key((place, *index))
                )
    return writer.ids


def _results(store: Path) -> dict[str, xr.Dataset]:
    return {
        "cluster": cohort.cluster(store),
        "classify": cohort.classify(store, "mh_s1 < 50", permutations=2),
        "compare": cohort.compare(store, by="mh_s1 < 50"),
        "describe": cohort.describe(store, by="mh_s1 < 50"),
        "stages": cohort.stages(store),
        "regress": cohort.regress(store, outcome="mh_s1"),
        "reliability": cohort.reliability(store, between="channels"),
        "sleep_wake": cohort.sleep_wake(store),
        "embed": cohort.embed(store),
    }


def _repeat_result(result: xr.Dataset, ids: list[str]) -> xr.Dataset:
    for dim in {"recording", "subject"} & set(result.dims):
        result = result.isel({dim: np.arange(len(ids)) % result.sizes[dim]})
        result = result.assign_coords({dim: np.array(ids, dtype=object)})
    # Without the digests of the small store, by which it would be out of date in the large one.
    return result.drop_encoding()
