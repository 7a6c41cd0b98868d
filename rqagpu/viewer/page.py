"""One page of the viewer in one browser tab: its views, and the keys."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from bokeh.document import Document
from bokeh.events import DocumentReady
from bokeh.layouts import column, row
from bokeh.models import CustomJS, Select, TabPanel, Tabs

from rqagpu.errors import InputError
from rqagpu.store.schema import DONE
from rqagpu.viewer.cohort_view import CohortView
from rqagpu.viewer.study import Study
from rqagpu.viewer.widgets import RED, Words, button, on_change

if TYPE_CHECKING:
    from rqagpu.viewer.night_view import NightView

_COHORT, _NIGHT = 0, 1
# Bokeh has no events for keys, so this hands them to Python in the `tags` of a model.
_KEYS = """
let presses = 0
document.addEventListener("keydown", (event) => {
    const target = event.composedPath()[0]
    const typing = target.matches("input[type=text], select")
    if (typing && event.key == "Enter") target.blur()
    const arrow = event.key.startsWith("Arrow") && event.shiftKey ? "Shift+" : ""
    const key = event.key.length == 1 ? event.key.toLowerCase() : arrow + event.key
    if (typing || event.ctrlKey || event.metaKey || event.altKey) return
    if (tabs.active != 1) return
    if (key.includes("Arrow")) event.preventDefault()
    tabs.tags = [key, ++presses]
}, true)
"""
# For each stroke and label, Bokeh asks whether a style sheet overrides it. None does here, and the
# asking takes a third of the time to draw. It is not public, so a later Bokeh may ignore this.
_PLAIN_STYLES = """
Bokeh.require("core/visuals/visual").VisualProperties.prototype._get_css_value = () => ""
"""


class Page:
    def __init__(self, study: Study, document: Document) -> None:
        self.study, self._recording = study, ""
        self._document, self.cohort = document, CohortView(self.open_night)
        self.channel = Select(options=_choices(study), value=study.channels[0], margin=3)
        self.title = Words(align="center")
        self.message = Words(
            RED, align="center", sizing_mode="stretch_width", margin=(0, 10),
            css_classes=["message"],
        )  # fmt: skip
        self._no_night = Words()
        self._no_night.say("Choose a night in the cohort.")
        self._night_tab = column(self._no_night.model, sizing_mode="stretch_width")
        views = {"Cohort": self.cohort.layout, "Night": self._night_tab}
        self.tabs = Tabs(
            tabs=[TabPanel(title=title, child=view) for title, view in views.items()],
            sizing_mode="stretch_width",
        )
        synthetic = " (synthetic)" if study.root.attrs.get("synthetic") else ""
        self.title.say(title=f"{study.path.name}{synthetic}")
        self._show_cohort()
        on_change(self.channel, "value", self._show_again)
        on_change(self.tabs, "tags", self._pressed)
        on_change(self.tabs, "active", self._show_cohort)
        top = row(
            self.title.model, self.channel, button("Reload", self.reload), self.message.model,
            sizing_mode="stretch_width",
        )  # fmt: skip
        document.title = f"rqagpu: {study.path.name}"
        document.add_root(column(top, self.tabs, sizing_mode="stretch_width", margin=(4, 10)))
        keys = CustomJS(code=_KEYS, args={"tabs": self.tabs}, module=False)
        document.js_on_event(DocumentReady, keys, CustomJS(code=_PLAIN_STYLES, module=False))
        document.on_event(DocumentReady, lambda event: self._show_first())

    def _show_first(self) -> None:
        """While the user looks at the cohort, one night loads all that any night needs."""
        done = np.flatnonzero(self.study.root.values("status") == DONE)
        if not self._recording and len(done):
            self._show_night(self.study.ids[done[0]])

    @cached_property
    def night(self) -> NightView:
        from rqagpu.viewer.night_view import NightView

        return NightView(self._document, self.message)

    def open_night(self, recording: str) -> None:
        if self._show_night(recording):
            self.tabs.active = _NIGHT

    def reload(self) -> None:
        """Read the store and the table of marks again, and keep the place."""
        try:
            self._take(self.study.reopened())
        except InputError as error:
            self.message.say(str(error))
            return
        self.message.say()
        self._show_again()

    def _take(self, study: Study) -> None:
        self.study = study
        if self._recording and self._recording not in study.ids:
            self._recording, self.tabs.active = "", _COHORT
            self._night_tab.children = [self._no_night.model]
        channel = self.channel.value if self.channel.value in study.channels else study.channels[0]
        self.channel.update(options=_choices(study), value=channel)

    def _show_again(self) -> None:
        if self._recording:
            self._show_night(self._recording)
        self._show_cohort()

    def _show_night(self, recording: str) -> bool:
        try:
            # Or the series of a later run would stand under the means of an earlier one.
            self._take(self.study.current())
            if recording not in self.study.ids:
                raise InputError(f"The store no longer has {recording}; press Reload.")
            same = recording == self._recording
            self.night.open(self.study, recording, self.channel.value, keep_place=same)
        except InputError as error:
            self.message.say(str(error))
            return False
        self.message.say()
        # The browser gets the view only now, and so does not draw it empty first.
        self._night_tab.children = [self.night.layout]
        self._recording = recording
        return True

    def _show_cohort(self) -> None:
        if self.tabs.active == _COHORT:
            try:
                self._take(self.study.current())
                self.cohort.show(self.study, self.channel.value)
            except InputError as error:
                self.message.say(str(error))

    def _pressed(self) -> None:
        if self._recording and self.tabs.tags[0] in self.night.keys:
            self.night.keys[self.tabs.tags[0]]()


def _choices(study: Study) -> list[tuple[str, str]]:
    return [(name, f"Channel {name}") for name in study.channels]


def fill(study: Study, document: Document) -> None:
    try:
        Page(study.current(), document)
    except InputError as error:
        words = Words(RED)
        words.say(str(error))
        document.add_root(words.model)
