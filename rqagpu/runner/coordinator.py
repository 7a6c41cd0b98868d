"""One run, from a cohort to its store."""

import sys
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rqagpu import wording
from rqagpu.analyses.declaration import Parameters
from rqagpu.errors import InputError
from rqagpu.runner import remembered_options, request
from rqagpu.runner.interrupts import Stopper
from rqagpu.runner.job import Task, vetted
from rqagpu.runner.marks import resolve
from rqagpu.runner.plan import Shard, plan, prepare, write_covariates
from rqagpu.runner.progress import Progress, span
from rqagpu.runner.remembered_options import Part
from rqagpu.runner.scan import Forecast, forecasts
from rqagpu.runner.workers import Workers
from rqagpu.store import commits, status
from rqagpu.store.commits import locked
from rqagpu.store.covariates import new_names
from rqagpu.store.integrity import repair_locked
from rqagpu.store.marks import marks_file
from rqagpu.store.ownership import check_free, start_again
from rqagpu.store.places import is_vacant, place_for_store
from rqagpu.store.root import Root, StorePath
from rqagpu.store.schema import FAILED, IDS, Schema
from rqagpu.store.writer import Row, Writer

# Rows wait to be committed together: so long that committing takes a small share of the run, and
# so short that a kill loses little and the memory stays flat.
_COMMIT_SHARE = 0.02
_SHORTEST_WAIT, _LONGEST_WAIT = 1.0, 60.0
_MOST_WAITING = 256
# Stands for the end of the rows, since None means that none has finished yet.
_END = Row(-1)
_FINDING = (
    "inputs", "cohort", "channels", "covariates", "covariate_columns", "stage_codes",
    "epoch_seconds", "hypnogram", "missing_values", "covariate_key", "hypnogram_rows", "sheet",
    "auto_stages",
)  # fmt: skip


@dataclass(frozen=True)
class Outcome:
    """How a run ended."""

    # How many of its recordings failed.
    failed: int
    summary: list[str]


def coordinate(
    store: StorePath,
    *,
    marks: StorePath | None = None,
    mark_labels: str | Iterable[str] | None = None,
    analyses: str | Iterable[str] | None = None,
    options: request.Options | None = None,
    backend: str = "auto",
    workers: int | None = None,
    threads: int | None = None,
    client: Any = None,
    scheduler: str | None = None,
    shard: object = None,
    overwrite: bool = False,
    replace: bool = False,
    progress: bool = True,
    **keywords: Any,
) -> Outcome:
    """Bring `store` up to date: all that `rqagpu.run` does before it opens the store.

    `keywords` are those of `find_recordings`, and the options of the recurrence analysis.
    """
    finding = {name: keywords.get(name) for name in _FINDING}
    recurrence = {name: value for name, value in keywords.items() if name not in _FINDING}
    pool = Workers(backend, workers, threads, client, scheduler)
    started, path, stopper = time.monotonic(), place_for_store(store), Stopper()

    def say(lines: Sequence[str], label: str = "Warning: ") -> None:
        if not progress:
            return
        for line in lines:
            print(status.printable(label + line), file=sys.stderr)

    with stopper.listening(), ExitStack() as stack:
        staging = earlier = former_marks = None
        if not is_vacant(path):
            # This refuses what is not a store, before a lock is left in it.
            former_marks = marks_file(Root.read(path))
            staging = stack.enter_context(locked(path))
            if not overwrite:
                with stopper.allowed(), commits.writing(path):
                    say(repair_locked(path, staging))
                earlier = _earlier(path)
        root = earlier if earlier and _has_results(earlier) else None

        with stopper.allowed():
            parameters = request.resolve(analyses, options, recurrence, earlier)
            share = _share(shard, earlier, root)
            marked = resolve(marks, mark_labels, earlier)
            parts = remembered_options.find(finding, earlier)
            known = {recording.id for part in parts for recording in part.cohort.recordings}
            marked = marked.among(known | set(root.values(IDS.name) if root else ()))
            parts = [part.marked(marked) for part in parts]
            channels = [choice.name for choice in parts[0].cohort.channels]
            schema = Schema.build(channels, parameters, root.attrs["covariates"] if root else ())
            lone = root is None and sum(len(part.cohort.recordings) for part in parts) == 1
            usable = _first_usable(parts, parameters) if lone or overwrite else None
            if root:
                for part in parts:
                    request.check_fit(root, [one.name for one in part.cohort.channels], parameters)
        say(remembered_options.notice(parts), "")
        if shard is None and share.count > 1:
            say([f"Using the store's saved {wording.flag('shard', str(share))}."], "")
        say(list(dict.fromkeys(note for part in parts for note in part.cohort.notes)))
        if marked.inherited:
            say([f"Using the store's saved {wording.flags(marked.inherited)}."], "")
        if former_marks and not marked.path:
            again = wording.flag("marks", former_marks)
            say([f"The store starts again without its marks; add {again} to keep them."])
        say(list(marked.notes))
        parts = [part.keeping(lambda recording: recording.id in share) for part in parts]
        size = sum(len(part.cohort.recordings) for part in parts)

        if staging is None:
            staging = stack.enter_context(locked(path))
            if not is_vacant(path):
                raise InputError(f"Another command has just made {store}; run this one again.")
        titles = [title for part in parts for title in part.cohort.columns]
        check_free(path, [*schema.names, *new_names(titles)])
        with commits.writing(path):
            writer = Writer(root or start_again(path, staging), staging, schema)
            with stopper.allowed():
                todo = plan(writer, list(parameters), parts, marked, replacing=replace)
            writer.root.attrs |= marked.attributes()
            writer.root.attrs.pop("shard", None)
            if share.count > 1:
                writer.root.attrs["shard"] = str(share)
            duration = usable.duration if usable and lone and todo.jobs else 0
            say([*todo.warnings, *prepare(writer, todo, parts, parameters, duration)])
        failures: dict[str, str] = {}
        if todo.jobs:
            task = Task(
                path.resolve(), staging.resolve(), writer.schema, parameters, backend,
                pool.threads,
            )  # fmt: skip
            with ExitStack() as running:
                bar = Progress(len(todo.jobs), shown=progress)
                running.callback(bar.close)
                rows = pool.start(running, task, todo.jobs, cohort_size=size, say=bar.say)
                failures = _gather(vetted(rows, todo.jobs, writer.root), writer, stopper, bar)
        # A recording that took another's place gets its covariates only now that it has.
        analysed = {job.recording.id for job in todo.jobs} - failures.keys()
        replaced = todo.foreign & analysed
        if replaced:
            with commits.writing(path):
                for part in parts:
                    say(write_covariates(writer, part, set(writer.ids) - replaced))
        stopper.check()
        if lone and failures:
            raise InputError(*failures.values())
        count, skipped = len(todo.jobs), size - len(todo.jobs)
        ran = "Nothing to do"
        if count:
            ran = f"Analysed {len(analysed):,} of {count:,} in {span(time.monotonic() - started)}"
        ran += f"; {skipped:,} done already." if skipped else "."
        lines = [ran, status.headline(writer.root), *status.cautions(writer.root)]
        lines += status.troubles(writer.root)
        return Outcome(len(failures), lines)


