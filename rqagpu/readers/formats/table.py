"""Tables with a header: BIDS, MNE, RemLogic, Noxturnal, Polyman, Snooz, STAGES, WSC and others."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

from rqagpu.errors import InputError
from rqagpu.readers.clock import seconds_between
from rqagpu.readers.formats import bids, lists, luna, runs
from rqagpu.readers.formats.sheet import Context, Mark, Sheet, Timing, UnreadScoringError
from rqagpu.readers.scoring import Scoring, named_stage
from rqagpu.readers.stamps import parse_stamp
from rqagpu.readers.tables import Table, find_table, is_missing
from rqagpu.readers.text import code_key, listing, parse_number, plain
from rqagpu.stages import UNSCORED

# RemLogic lists every type of event above its table.
_HEADER_WITHIN_LINES = 300
_UNITS = ("", "_s", "_sec", "_secs", "_seconds", "_sek", "_seg", "_hh_mm_ss", "_hh_mm_ss_ms")
_UNIT = re.compile(r"\[.*\]|\(.*\)|m?s|sec|seconds|min|h|hh:mm:ss")


def _names(words: str, units: Sequence[str] = ("",)) -> tuple[str, ...]:
    return tuple(word + unit for word in words.split() for unit in units)


# Each is in order of preference, without accents.
_STAGES = _names(
    "stage sleep_stage sleepstage stages stage_hum hypnogram hypno user_defined_stage staging "
    "stade stade_de_sommeil stadium schlafstadium slaapstadium fase fase_de_sueno etapa "
    "etapa_de_sueno estadio stadio stadio_del_sonno"
)
# These may hold arousals and other events among the stages.
_EVENTS = _names(
    "trial_type description annotation event class label value events event_type event_name name "
    "evenement ereignis evento gebeurtenis type"
)
_ONSETS = _names(
    "recording_onset onset start start_time time starttime begin elapsed elapsed_time clock_time "
    "clock timestamp datetime date_time heure_de_debut debut heure startzeit anfangszeit beginn "
    "uhrzeit zeit hora_de_inicio inicio hora ora_di_inizio ora_inizio inizio ora starttijd "
    "begintijd tijd",
    _UNITS,
)
_DURATIONS = _names("duration dur length duree dauer duracion durata duur", _UNITS)
_ENDS = _names(
    "stop end end_time stop_time endtime heure_de_fin fin endzeit ende hora_de_fin ora_di_fine "
    "fine eindtijd",
    _UNITS,
)
_EPOCHS = _names("epoch epoch_number epoch_no epoque epoche epoca")
_DATES = _names("date start_date datum fecha data")
_CHANNELS = _names("channel channels location linked_channel")


def read(context: Context, text: str) -> Sheet | None:
    """The marks under a header that names stages, or onsets and events; None without one."""
    path, scoring = context.path, context.scoring
    # A list says what it is at once, and need not be searched for a header line by line.
    listed = sum(lists.is_stage(context, line) for line in text.split("\n", 60)[:60]) > 55
    table = find_table(
        path, text, lambda names: _is_header(names, scoring),
        within=5 if listed else _HEADER_WITHIN_LINES,
    )  # fmt: skip
    if table is None:
        if scoring.column and re.search(r"\w[,;\t]\w", text):
            raise InputError(f"{path} has no column {scoring.column!r}; check `stage_column`.")
        return None
    # The stage "Sleep stage ?" would pass for the header "Sleep stage".
    above = (line.strip(lists.PADDING) for line in table.lines[: table.header_line])
    if not _first(table.names, _ONSETS) and any(named_stage(line) is not None for line in above):
        return None
    if {"class", "start", "stop"} <= set(table.names) and not _stage_columns(table.names, scoring):
        return _luna(context, table)
    return _sheet(context, table, text)


def _all(names: Sequence[str], known: tuple[str, ...]) -> list[str]:
    ranks = _ranks(known)
    return sorted({name for name in names if plain(name) in ranks}, key=lambda n: ranks[plain(n)])


def _first(names: Sequence[str], known: tuple[str, ...]) -> str | None:
    return next(iter(_all(names, known)), None)


@lru_cache
def _ranks(known: tuple[str, ...]) -> dict[str, int]:
    return {name: rank for rank, name in enumerate(known)}


def _stage_columns(names: Sequence[str], scoring: Scoring) -> list[str]:
    if scoring.column:
        return [name for name in names if name == scoring.column]
    like = [name for name in names if re.fullmatch(r"(\w+_)?stage(_\w+)?", name)]
    return _all(names, _STAGES)[:1] or like


def _is_header(names: Sequence[str], scoring: Scoring) -> bool:
    timed = _first(names, _ONSETS)
    if timed and _first(names, _EVENTS):
        return True
    # Neither a title such as "Sleep stage scoring" nor the row "Sleep stage W" is a header.
    columns = _stage_columns(names, scoring)
    if timed or any(name.startswith("epoch") for name in names):
        return bool(columns)
    known = [name for name in columns if plain(name) in _STAGES or name == scoring.column]
    others = [name for name in names if name and name not in known]
    return bool(known) and not any(
        name == "sleep" or name.isdigit() or named_stage("stage" + name) is not None
        for name in others
    )


def _luna(context: Context, table: Table) -> Sheet:
    names = ("class", "instance", "channel", "start", "stop")
    lines, cells = table.read([name for name in names if name in table.names], spill=True)
    columns = (cells.get(name, ["."] * len(lines)) for name in names)
    return luna.read(context, list(map(luna.Row, lines, *columns)))


@dataclass(frozen=True)
class _Cells:
    """The columns of a table that are of use, without a row of units."""

    context: Context
    table: Table
    lines: list[int]
    columns: dict[str, list[str]]

    def numbers(self, name: str, blank: float | None = None) -> list[float]:
        cells, values = self.columns[name], []
        for line, cell, value in zip(
            self.lines, cells, self.table.numbers(name, cells), strict=True
        ):
            value = blank if value is not None and math.isnan(value) else value
            if value is None and (stamp := parse_stamp(cell)) and stamp.has_seconds:
                value = stamp.seconds if blank is not None or "elapsed" in name else None
            if value is None:
                raise InputError(
                    f"{self.table.path}, line {line}: {name} must be a plain number, not "
                    f"{cell[:40]!r}; times are seconds from the start of the recording."
                )
            values.append(value)
        return values

    def times(self, onset: str) -> tuple[list[float], list[float], Timing]:
        """The onset and the duration of each row."""
        names, cells = self.table.names, self.columns[onset]
        duration, end, date = (_first(names, one) for one in (_DURATIONS, _ENDS, _DATES))
        durations = self.numbers(duration, 0.0) if duration else [0.0] * len(cells)
        if "elapsed" in onset or not (parse_stamp(cells[0]) or ":" in cells[0]):
            onsets = self.numbers(onset)
            if end and not duration:
                durations = [b - a for a, b in zip(onsets, self.numbers(end), strict=True)]
            return onsets, durations, Timing.SECONDS
        if date and parse_stamp(f"{self.columns[date][0]} {cells[0]}"):
            cells = [f"{day} {time}" for day, time in zip(self.columns[date], cells, strict=True)]
        starts = self.context.stamps(cells, self.lines, onset)
        if end and not duration:
            texts = [stop or start for stop, start in zip(self.columns[end], cells, strict=True)]
            durations = list(
                map(seconds_between, starts, self.context.stamps(texts, self.lines, end))
            )
        return self.context.place(starts), durations, Timing.CLOCK


def _read_cells(context: Context, table: Table, labels: Sequence[str]) -> _Cells:
    roles = (_ONSETS, _DURATIONS, _ENDS, _EPOCHS, _DATES, _CHANNELS, ("group",))
    names = [*labels, *filter(None, (_first(table.names, role) for role in roles))]
    # A remark in the last column may hold the separator.
    spill = next(filter(None, reversed(table.names))) in _all(table.names, _EVENTS)
    lines, columns = table.read(names, spill=spill)
    # Noxturnal has a row of units.
    units = {name: column[0] for name, column in columns.items() if column and column[0]}
    if units and all(
        _UNIT.fullmatch(unit) and named_stage(unit) is None for unit in units.values()
    ):
        for name, unit in units.items():
            if unit.strip("[]()") in ("ms", "min", "h"):
                raise InputError(f"{table.path}: {name} is in {unit}; export it in seconds.")
        if units.keys() - {*labels}:
            lines, columns = lines[1:], {name: column[1:] for name, column in columns.items()}
    return _Cells(context, table, lines, columns)


def _sheet(context: Context, table: Table, text: str) -> Sheet:
    stage_columns = _stage_columns(table.names, context.scoring)
    if len(stage_columns) > 1 or (context.scoring.column and not stage_columns):
        raise InputError(
            f"{table.path} has the columns {listing(table.names)}; name the one that holds the "
            "stages as `stage_column` in a cohort definition."
        )
    stage = next(iter(stage_columns), None)
    others = [one for one in _all(table.names, _EVENTS) if table.names.count(one) == 1]
    others = [one for one in others if one != stage]
    cells = _read_cells(context, table, [*stage_columns, *others])
    lines, columns = cells.lines, cells.columns
    if not lines or not (stage or others):
        return Sheet()
    for name in (*stage_columns, *others):
        columns[name] = bids.spell_out(context, name, columns[name])
    if (onset := _first(table.names, _ONSETS)) is None:
        return _without_onsets(cells, columns[stage or others[0]])
    onsets, durations, timing = cells.times(onset)

    def marks(name: str) -> list[Mark]:
        return list(map(Mark, onsets, durations, columns[name], lines))

    with_stages = [name for name in others if _names_stages(context, columns[name])]
    # RemLogic repeats the current stage beside every event.
    if stage and (context.scoring.column or not (timing is Timing.CLOCK and with_stages)):
        if timing is Timing.SECONDS and not any(durations) and onset.startswith("time"):
            if runs.are_ends(context, onsets, text):
                return runs.by_ends(onsets, columns[stage], lines)
            if table.names[:2] == (stage, onset):
                runs.refuse_if_doubtful(context, onsets)
        return _with_stage_column(marks(stage), marks(others[0]) if others else [], timing)
    coded = [name for name in others if any(parse_number(c) is not None for c in columns[name])]
    return _with_event_column(cells, marks([*with_stages, *coded, *others][0]), timing)


def _names_stages(context: Context, labels: Sequence[str]) -> bool:
    words = {code for code, _ in context.scoring.codes if parse_number(code) is None}
    return any(
        named_stage(label) not in (None, UNSCORED) or code_key(label) in words
        for label in set(labels)
    )


def _with_stage_column(stages: list[Mark], beside: list[Mark], timing: Timing) -> Sheet:
    """A row without a stage may be an event, which another column names."""
    apart = {
        event.line: event
        for stage, event in zip(stages, beside, strict=False)
        if is_missing(stage.label) and not is_missing(event.label)
        if named_stage(event.label) is None and "stag" not in event.label.lower()
    }
    stages = [one for one in stages if one.line not in apart]
    return Sheet(stages, events=list(apart.values()) or None, timing=timing)


def _with_event_column(cells: _Cells, marks: list[Mark], timing: Timing) -> Sheet:
    # Snooz says in a column of its own which rows are stages.
    groups = [group.lower() in ("stage", "stages") for group in cells.columns.get("group", [])]
    if any(groups):
        stages = [mark for mark, staged in zip(marks, groups, strict=True) if staged]
        events = [mark for mark, staged in zip(marks, groups, strict=True) if not staged]
        return Sheet(stages, events=events or None, timing=timing)
    # The R of the position sensor is the right side.
    channels = cells.columns.get(_first(cells.table.names, _CHANNELS) or "", [])
    apart = {line for line, one in zip(cells.lines, channels, strict=False) if "pos" in one.lower()}
    mixed = [mark for mark in marks if mark.line not in apart]
    events = [mark for mark in marks if mark.line in apart]
    return Sheet(mixed=mixed, events=events or None, timing=timing)


def _without_onsets(cells: _Cells, labels: list[str]) -> Sheet:
    context, table, lines = cells.context, cells.table, cells.lines
    duration, end, epoch = (_first(table.names, one) for one in (_DURATIONS, _ENDS, _EPOCHS))
    timed = [name for name in table.names if re.match("onset|start|time|dur", name)]
    if unknown := [name for name in timed if name != duration]:
        raise InputError(
            f"{table.path} has {unknown[0]!r} but no column 'onset' in seconds; add one."
        )
    if epoch:
        if duration and set(cells.numbers(duration)) != {context.scoring.epoch_seconds}:
            raise InputError(
                f"{table.path} has durations other than an epoch's, but no column 'onset' in "
                "seconds; add one, or give --epoch-seconds."
            )
        return lists.by_epoch(context, table.lines, lines, labels, cells.numbers(epoch))
    if end:
        return runs.by_ends(cells.numbers(end), labels, lines)
    if duration:
        return runs.by_lengths(context, cells.numbers(duration), labels, lines)
    firsts = (re.split("[,;\t]", table.lines[line - 1])[0].strip(' "') for line in lines[:3])
    if sum(map(bool, table.names)) > 1 and all(map(parse_stamp, firsts)):
        raise UnreadScoringError(
            f"{table.path} has clock times in the column {table.names[0]!r}; head it 'time'."
        )
    return lists.by_epoch(context, table.lines, lines, labels)
