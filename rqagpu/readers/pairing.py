"""Which hypnogram goes with which recording."""

import re
from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path

from rqagpu.errors import InputError
from rqagpu.readers.header import is_edf
from rqagpu.readers.hypnogram_text import text_spans
from rqagpu.readers.patterns import Finder, composed, recording_stem
from rqagpu.readers.scoring import Scoring
from rqagpu.readers.spans import NoStagesError
from rqagpu.readers.text import Note

# What may follow a recording's name in that of its hypnogram, best first.
_TAGS = ("nsrr", "profusion", "hypnogram", "hypno", "stages", "staging", "stage", "scoring")
_SUFFIXES = (".eannot", ".xml", ".hyp", ".tsv", ".csv", ".txt", ".annot")
_ENDINGS = (
    ".eannot",
    *(sep + tag + end for tag in _TAGS for sep in "-_." for end in (*_SUFFIXES, ".edf", ".bdf")),
    *(inner + suffix for suffix in _SUFFIXES for inner in ("", ".edf", ".bdf")),
    "_events.tsv",
    "_annotations.edf",
    "-annotations.edf",
)
_RANKS = {ending: _ENDINGS.index(ending) for ending in _ENDINGS}
# Sleep-EDF puts the scorer's initial where the recording has a 0.
_SLEEP_EDF = re.compile(r"(s[ct]\d{4}[a-z])\w(?:-psg)?")
# Whatever the quotes and separators, since a spreadsheet may have saved the table again.
_OUR_COLUMNS = re.compile(rb"\W*(recording\W+person\W+channel\W|time_s\W+recurrence_)")


class Pairing:
    """Pairs recordings with hypnograms, by a cohort's patterns or by name."""

    def __init__(self, patterns: Sequence[str], note: Note) -> None:
        self._finder, self._patterns, self._note = Finder(), patterns, note
        self._index = cache(self._build_index)

    def by_pattern(self, path: Path, fields: Mapping[str, str]) -> Path | None:
        """The file that fits the first pattern that any file fits."""
        for pattern in self._patterns:
            found = self._finder.find(pattern, path.parent, fields)
            if found := [one for one in found if one != path]:
                return self._first(path, found)
        return None

    def beside(self, path: Path) -> Path | None:
        """The file in the recording's folder that has its name."""
        index, stem = self._index(path.parent), _key(recording_stem(path))
        # In BIDS, sub-1_eeg.edf goes with sub-1_events.tsv.
        found = index.get(stem) or index.get(re.sub(r"[-_](eeg|psg)$", "", stem), [])
        files = [path.parent / name for _, name in sorted(found)]
        files = [one for one in files if not _is_our_table(one)]
        # Notes in night.csv must not hide the stages in night.txt.
        if len(files) > 1 and not re.search("eannot|nsrr", files[0].name):
            files = list(filter(_may_hold_stages, files)) or files
        return self._first(path, files)

    def _first(self, path: Path, found: Sequence[Path]) -> Path | None:
        if len(found) > 1:
            self._note(
                f"{path.name} has several files that may be its hypnogram; {found[0].name} is "
                f"used and not {found[1].name}. A manifest can name another."
            )
        return found[0] if found else None

    def _build_index(self, folder: Path) -> dict[str, list[tuple[int, str]]]:
        index: dict[str, list[tuple[int, str]]] = {}
        for name in self._finder.names(folder):
            lower = name.lower()
            for mark in re.finditer(r"[-_.]", lower):
                if (rank := _RANKS.get(lower[mark.start() :])) is not None:
                    index.setdefault(_key(lower[: mark.start()]), []).append((rank, name))
        return index


def _is_our_table(path: Path) -> bool:
    """night.csv is often what `export` or `phasic` wrote, and our stage 4 is others' deep sleep."""
    if path.suffix.lower() != ".csv" or not path.is_file():
        return False
    try:
        with path.open("rb") as file:
            return bool(_OUR_COLUMNS.match(file.read(64)))
    except OSError:
        return False  # The reader of hypnograms will say why.


def _may_hold_stages(path: Path) -> bool:
    try:
        return is_edf(path) or bool(text_spans(path, Scoring(), 0))
    except InputError as error:
        return not isinstance(error, NoStagesError)


def _key(stem: str) -> str:
    stem = composed(stem).lower()
    match = _SLEEP_EDF.fullmatch(stem)
    return match[1] if match else stem
