"""Joining stores into one, without reading any signal."""

import json
import os
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

import rqagpu
from rqagpu.errors import DamageError, InputError, warn
from rqagpu.keywords import checked_keywords
from rqagpu.readers.text import listing
from rqagpu.store import commits, marks
from rqagpu.store.chunks import corner
from rqagpu.store.covariates import changed_columns, new_names
from rqagpu.store.integrity import bad_chunks
from rqagpu.store.night_changes import Provenance
from rqagpu.store.ownership import check_free, start_again
from rqagpu.store.places import is_vacant, place_for_store
from rqagpu.store.reader import Store, filled_root
from rqagpu.store.root import Root, StorePath
from rqagpu.store.schema import (
    DONE,
    IDS,
    PENDING,
    READ_WITH,
    Schema,
    attributes,
    differences,
    stored_parameters,
)
from rqagpu.store.selections import path_for
from rqagpu.store.writer import Row, Writer
from rqagpu.wording import command, flag

if TYPE_CHECKING:
    import pandas as pd


# Recordings in memory at once, without their long series.
_BATCH = 256


@checked_keywords
def merge(stores: "Store | Iterable[Store]", output: StorePath, *, overwrite: bool = False) -> None:
    """Join stores into a new one, as if one run had made it. They are left as they are.

    Parameters
    ----------
    stores
        The stores of shards, sites or visits, as paths or opened, but not selections from them.
        They need the same channels, analyses and options, and no id in common. What is merged is
        what they hold on the disk.
    output
        The store to write. If a merge into it was stopped, give the same call again.
    overwrite
        Whether to start `output` again, even if it is a store with results of its own. Files that
        rqagpu did not write are never removed.

    Examples
    --------
    >>> import rqagpu
    >>> for name, shard in [("first.zarr", "1/2"), ("second.zarr", "2/2")]:
    ...     part = rqagpu.run(
    ...         "example", name, cohort="shhs1", shard=shard, workers=0, progress=False
    ...     )
    >>> rqagpu.store.merge(["first.zarr", "second.zarr"], "both.zarr")
    >>> rqagpu.store.open_store("both.zarr").sizes["recording"]
    8
    """
    path = place_for_store(output)
    # A dataset is a mapping, and so can be iterated over too.
    given: Any = [stores] if isinstance(stores, str | os.PathLike | Mapping) else stores
    names = [path_for(store, "merge", whole=True) for store in given]
    if not names:
        raise InputError("There is no store to merge; name some.")
    with ExitStack() as stack:
        roots = _held(stack, names, path)
        _check_alike(roots)
        places = _places(roots)
        for root in roots:
            bad = bad_chunks(root)
            if bad:
                raise DamageError(
                    f"{root.path / bad[0].array.key(bad[0].index)} is {bad[0].fault}; run that "
                    f"store's {command('run')} command again, which repairs it, and then merge."
                )
        if not is_vacant(path):
            Root.read(path)  # Refuses what is not a store.
        staging = stack.enter_context(commits.locked(path))
        covariates = _covariates(roots)
        if not (overwrite or is_vacant(path) or _adds_nothing(path, roots, places, covariates)):
            raise InputError(
                f"{output} holds results that these stores do not; give another name, or "
                f"{flag('overwrite', True)} to lose them."
            )
        schema = Schema.build(list(roots[0].values("channel")), stored_parameters(roots[0].attrs))
        check_free(path, [*schema.names, *new_names(covariates.columns)])
        with commits.writing(path):
            _write(Writer(start_again(path, staging), staging, schema), roots, places, covariates)
        for message in _cautions(roots):
            warn(message)


def _held(stack: ExitStack, names: Sequence[StorePath], output: Path) -> list[Root]:
    """The stores, locked so that no run changes one while it is copied."""
    roots: dict[Path, Root] = {}
    for name in names:
        path = filled_root(name).path
        if path.resolve() == output.resolve() or output.resolve() in path.resolve().parents:
            raise InputError(f"{name} would be merged into itself; give a new name for the output.")
        if path.resolve() in roots:
            raise InputError(f"{name} is named twice; name each store once.")
        if os.access(path / "status", os.W_OK):
            stack.enter_context(commits.locked(path))
        roots[path.resolve()] = Root.read(path)
    return list(roots.values())


