"""Making room in a store for a plan's jobs, and writing what is known without reading a signal."""

from collections.abc import Collection, Sequence

import rqagpu
from rqagpu.analyses.declaration import Parameters
from rqagpu.runner.plan import Plan
from rqagpu.runner.remembering import Part, memories
from rqagpu.store.covariates import changed_columns
from rqagpu.store.schema import READ_WITH, attributes
from rqagpu.store.writer import Writer


def prepare(
    writer: Writer, plan: Plan, parts: Sequence[Part], parameters: Parameters, duration: float
) -> list[str]:
    """Returns what the user should be told. `duration` is that of some job, or 0 if unknown."""
    root, stored = writer.root, list(writer.ids)
    first, updates = ([], plan.updates) if stored else (plan.updates, [])
    tables = [memory.get("covariates") for memory in memories(root)] if stored else []
    writer.commit(plan.lacking)
    # With nothing to analyse, a store of format 1 gets nothing that its release would not know.
    if plan.jobs or root.checked or list(parameters) != root.attrs["analyses"]:
        root.attrs |= {"rqagpu_version": rqagpu.__version__, **attributes(parameters)}
        root.attrs["synthetic"] |= any(part.cohort.synthetic for part in parts)
        names = {*root.attrs.get("cohort", "").split(", "), *(part.cohort.name for part in parts)}
        if cohorts := sorted(filter(None, names)):
            root.attrs["cohort"] = ", ".join(cohorts)
        added = [job.recording.id for job in plan.jobs if job.row >= len(stored)]
        writer.extend(added, first, duration)
    else:
        root.publish(writer.staging, {})
    if READ_WITH not in root.members:
        for row in updates:
            row.values.pop(READ_WITH, None)

    writer.commit(plan.handed_over)
    said = []
    for part in parts:
        # A table that is named again is followed even where it has lost a row.
        table = None if "covariates" in part.inherited else part.settings.get("covariates")
        followed = {name for name, one in zip(stored, tables, strict=True) if one and one == table}
        left_alone = {*plan.foreign, *(stored if part.table_lost else ())}
        said += write_covariates(writer, part, left_alone, followed)
    writer.commit([row for row in updates if row.values])
    return said


def write_covariates(
    writer: Writer, part: Part, left_alone: Collection[str], followed: Collection[str] = ()
) -> list[str]:
    """A stored value gives way only to a table that has a cell for it, or that is `followed`."""
    table = part.keeping(lambda recording: recording.id not in left_alone).cohort.covariates
    if table.empty:
        return []
    covered = {name: {*ids, *followed} for name, ids in part.cohort.covered.items()}
    changed = changed_columns(writer.root, writer.ids, table, covered)
    writer.set_columns(changed)
    return [
        f"The covariate {array.attrs['long_name']!r} is stored as {array.name!r}."
        for array, _ in changed
        # A column of people has been used as the person, and its copy is of no interest.
        if array.attrs["long_name"] not in (array.name, "person")
    ]
