"""Tables with a header: BIDS, MNE, RemLogic, Noxturnal, Polyman, Snooz, STAGES, WSC and others."""

import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import accumulate, pairwise

from rqagpu import wording
from rqagpu.errors import InputError
from rqagpu.readers.hypnograms.bids_sidecars import apply_levels
from rqagpu.readers.hypnograms.clock_times import parse_stamp, seconds_between
from rqagpu.readers.hypnograms.formats.luna import read_luna_table
from rqagpu.readers.hypnograms.onsets import (
    are_run_ends,
    by_epoch,
    by_run_ends,
    by_run_lengths,
    refuse_starts_or_ends,
)
from rqagpu.readers.hypnograms.registry import Clue, Format
from rqagpu.readers.hypnograms.row_choice import (
    PARTS,
    chosen_rows,
    how_to_choose,
    several_scorings,
)
from rqagpu.readers.hypnograms.scoring_file import PADDING, Context
from rqagpu.readers.hypnograms.sheet import Mark, Sheet, Timing, is_another_scoring, lists_changes
from rqagpu.readers.hypnograms.stage_labels import Scoring, named_stage
from rqagpu.readers.hypnograms.stages_and_events import is_other_event
from rqagpu.readers.tables import Table, find_table, is_missing
from rqagpu.readers.text import code_key, listing, parse_number, plain
from rqagpu.stages import EPOCH_SECONDS, UNSCORED

# RemLogic lists every type of event above its table.
_HEADER_WITHIN_LINES = 300
_UNIT = re.compile(r"\[.*\]|\(.*\)|m?s|sec|seconds|min|h|hh:mm:ss")
_UNITS = (
    "", "_s", "_sec", "_secs", "_seconds", "_sek", "_seg", "_hh_mm_ss", "_hh_mm_ss_ms",
    "_hh_mm_ss_xxx", "_hh_mm_ss_fff", "_hh_mm_ss_mmm", "_hh_mm_ss_sss",
)  # fmt: skip


def _names(words: str, units: Sequence[str] = ("",)) -> tuple[str, ...]:
    return tuple(word + unit for word in words.split() for unit in units)


# The headings that each kind of column goes by, in order of preference and without accents.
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
    "begintijd tijd from",
    _UNITS,
)
_DURATIONS = _names("duration dur length duree dauer duracion durata duur", _UNITS)
_ENDS = _names(
    "stop end end_time stop_time endtime heure_de_fin fin endzeit ende hora_de_fin ora_di_fine "
    "fine eindtijd to",
    _UNITS,
)
_EPOCHS = _names("epoch epoch_number epoch_no epoque epoche epoca")
_DATES = _names("date start_date datum fecha data")
_CHANNELS = _names("channel channels location linked_channel")


def _read(context: Context) -> Sheet | None:
    """The marks under a header that names stages, or onsets and events; None without one."""
    path, text, scoring = context.path, context.text, context.scoring
    # If nearly all of the first lines are stages, a header can only be at the very top.
    listed = sum(context.is_stage(line) for line in context.lines[:60]) > 55
    table = find_table(
        path, context.unpacked or text, lambda names: _is_header(names, scoring),
        within=5 if listed else _HEADER_WITHIN_LINES,
    )  # fmt: skip
    if table is None:
        if scoring.column and re.search(r"\w[,;\t]\w", text):
            raise InputError(f"{path} has no column {scoring.column!r}; check `stage_column`.")
        return None
    # The stage "Sleep stage ?" would pass for the header "Sleep stage".
    above = (line.strip(PADDING) for line in table.lines[: table.header_line])
    if not _first_of(table.names, _ONSETS) and any(named_stage(line) is not None for line in above):
        return None
    table = chosen_rows(context, table)
    if {"class", "start", "stop"} <= set(table.names) and not _stage_columns(table.names, scoring):
        sheet = read_luna_table(context, table)
    else:
        sheet = _sheet(context, table)
    return replace(sheet, table=table, chosen_by=table.names)


def _all_of(names: Sequence[str], known: tuple[str, ...]) -> list[str]:
    """The `names` that are `known`, the best first."""
    ranks = _ranks(known)
    return sorted({name for name in names if plain(name) in ranks}, key=lambda n: ranks[plain(n)])


def _first_of(names: Sequence[str], known: tuple[str, ...]) -> str | None:
    """The best of the `names` that are `known`."""
    return next(iter(_all_of(names, known)), None)


