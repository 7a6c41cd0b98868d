"""What the viewer has open: a store, which it only reads, and the user's table of marks."""

from __future__ import annotations

from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from rqagpu import wording
from rqagpu.checks import local_path
from rqagpu.errors import InputError
from rqagpu.outputs import check_place
from rqagpu.phrases import count
from rqagpu.readers.marks import Mark, add_mark, create_marks, read_marks, remove_mark
from rqagpu.store import commits, marks, open_store
from rqagpu.store.root import METADATA, Root
from rqagpu.store.schema import IDS, MARKED_OUT

if TYPE_CHECKING:
    import xarray as xr


class Study:
    """The store as it was when this was made, and the table as it was last read."""

    def __init__(self, store: Path, table: Path | None) -> None:
        self.path, self._given = local_path(store).resolve(), table
        # Opening would put either right, and so write to the store.
        root = None if commits.is_unfinished(self.path) else Root.read(store)
        if root is None or root.pieced_together:
            raise InputError(
                f"{store} is being written to, or needs a small repair, and the viewer never "
                f"writes to a store. Run `rqagpu status {store}`, and then try again."
            )
        if "recurrence" not in root.members:
            raise InputError(
                f"{store} has no %R and %D to show; add them with "
                f"{wording.command('run', analyses='recurrence')}."
            )
        self.root = root
        self._stamps = self._store_stamps()
        self.ids: list[str] = root.values(IDS.name).tolist()
        self.channels: list[str] = root.values("channel").tolist()
        usual = marks.marks_file(root) or marks.default_file(self.path)
        self.marks_path = local_path(table or usual).absolute()
        if table:
            check_place(self.marks_path, self.path)
        self._read_marks()

    def reopened(self) -> Study:
        return Study(self.path, self._given)

    def current(self) -> Study:
        """With what a run, a spreadsheet or another tab has changed since."""
        if self._store_stamps() != self._stamps:
            return self.reopened()
        if commits.stamp_of(self.marks_path) != self._marks_stamp:
            self._read_marks()
        return self

    def _store_stamps(self) -> list[tuple[int, ...]]:
        """A chunk is replaced by renaming, which shows on its folder."""
        names = [x for x in ("status", "provenance", MARKED_OUT) if x in self.root.members]
        folders = [Path(self.root.array(name).key((0,))).parent for name in names]
        return [commits.stamp_of(self.path / one) for one in (Path(METADATA), *folders)]

    def _read_marks(self) -> None:
        stamp = commits.stamp_of(self.marks_path)
        table = read_marks(self.marks_path) if stamp else None
        self._marks_stamp, self.marks = stamp, marks.by_recording(table or (), self.ids)
        self.unapplied = set(marks.unapplied(self.root, table)) if table is not None else set()

    @cached_property
    def dataset(self) -> xr.Dataset:
        """Only a night needs it. The cohort comes from `root`, sooner than xarray is imported."""
        return open_store(self.path, dask=False)

    @cached_property
    def doubts(self) -> list[str]:
        """For each recording, why it is doubtful, or ""."""
        reasons, found = marks.marked_out(self.root), [list[str]() for _ in self.ids]
        for kind, nights in marks.doubts(self.root).items():
            for row in np.flatnonzero(nights):
                found[row].append(f"{kind} ({reasons[row]})" if kind == marks.EXCLUDED else kind)
        return [", ".join(kinds) for kinds in found]

    def warnings(self) -> list[str]:
        """Where the table of marks and the store disagree."""
        found = [self._lost_table(), marks.unknown_warning(self.marks_path, self.marks, self.ids)]
        if self.unapplied:
            found.append(
                f"The marks of {count(len(self.unapplied), 'night')} are not applied yet. "
                + self.how_to_apply()
            )
        return [text for text in found if text]

    def how_to_apply(self) -> str:
        if self.marks_path == marks.marks_file(self.root):
            return "Run your rqagpu run command again, and press Reload."
        flag = wording.shown(wording.flag("marks", self.marks_path))
        return f"Run your rqagpu run command again with {flag}, and press Reload."

    def _lost_table(self) -> str:
        if self._given or not marks.marks_file(self.root) or self.marks_path.exists():
            return ""
        return (
            f"The store's table of marks, {self.marks_path}, is missing; put it back, or start the "
            "viewer with --marks."
        )

    def add(self, mark: Mark) -> None:
        # A new table in the place of the lost one would undo its marks in the next run.
        if self._lost_table():
            raise InputError(self._lost_table())
        check_place(self.marks_path, self.path)
        create_marks(self.marks_path)
        if mark not in read_marks(self.marks_path):
            add_mark(self.marks_path, mark)
        self._read_marks()

    def remove(self, mark: Mark) -> None:
        try:
            remove_mark(self.marks_path, mark)
        finally:
            self._read_marks()
