"""The view of the cohort: a table and a scatter plot of its nights, the doubtful ones first."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
from bokeh.layouts import column, row
from bokeh.models import (
    ColumnDataSource,
    CustomJS,
    DataTable,
    HoverTool,
    NumberFormatter,
    PlainText,
    Select,
    TableColumn,
    TapTool,
    TextInput,
)
from bokeh.transform import linear_cmap

from rqagpu.errors import InputError
from rqagpu.phrases import count
from rqagpu.store.root import Root
from rqagpu.store.schema import DONE
from rqagpu.viewer.study import Study
from rqagpu.viewer.widgets import BLUE, GREY, RED, Words, apart, on_change, plot

# Each number of a night: its variable, and the labels that select it.
_NUMBERS: dict[str, tuple[str, dict[str, str]]] = {
    "Hours": ("duration", {}),
    "Excluded (%)": ("excluded_share", {"night_part": "all"}),
    "Flat (%)": ("flat_share", {}),
    "Mean %R": ("night_mean", {"measure": "r"}),
    "Mean %D": ("night_mean", {"measure": "d"}),
    "Sleep depth (%)": ("sleep_depth", {"sleep_part": "sleep"}),
    **{
        f"%{measure.upper()} in {stage}": (
            "stage_mean",
            {"measure": measure, "scored_stage": stage},
        )
        for measure in "rd"
        for stage in ("W", "N1", "N2", "N3", "REM")
    },
    "Mains hum (%)": ("mains_residual", {}),
}
_IN_THE_TABLE = ("Hours", "Excluded (%)", "Mean %R", "Mean %D", "Sleep depth (%)")
_SIDE = 400
_TABLE_STYLE = """
.slick-header-column { font-weight: bold }
.slick-header-column:nth-child(n + 3) .slick-column-name { float: right; margin-left: auto }
.slick-row { cursor: pointer }
"""


def _titles(root: Root) -> list[str]:
    """What can be plotted. None of it needs a night's series, so a large cohort opens quickly."""
    own = [title for title, (name, _) in _NUMBERS.items() if name in root.members]
    numeric = [x for x in root.attrs["covariates"] if root.array(x).dtype.kind == "f"]
    return list(dict.fromkeys(own + numeric))


def _numbers(root: Root, title: str, channel: str) -> np.ndarray:
    """One for each night."""
    name, labels = _NUMBERS.get(title, (title, {}))
    labels = labels | {"channel": channel}
    place = [root.values(dim).tolist().index(labels[dim]) for dim in root.array(name).dims[1:]]
    values = root.values(name)[:, *place]
    return values / 3600 if title == "Hours" else values


