"""What the viewer has open: a store, which it only reads, and the user's table of marks."""

from functools import cached_property
from pathlib import Path

import numpy as np

from rqagpu import wording
from rqagpu.checks import local_path
from rqagpu.errors import InputError
from rqagpu.outputs import check_place
from rqagpu.readers.marks import Mark, add_mark, create_marks, read_marks, remove_mark
from rqagpu.store import commits, open_store
from rqagpu.store.marks import EXCLUDED, doubts, marked_out, marks_file
from rqagpu.store.root import Root
from rqagpu.store.selections import labels


class Study:
    """The store and the table as they were when this was made."""

    def __init__(self, store: Path, marks: Path | None) -> None:
        self.path, self._given = local_path(store).resolve(), marks
        self.was_shown = False
        # Opening would put either right, and so write to the store.
        if commits.is_unfinished(self.path) or Root.read(store).pieced_together:
            raise InputError(
                f"{store} is being written to, or needs a small repair, and the viewer never "
                f"writes to a store. Give `rqagpu status {store}`, and then try again."
            )
        self.dataset = open_store(store, dask=False)
        if "recurrence" not in self.dataset:
            raise InputError(
                f"{store} has no %R and %D to show; add them with "
                f"{wording.command('run', analyses='recurrence')}."
            )
        self.ids, self.channels = labels(self.dataset, "recording"), labels(self.dataset, "channel")
        beside = self.path.with_name(f"{self.path.stem}-marks.csv")
        self.marks_path = local_path(marks or marks_file(self.dataset) or beside).absolute()
        if marks:
            check_place(self.marks_path, self.path)
        self.marks = read_marks(self.marks_path) if self.marks_path.exists() else []

    def reopened(self) -> "Study":
        return Study(self.path, self._given)

    @cached_property
    def doubts(self) -> list[str]:
        """For each recording, why it is doubtful, or ""."""
        reasons, found = marked_out(self.dataset), [list[str]() for _ in self.ids]
        for kind, nights in doubts(self.dataset).items():
            for row in np.flatnonzero(nights):
                found[row].append(f"{kind} ({reasons[row]})" if kind == EXCLUDED else kind)
        return [", ".join(kinds) for kinds in found]

    def marks_of(self, recording: str) -> list[Mark]:
        return [mark for mark in self.marks if mark.recording == recording]

    def add(self, mark: Mark) -> None:
        # A new table in the place of the lost one would undo its marks in the next run.
        if not self._given and marks_file(self.dataset) and not self.marks_path.exists():
            raise InputError(
                f"The store's table of marks, {self.marks_path}, is gone; put it back, or start "
                "the viewer with --marks."
            )
        check_place(self.marks_path, self.path)
        create_marks(self.marks_path)
        self.marks = add_mark(self.marks_path, mark)

    def remove(self, mark: Mark) -> None:
        self.marks = remove_mark(self.marks_path, mark)