def _earlier(path: Path) -> Root | None:
    """The store whose settings stand in for those left out. Not one in which they all failed."""
    root = Root.read(path)
    if IDS.name not in root.members:
        return None
    status = root.values("status")
    return None if len(status) and (status == FAILED).all() and not _has_results(root) else root


def _has_results(root: Root) -> bool:
    """A store that has none is started again, and so takes other parameters."""
    return any(root.values("provenance")) or bool(root.result_folders())


def _share(given: object, earlier: Root | None, binding: Root | None) -> Shard:
    own = Shard.parse(earlier.attrs.get("shard", "1/1")) if earlier else Shard()
    share = own if given is None else Shard.parse(given)
    if binding and share not in (own, Shard()):
        held = f"shard {own}" if own.count > 1 else "a whole cohort"
        raise InputError(
            f"{binding.path} holds {held}, and not shard {share}; give each shard a store of its "
            f"own, and join them with {wording.command('merge')}."
        )
    return share


def _first_usable(parts: Sequence[Part], parameters: Parameters) -> Forecast:
    """No store is made, or given up, for inputs of which nothing can be analysed."""
    reasons = []
    for part in parts:
        for forecast in forecasts(part.cohort, parameters, hypnograms=False):
            if not forecast.reason:
                return forecast
            reasons.append(forecast.reason)
    others = " No other recording can be used either." if len(reasons) > 1 else ""
    raise InputError(reasons[0] + others)


def _gather(
    rows: Iterator[Row | None], writer: Writer, stopper: Stopper, bar: Progress
) -> dict[str, str]:
    """Commit the rows as they come, and those that wait when anything ends the run.

    Returns why each recording failed that did.
    """
    failures: dict[str, str] = {}
    waiting: list[Row] = []
    due = time.monotonic() + _SHORTEST_WAIT

    def commit() -> None:
        nonlocal due
        batch, start = waiting.copy(), time.monotonic()
        # A commit that fails has used up some of its files, and cannot be repeated.
        waiting.clear()
        with commits.writing(writer.root.path):
            writer.commit(batch)
        wait = (time.monotonic() - start) / _COMMIT_SHARE
        due = start + min(max(wait, _SHORTEST_WAIT), _LONGEST_WAIT)

    try:
        while True:
            with stopper.allowed():
                row = next(rows, _END)
            if row is _END:
                return failures
            if row is not None:
                waiting.append(row)
                if row.failure:
                    failures[writer.ids[row.index]] = row.failure
                bar.advance(failed=bool(row.failure))
            if waiting and (time.monotonic() >= due or len(waiting) >= _MOST_WAITING):
                commit()
    finally:
        if waiting:
            commit()