@lru_cache
def _ranks(known: tuple[str, ...]) -> dict[str, int]:
    return {name: rank for rank, name in enumerate(known)}


def _stage_columns(names: Sequence[str], scoring: Scoring) -> list[str]:
    if scoring.column:
        return [name for name in names if name == scoring.column]
    best = _first_of(names, _STAGES)
    return [best] if best else _like_stages(names)


def _like_stages(names: Sequence[str]) -> list[str]:
    return [name for name in names if re.fullmatch(r"(\w+_)?stage(_\w+)?", name)]


def _is_header(names: Sequence[str], scoring: Scoring) -> bool:
    timed = _first_of(names, _ONSETS)
    if timed and _first_of(names, _EVENTS):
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
            stamp = parse_stamp(cell) if value is None else None
            if stamp and stamp.has_seconds:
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
        duration, end, date = (_first_of(names, one) for one in (_DURATIONS, _ENDS, _DATES))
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
    names = [*labels, *filter(None, (_first_of(table.names, role) for role in roles))]
    # A remark in the last column may hold the separator.
    spill = next(filter(None, reversed(table.names))) in _all_of(table.names, _EVENTS)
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


def _sheet(context: Context, table: Table) -> Sheet:
    stage_columns = _stage_columns(table.names, context.scoring)
    if len(stage_columns) > 1 or (context.scoring.column and not stage_columns):
        raise InputError(
            f"{table.path} has the columns {listing(table.names)}; name the one that holds the "
            "stages as `stage_column` in a cohort definition."
        )
    stage = next(iter(stage_columns), None)
    others = [one for one in _all_of(table.names, _EVENTS) if table.names.count(one) == 1]
    others = [one for one in others if one != stage]
    cells = _read_cells(context, table, [*stage_columns, *others])
    lines, columns = cells.lines, cells.columns
    if not lines or not (stage or others):
        return Sheet()
    for name in (*stage_columns, *others):
        columns[name] = apply_levels(context, name, columns[name])
    onset = _first_of(table.names, _ONSETS) or _find_times(cells)
    if onset is None:
        _note_other_stages(cells, stage or others[0])
        return _without_onsets(cells, columns[stage or others[0]])
    onsets, durations, timing = cells.times(onset)
    _note_other_onsets(cells, onset)

    def marks(name: str) -> list[Mark]:
        return list(map(Mark, onsets, durations, columns[name], lines))

    with_stages = [name for name in others if _stages_named(context, columns[name])]
    if stage and timing is Timing.CLOCK and with_stages and not context.scoring.column:
        # RemLogic repeats the current stage beside every event. A rare "awake" is only a remark.
        theirs, own = (_stages_named(context, columns[name]) for name in (with_stages[0], stage))
        stage = None if len(theirs) > 2 + len(lines) / 20 or set(theirs) >= set(own) else stage
    if stage:
        _note_other_stages(cells, stage)
        if timing is Timing.SECONDS and not any(durations) and onset.startswith("time"):
            if are_run_ends(context, onsets, context.text):
                return by_run_ends(onsets, columns[stage], lines)
            if table.names[:2] == (stage, onset):
                refuse_starts_or_ends(context, onsets)
        sheet = _with_stage_column(marks(stage), marks(others[0]) if others else [], timing)
    else:
        coded = [one for one in others if any(parse_number(c) is not None for c in columns[one])]
        used = [*with_stages, *coded, *others][0]
        _note_other_stages(cells, used, [one for one in with_stages if one != used])
        sheet = _with_event_column(cells, marks(used), timing)
    changes = timing is Timing.CLOCK and lists_changes(sheet.stages or sheet.mixed)
    return replace(sheet, open_ended=changes)


def _unused(cells: _Cells, names: Sequence[str], used: str) -> dict[str, list[str]]:
    """The cells of other columns, in the rows that are read."""
    names = [name for name in names if name != used and cells.table.names.count(name) == 1]
    if not names:
        return {}
    _, columns = cells.table.read(names, spill=True)
    return {name: column[-len(cells.lines) :] for name, column in columns.items()}


def _note_other_stages(cells: _Cells, used: str, rivals: Sequence[str] | None = None) -> None:
    context, table = cells.context, cells.table
    # WSC's other column is the program's staging, and no second scorer's.
    if context.scoring.column or used == "user_defined_stage":
        return
    if rivals is None:
        scorers = [name for name in table.names if re.search("stage|scorer|rater|expert", name)]
        rivals = [*_all_of(table.names, _STAGES), *scorers]
    for name, column in _unused(cells, rivals, used).items():
        if is_another_scoring(context, cells.columns[used], column):
            context.note(
                f"The stages of {table.path.name} are those in the column {table.heading(used)}, "
                f"and {table.heading(name)} has others. To choose, set `stage_column` under "
                "[hypnograms] in a cohort definition."
            )