def _check_alike(roots: Sequence[Root]) -> None:
    def described(root: Root) -> dict[str, object]:
        channels = {"channels": list(root.values("channel"))}
        return attributes(stored_parameters(root.attrs)) | channels

    first = described(roots[0])
    for root in roots[1:]:
        found = differences(first, described(root), ("in the first", "in the second"))
        if found:
            raise InputError(
                f"{roots[0].path} and {root.path} were made with different parameters: {found}. "
                "Run them with the same parameters, and then merge."
            )


def _places(roots: Sequence[Root]) -> dict[str, tuple[int, int]]:
    """For each id, in the order that a run gives them: its store, and its row there."""
    places: dict[str, tuple[int, int]] = {}
    for number, root in enumerate(roots):
        ids = root.values(IDS.name)
        clashing = [name for name in ids if name in places]
        if clashing:
            raise InputError(
                f"{roots[places[clashing[0]][0]].path} and {root.path} both have "
                f"{listing(clashing, 3)}. Leave one out or, if these are different recordings, "
                "run them with ids of their own in a manifest."
            )
        places |= {name: (number, row) for row, name in enumerate(ids)}
    return dict(sorted(places.items()))


def _covariates(roots: Sequence[Root]) -> "pd.DataFrame":
    import pandas as pd

    tables = []
    for root in roots:
        names = root.attrs["covariates"]
        columns = {root.array(name).attrs["long_name"]: root.values(name) for name in names}
        tables.append(pd.DataFrame(columns, index=root.values(IDS.name), dtype=object))
    return pd.concat(tables)


def _adds_nothing(
    path: Path, roots: Sequence[Root], places: dict[str, tuple[int, int]], table: "pd.DataFrame"
) -> bool:
    """Whether a store is only an earlier merge of these, finished or not."""
    earlier = Root.read(path)
    if IDS.name not in earlier.members:
        return True
    if earlier.members.keys() - {array.name for array in earlier.inventory.arrays}:
        return False
    ours, theirs = (attributes(stored_parameters(one.attrs)) for one in (earlier, roots[0]))
    ids = list(earlier.values(IDS.name))
    if ours != theirs or not set(ids) <= places.keys():
        return False
    for one, text in zip(ids, earlier.values("provenance"), strict=True):
        number, row = places[one]
        if text and Provenance.parse(text) != roots[number].inventory.provenances[row]:
            return False
    for name in ("status", "person", "channel_label"):
        columns = [root.values(name) for root in roots]
        for one, value in zip(ids, earlier.values(name), strict=True):
            number, row = places[one]
            written = value == DONE if name == "status" else np.any(value != "")
            if written and not np.array_equal(value, columns[number][row]):
                return False
    titles = [earlier.array(name).attrs["long_name"] for name in earlier.attrs["covariates"]]
    if not set(titles) <= set(table.columns):
        return False
    return not changed_columns(earlier, ids, table.loc[ids, titles])


def _write(
    writer: Writer,
    sources: Sequence[Root],
    places: dict[str, tuple[int, int]],
    covariates: "pd.DataFrame",
) -> None:
    root, parameters = writer.root, stored_parameters(sources[0].attrs)
    root.attrs |= {"rqagpu_version": rqagpu.__version__, **attributes(parameters)}
    root.attrs["synthetic"] = any(source.attrs["synthetic"] for source in sources)
    cohorts = {x for one in sources for x in one.attrs.get("cohort", "").split(", ") if x}
    if cohorts:
        root.attrs["cohort"] = ", ".join(sorted(cohorts))
    tables, labels = _marking(sources)
    if len(tables) == 1:
        root.attrs[marks.FILE] = tables[0]
    if labels:
        root.attrs[marks.LABELS] = labels[0]
    writer.extend(list(places))
    writer.set_columns(changed_columns(root, writer.ids, covariates))
    origins = list(places.values())
    with ThreadPoolExecutor(commits.FILES_AT_ONCE) as pool:
        for start in range(0, len(origins), _BATCH):
            shares: dict[int, dict[int, Row]] = defaultdict(dict)
            for index, (number, row) in enumerate(origins[start : start + _BATCH], start):
                shares[number][row] = Row(index)
            for number, rows in shares.items():
                _copy(sources[number], rows, writer, pool)
            writer.commit([row for rows in shares.values() for row in rows.values()])


