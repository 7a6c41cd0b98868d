"""Marking stretches and whole nights as bad, and undoing that. Each change is saved at once."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

from bokeh.models import BoxSelectTool, Checkbox, RadioButtonGroup, Select, TextInput

from rqagpu.errors import InputError
from rqagpu.readers.marks import Mark
from rqagpu.readers.text import fold
from rqagpu.viewer.night import Night, Stretch
from rqagpu.viewer.study import Study
from rqagpu.viewer.timeline import YOUR_MARKS
from rqagpu.viewer.widgets import BLUE, RED, Words, button, clock, controls, on_change


class Marking:
    _study: Study
    _night: Night

    def __init__(
        self, changed: Callable[[], None], drags: Sequence[BoxSelectTool], words: Words
    ) -> None:
        self._changed, self._drags, self.words = changed, drags, words
        self._marks: Sequence[Mark] = ()
        self._latest: Mark | None = None
        self.mode = RadioButtonGroup(labels=["Drag to zoom", "Drag to mark"], active=0, margin=3)
        self.reason = TextInput(
            prefix="Reason", placeholder="such as movement", width=205, margin=3
        )
        self.one_channel = Checkbox(label="This channel only", align="center")
        self.listed = Select(width=225, margin=3)
        self._undo = button("Undo mark", self.undo)
        on_change(self.mode, "active", self._colour_drags)
        on_change(self.reason, "value", self._explain)
        whole = button("Mark whole night", self.mark_night)
        self.controls = controls(
            self.mode, self.reason, self.one_channel, whole, self.listed, self._undo
        )

    @property
    def is_on(self) -> bool:
        return self.mode.active == 1

    def open(self, study: Study, night: Night) -> None:
        self._study, self._night = study, night
        self._list()

    def stretches(self) -> list[Stretch]:
        """The marks that concern the channel in view."""
        bars = []
        for mark in self._marks:
            if fold(mark.channel) in self._night.channel_names or mark.start is None:
                start = mark.start or 0
                stop = start + (mark.duration or self._night.duration)
                bars.append(Stretch(YOUR_MARKS, start, stop, mark.reason or "No reason"))
        return bars

    def mark_stretch(self, start: float, stop: float) -> None:
        """Every second that the stretch touches."""
        start, stop = max(math.floor(start), 0), min(math.ceil(stop), self._night.duration)
        if stop > start:
            channel = self._night.channel if self.one_channel.active else ""
            mark = Mark(self._night.id, start, stop - start, channel, self.reason.value_input)
            self._save(self._study.add, mark, "Marked")

    def mark_night(self) -> None:
        # A row without a start would exclude every channel.
        if self.one_channel.active:
            self.mark_stretch(0, self._night.duration)
        else:
            mark = Mark(self._night.id, reason=self.reason.value_input)
            self._save(self._study.add, mark, "Marked")

    def undo(self) -> None:
        if self._marks:
            self._save(self._study.remove, self._marks[int(self.listed.value)], "Unmarked")

    def _explain(self) -> None:
        """A reason that is typed after the drag belongs to the mark that was made without one."""
        bare = self._latest
        if bare is None or bare.reason or bare not in self._marks or not self.reason.value.strip():
            return

        def exchange(mark: Mark) -> None:
            self._study.add(mark)
            self._study.remove(bare)

        self._save(exchange, replace(bare, reason=self.reason.value), "Marked")

    def _save(self, change: Callable[[Mark], None], mark: Mark, verb: str) -> None:
        try:
            change(mark)
            self._latest = mark
        except (InputError, OSError) as error:
            self.words.say(f"Nothing was saved. {error}")
        else:
            waiting = self._night.id in self._study.unapplied
            advice = self._study.how_to_apply() if waiting else ""
            self.words.say(f"{verb} {_described(mark)}.", advice, colour=BLUE)
        self._list()

    def _list(self) -> None:
        self._marks = self._study.marks.get(self._night.id, ())
        options = [(str(at), _described(mark)) for at, mark in enumerate(self._marks)]
        options = options or [("", "This night has no marks")]
        self.listed.update(options=options, value=options[-1][0], disabled=not self._marks)
        self._undo.disabled = not self._marks
        self._changed()

    def _colour_drags(self) -> None:
        for drag in self._drags:
            drag.overlay.fill_color = RED if self.is_on else "lightgrey"


def _described(mark: Mark) -> str:
    words = "the whole night"
    if mark.start is not None and mark.duration is not None:
        words = f"{clock(mark.start)} to {clock(mark.start + mark.duration)}"
    if mark.channel:
        words += f" in {mark.channel}"
    return f"{words} ({mark.reason})" if mark.reason else words