def _note_other_onsets(cells: _Cells, used: str) -> None:
    """Warn of a second column of onsets, of the same kind as the `used` one, that disagrees."""
    table = cells.table

    def last_time(column: Sequence[str]) -> tuple[str, float | None]:
        stamp = parse_stamp(column[-1])
        return ("clock", stamp.seconds) if stamp else ("number", parse_number(column[-1]))

    kind, time = last_time(cells.columns[used])
    for name, column in _unused(cells, _all_of(table.names, _ONSETS), used).items():
        other_kind, other = last_time(column)
        if other_kind == kind and other is not None and other != time:
            cells.context.note(
                f"The times of {table.path.name} are those in the column {table.heading(used)}, "
                f"and {table.heading(name)} has others; delete the one that is not the onset."
            )


def _stages_named(context: Context, labels: Sequence[str]) -> list[int]:
    words = {code: stage for code, stage in context.scoring.codes if parse_number(code) is None}
    stages = (words.get(code_key(label), named_stage(label)) for label in labels)
    return [stage for stage in stages if stage is not None and stage != UNSCORED]


def _with_stage_column(stages: list[Mark], beside: list[Mark], timing: Timing) -> Sheet:
    """Another column may name an event, in a row without a stage or beside one."""
    events, apart = [], set()
    for stage, event in zip(stages, beside, strict=False):
        if is_missing(event.label) or named_stage(event.label) is not None:
            continue
        if is_missing(stage.label) and "stag" not in event.label.lower():
            apart.add(stage.line)
        if stage.line in apart or is_other_event(event.label):
            events.append(event)
    stages = [one for one in stages if one.line not in apart]
    return Sheet(stages, events=events or None, timing=timing)


def _with_event_column(cells: _Cells, marks: list[Mark], timing: Timing) -> Sheet:
    # Snooz says in a column of its own which rows are stages.
    groups = [group.lower() in ("stage", "stages") for group in cells.columns.get("group", [])]
    if any(groups):
        stages = [mark for mark, staged in zip(marks, groups, strict=True) if staged]
        events = [mark for mark, staged in zip(marks, groups, strict=True) if not staged]
        return Sheet(stages, events=events or None, timing=timing)
    # An R from the position sensor means lying on the right side, and not REM.
    channels = cells.columns.get(_first_of(cells.table.names, _CHANNELS) or "", [])
    apart = {line for line, one in zip(cells.lines, channels, strict=False) if "pos" in one.lower()}
    mixed = [mark for mark in marks if mark.line not in apart]
    events = [mark for mark in marks if mark.line in apart]
    return Sheet(mixed=mixed, events=events or None, timing=timing)


def _find_times(cells: _Cells) -> str | None:
    """A column of times under a name that is not known, which is added to the cells.

    Laid one after another, rows that have times of their own would get the wrong ones.
    """
    table, length = cells.table, cells.context.scoring.epoch_seconds
    fits = abs(len(cells.lines) - cells.context.clock.duration / length) < 1
    # With another epoch length the fit may be chance: three runs fit at a third of the length.
    if fits and length == EPOCH_SECONDS:
        return None
    names = [one for one in table.names if one and table.names.count(one) == 1]
    _, columns = table.read([one for one in names if one not in cells.columns], spill=True)
    if not _first_of(table.names, _EPOCHS):
        _refuse_several_scorings(cells, columns, fits=fits)
    if fits:
        return None
    doubtful = None
    for name, column in columns.items():
        values = [value for value in map(parse_number, column) if value is not None]
        steps = {round(after - before, 3) for before, after in pairwise(values)}
        clock = all(one and one.has_seconds for one in map(parse_stamp, column))
        if (clock and len(set(column)) == len(column) and not re.search("end|stop|dur", name)) or (
            steps == {length} and re.search("start|onset", name)
        ):
            cells.columns[name] = column
            cells.context.note(
                f"The times of {table.path.name} are taken from the column {table.heading(name)}; "
                "if another holds the onsets, name it 'onset'."
            )
            return name
        if len(values) >= max(3, len(column)) and min(steps) > 0 and values[-1] >= 10:
            # A column that rises evenly from the very start only counts the rows.
            very_start = 1 if steps == {1} else 0
            plain_count = max(steps) < 1.1 * min(steps) and values[0] <= very_start
            doubtful = doubtful if plain_count else name
    if doubtful and not any(_first_of(table.names, one) for one in (_EPOCHS, _ENDS, _DURATIONS)):
        raise InputError(
            f"{table.path}: the column {doubtful!r} seems to say when each stage is; name it "
            "'onset' if it holds seconds or 'epoch' if it counts epochs, or delete it."
        )
    return None