class CohortView:
    def __init__(self, open_night: Callable[[str], None]) -> None:
        self._open_night = open_night
        self._shown: tuple[Any, ...] = ()
        self._nights: dict[str, np.ndarray] = {}
        self._searched: list[str] = []
        self._order = np.empty(0, int)
        self.source = ColumnDataSource()
        self.search = TextInput(placeholder="Search ids, reasons and warnings", width=260)
        self.words = Words(GREY, align="center", css_classes=["cohort"])
        self.warnings = Words(RED, sizing_mode="stretch_width")
        self.across, self.up = Select(title="X axis", width=195), Select(title="Y axis", width=195)
        self.table = DataTable(
            source=self.source, index_position=None, sizing_mode="stretch_width", height=640,
            reorderable=False, scroll_to_selection=False, stylesheets=[_TABLE_STYLE],
        )  # fmt: skip
        # Bokeh would go on showing the old rows, if there are as many new ones.
        redraw = CustomJS(code="view.change.emit()", args={"view": self.table.view})
        self.source.js_on_change("data", redraw)
        self.scatter = plot("", _SIDE, frame_width=_SIDE, name="cohort", min_border_left=60)
        self.scatter.grid.visible = True
        colour = linear_cmap("doubtful", [BLUE, RED], 0, 1)
        self._dots = self.scatter.scatter(source=self.source, color=colour, line_color=None)
        self.scatter.add_tools(TapTool(), HoverTool(tooltips="@id @doubt"))
        on_change(self.search, "value_input", self._fill)
        on_change(self.across, "value", self._fill)
        on_change(self.up, "value", self._fill)
        on_change(self.source.selected, "indices", self._chosen)
        key = Words(GREY, width=_SIDE, margin=(5, 5, 5, 60))
        key.say("Each point is a night, and doubtful ones are red.")
        listing = row(self.search, self.words.model), self.warnings.model, self.table
        self.layout = row(
            column(*listing, sizing_mode="stretch_width"),
            column(row(self.across, self.up, margin=(0, 0, 0, 55)), apart(self.scatter), key.model),
            sizing_mode="stretch_width",
        )

    def show(self, study: Study, channel: str) -> None:
        """The table keeps its order and its place unless something has changed."""
        self.warnings.say(*study.warnings())
        if self._shown == (study, channel, study.marks):
            return
        self._shown, root = (), study.root  # Nothing is filled in until all is ready.
        self._numbers = cache(partial(_numbers, root, channel=channel))
        titles, states = _titles(root), root.values("status")
        in_table = [title for title in _IN_THE_TABLE if title in titles]
        doubts = [
            doubt if state == DONE else state
            for doubt, state in zip(study.doubts, states, strict=True)
        ]
        doubtful = np.array([bool(doubt) for doubt in study.doubts], np.uint8)
        self._nights = {
            "id": np.array(study.ids, object),
            "doubt": np.array(doubts, object),
            "doubtful": doubtful,
            "Marks": np.array([len(study.marks.get(name, ())) for name in study.ids], np.int32),
        } | {title: self._numbers(title) for title in in_table}
        texts = map(root.values, ("person", "reason", "notes"))
        self._searched = [
            " ".join(x).casefold() for x in zip(study.ids, doubts, *texts, strict=True)
        ]
        # The doubtful nights, from the worst; then those that were not analysed; then the rest.
        worst = np.nan_to_num(self._nights.get("Excluded (%)", np.zeros(len(doubts))), nan=101)
        self._order = np.lexsort((states == DONE, np.where(doubtful, -worst, 1)))

        for choice, usual in ((self.across, "Mean %R"), (self.up, "Mean %D")):
            wanted = next(x for x in (choice.value, usual, "Flat (%)", "Hours") if x in titles)
            choice.update(options=titles, value=wanted)
        self._dots.glyph.update(**_dot_looks(len(doubts)))
        self._shown = study, channel, study.marks
        self._fill()
        if [one.field for one in self.table.columns[2:-1]] != in_table:
            self.table.columns = [
                TableColumn(field="id", title="Recording", width=190),
                TableColumn(field="doubt", title="Why doubtful", width=200),
                *(_number_column(title, "0.00") for title in in_table),
                _number_column("Marks", "0"),
            ]

    def _fill(self) -> None:
        if not self._shown:
            return
        words = self.search.value_input.casefold().split()
        found = np.array([all(word in text for word in words) for text in self._searched], bool)
        rows = self._order[found[self._order]]
        try:
            places = {"x": self._numbers(self.across.value), "y": self._numbers(self.up.value)}
        except InputError as error:
            self.warnings.say(str(error))
            places = dict.fromkeys("xy", np.full(len(found), np.nan))
        self.source.data = {name: values[rows] for name, values in (self._nights | places).items()}
        # Plain, or a covariate's name could be taken for mathematics.
        self.scatter.xaxis.axis_label = PlainText(self.across.value)
        self.scatter.yaxis.axis_label = PlainText(self.up.value)
        shown = f"{len(rows):,} of " if words else ""
        self.words.say(
            f"{shown}{count(len(found), 'night')}, {self._nights['doubtful'][rows].sum():,} "
            "doubtful. Click a night to open it, or a heading to sort."
        )

    def _chosen(self) -> None:
        chosen = list(self.source.selected.indices)
        if chosen:
            self.source.selected.indices = []  # So that the same night can be opened again.
            self._open_night(self.source.data["id"][chosen[0]])


def _number_column(title: str, form: str) -> TableColumn:
    formatter = NumberFormatter(format=form, nan_format="", text_align="right")
    return TableColumn(field=title, title=title, width=110, formatter=formatter)


def _dot_looks(nights: int) -> dict[str, Any]:
    return {"size": 10, "fill_alpha": 0.8} if nights < 300 else {"size": 5, "fill_alpha": 0.5}