def _copy(source: Root, rows: dict[int, Row], writer: Writer, pool: ThreadPoolExecutor) -> None:
    """Fill in `rows`, which are listed by their places in `source`."""
    schema, durations = writer.schema, np.nan_to_num(source.values("duration"))
    series = []
    for name, array in schema.arrays.items():
        # An analysis that is pending again after damage still has its other variables.
        held = source.inventory.holders(name) | (durations > 0)
        wanted = [at for at in rows if held[at] or len(array.dims) == 1]
        if name not in source.members or name in source.attrs["covariates"]:
            # The array is newer than this store.
            for at in wanted:
                rows[at].values[name] = array.blank(schema.row_shape(name, durations[at]))[()]
        elif array.chunks[0] == 1:
            series.append((source.array(name), set(wanted)))
        else:
            stored = source.array(name)
            places = [np.array(wanted, dtype=int), *map(np.arange, source.shape(name)[1:])]
            found = stored.select(source.path, places, partial(source.expects, stored))
            for at, values in zip(wanted, found, strict=True):
                shape = schema.row_shape(name, durations[at])
                rows[at].values[name] = values[corner(shape)].copy() if shape else values
    for row in rows.values():
        if not row.values[READ_WITH] and source.attrs.get("cohort"):
            row.values[READ_WITH] = json.dumps({"cohort": source.attrs["cohort"]})

    def stage(at: int) -> None:
        row = rows[at]
        for array, wanted in series:
            if at in wanted:
                shape = schema.row_shape(array.name, durations[at])
                required = partial(source.expects, array)
                row.values[array.name] = array.read(source.path, shape, at, required=required)
        row.stage_series(schema, writer.staging)

    list(pool.map(stage, rows))


def _marking(roots: Sequence[Root]) -> tuple[list[str], list[list[str]]]:
    """The different tables of marks, and the lists of labels with the longest first."""
    tables = sorted({root.attrs[marks.FILE] for root in roots if marks.FILE in root.attrs})
    labels = [root.attrs[marks.LABELS] for root in roots if marks.LABELS in root.attrs]
    return tables, sorted(labels, key=lambda own: (own == [marks.NO_LABELS], -len(own)))


def _cautions(roots: Sequence[Root]) -> Iterable[str]:
    tables, labels = _marking(roots)
    if len(tables) > 1:
        yield (
            f"The stores have different tables of marks, {listing(tables, 3)}. Their marks stay; "
            f"join the tables, and give that to the next run with {flag('marks')}."
        )
    if len({marks.mark_labels(root) for root in roots}) > 1:
        yield (
            "The stores count different annotations as marks; a run on the merged store counts "
            f"{listing(labels[0])} in every night."
        )
    shards = {root.attrs["shard"] for root in roots if "shard" in root.attrs}
    for count in sorted({int(shard.partition("/")[2]) for shard in shards}):
        expected = (f"{number}/{count}" for number in range(1, count + 1))
        absent = [shard for shard in expected if shard not in shards]
        if absent:
            yield f"The cohort is incomplete without the shards {listing(absent, 8)}."
    texts = (text for one in roots if "shard" in one.attrs for text in one.values(READ_WITH))
    ways = [json.loads(text or "{}") for text in texts]
    for key in ("cohort", "stage_codes", "epoch_seconds", "missing_values", "hypnogram_rows"):
        used = sorted({str(way.get(key)) for way in ways})
        if len(used) > 1:
            yield (
                f"The shards were not all read with the same options: {key} was {listing(used, 4)}."
            )
    unfinished = [str(one.path) for one in roots if PENDING in one.values("status")]
    if unfinished:
        yield (
            f"Recordings are still pending in {listing(unfinished, 3)}; a run on the merged store "
            "finishes them."
        )
    for root in roots:
        ours = {array.name for array in root.inventory.arrays}
        left = sorted({key.partition("/")[0] for key in root.members} - ours)
        if left:
            yield (
                f"Not carried over from {root.path}, as they describe only its recordings: "
                f"{listing(left, 8)}."
            )