def _refuse_several_scorings(
    cells: _Cells, columns: Mapping[str, Sequence[str]], *, fits: bool
) -> None:
    """Refuse a table of several runs or scorers, of which the first may not be the right one."""
    table, context = cells.table, cells.context
    too_long = len(cells.lines) * context.scoring.epoch_seconds > 1.1 * context.clock.duration
    for name, column in columns.items():
        if not (too_long or re.search("time|onset|start", name)):
            continue
        values = [time for time in map(_clock_or_number, column) if time is not None]
        steps = [round(after - before, 3) for before, after in pairwise(values)]
        forward = [step for step in steps if step > 0]
        again = [row for row, step in enumerate(steps, 1) if step < 0 and values[row] == values[0]]
        even = len(set(forward)) == 1 and len(forward) > 0.75 * len(steps)
        if fits and set(forward) != {EPOCH_SECONDS}:
            continue
        if again and even and len(values) == len(column):
            line = cells.lines[again[0] - len(column)]
            raise InputError(
                f"{table.path}: the times in the column {table.heading(name)} start again on line "
                f"{line}, so it holds several runs; {how_to_choose(table)}."
            )
    for name, column in columns.items():
        names_a_part = PARTS.fullmatch(name) or name == "id"
        if too_long and names_a_part and 1 < len(set(column)) <= len(column) / 4:
            raise InputError(f"{table.path} is longer than the recording; {how_to_choose(table)}.")


def _clock_or_number(cell: str) -> float | None:
    stamp = parse_stamp(cell)
    return stamp.seconds if stamp else parse_number(cell)


def _refuse_joined_parts(cells: _Cells, ends: Sequence[float]) -> None:
    """Rows without times are laid end to end, which is wrong for two scorings of the same time.

    If their `ends` then reach just to the recording's end, the parts are those of one night.
    """
    table = cells.table
    parts = [name for name in table.names if PARTS.fullmatch(name)]
    for name, column in _unused(cells, parts, "").items():
        rows = Counter(cell for cell in column if not is_missing(cell))
        if not 1 < len(rows) <= len(column) / 2:
            continue
        if len(set(rows.values())) == 1 and not are_run_ends(cells.context, ends, ""):
            raise InputError(
                f"{table.path} has several scorings of equal length; "
                f"{several_scorings(name, rows)}. If they follow one another, delete that column."
            )
        cells.context.note(
            f"The rows of {table.path.name} are read as one scoring, but may be several: "
            f"{several_scorings(name, rows)}."
        )


def _without_onsets(cells: _Cells, labels: list[str]) -> Sheet:
    context, table, lines = cells.context, cells.table, cells.lines
    duration, end, epoch = (_first_of(table.names, one) for one in (_DURATIONS, _ENDS, _EPOCHS))
    timed = [name for name in table.names if re.match("onset|start|time|dur", name)]
    unknown = [name for name in timed if name != duration]
    if unknown:
        raise InputError(
            f"{table.path} has {unknown[0]!r} but no column 'onset' in seconds; add one."
        )
    if epoch:
        if duration and set(cells.numbers(duration)) != {context.scoring.epoch_seconds}:
            raise InputError(
                f"{table.path} has durations other than an epoch's, but no column 'onset' in "
                f"seconds; add one, or give {wording.flag('epoch_seconds')}."
            )
        return by_epoch(context, table.lines, lines, labels, cells.numbers(epoch))
    if end:
        _refuse_joined_parts(cells, cells.numbers(end))
        return by_run_ends(cells.numbers(end), labels, lines)
    if duration:
        _refuse_joined_parts(cells, list(accumulate(cells.numbers(duration))))
        return by_run_lengths(context, cells.numbers(duration), labels, lines)
    length = context.scoring.epoch_seconds
    _refuse_joined_parts(cells, [length * (row + 1) for row in range(len(labels))])
    return by_epoch(context, table.lines, lines, labels)


FORMAT = Format(_read, suffixes=(".tsv", ".csv", ".txt"), clue=Clue.HEADER)
