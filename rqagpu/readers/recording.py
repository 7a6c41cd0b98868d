"""One recording of a cohort: small enough to send to a worker, and enough to read it there."""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

from rqagpu.errors import InputError
from rqagpu.readers.automatic_stages import stager
from rqagpu.readers.edf import Header, read_header
from rqagpu.readers.hypnograms import given_stages
from rqagpu.readers.hypnograms.bids_sidecars import defined_codes
from rqagpu.readers.hypnograms.clock_times import Stamp, parse_stamp
from rqagpu.readers.hypnograms.epochs import Hypnogram, read_hypnogram
from rqagpu.readers.hypnograms.file_search import has_vague_name
from rqagpu.readers.hypnograms.lights import stated_lights
from rqagpu.readers.hypnograms.sheet import NoStagesError, UnreadScoringError
from rqagpu.readers.hypnograms.stage_labels import Scoring
from rqagpu.readers.marks import Mark

_NOT_STAGED = (
    "It is not staged automatically, as it may have a scorer's stages that could not be read. Do "
    "what the note on them says, or remove them."
)


@dataclass(frozen=True)
class Recording:
    """A file, whose it is, and where its stages are."""

    id: str
    person: str
    path: Path
    hypnogram: Path | None = None
    scoring: Scoring = field(default_factory=Scoring)
    # True if the hypnogram was picked up by its name alone, and so may be some other kind of file.
    picked_up: bool = False
    synthetic: bool = False
    # The times that a manifest gives for it, as pairs of a column and its text.
    stated: tuple[tuple[str, str], ...] = ()
    # Whether a manifest or a covariate table said who it is.
    person_given: bool = False
    # Whether a manifest or the user named its hypnogram.
    listed: bool = False
    # What is doubtful about the choice of its channels, for its stored notes.
    channel_notes: tuple[str, ...] = ()
    # Its stages as `given_stages.pack` gives them, if they were given in Python.
    given: str = ""
    # Whether YASA is to stage it, if no scorer has.
    auto_stages: bool = False
    # The manifests and tables that an earlier run read for it.
    earlier_tables: tuple[str, ...] = ()
    # Its rows of the user's table of marks, and the labels of the annotations that count as marks.
    marks: tuple[Mark, ...] = ()
    mark_labels: tuple[str, ...] = ()

    def scoring_text(self) -> str:
        """All that its stages depend on but its two files. Stores hold a digest of this text."""
        levels = self.hypnogram and defined_codes(self.hypnogram, self.scoring)
        rows = (self.hypnogram or self.given) and self.scoring.rows
        automatic = None
        if self.auto_stages and self._would_be_staged():
            automatic = stager()
        parts = (self.scoring, self.stated, levels, rows, self.given, automatic)
        return "".join(map(repr, filter(None, parts)))

    def is_to_be_staged(self, found: Hypnogram) -> bool:
        """Whether YASA is to stage it, given what `read_stages` found."""
        return self.auto_stages and not found.scored and not found.unread

    def _would_be_staged(self) -> bool:
        try:
            return self.is_to_be_staged(self.read_stages(read_header(self.path)))
        except InputError:
            return False

    def read_stages(self, header: Header) -> Hypnogram:
        """The stages from the hypnogram file, else from the recording's own annotations."""
        notes: list[str] = []
        stated = dict(self.stated)
        found = self._scored(header, parse_stamp(stated.get("start", "")), notes)
        if self.auto_stages and found.unread and not found.scored:
            notes.append(_NOT_STAGED)
        lights = stated_lights(found.lights, stated, header, notes.append)
        return replace(found, notes=(*notes, *found.notes), lights=lights)

    def _scored(self, header: Header, start: Stamp | None, notes: list[str]) -> Hypnogram:
        if self.given:
            name, text = "The given hypnogram", given_stages.unpack(self.given)
            return read_hypnogram(name, header, self.scoring, start, text)
        if not self.hypnogram:
            return self._annotated(header, start, notes)
        try:
            found = read_hypnogram(self.hypnogram, header, self.scoring, start)
        except InputError as error:
            if not self.picked_up:
                raise
            notes.append(f"{error} The file is ignored.")
            if isinstance(error, NoStagesError) or has_vague_name(self.hypnogram):
                inside = self._annotated(header, start, notes)
                return replace(inside, unread=inside.unread or type(error) is not NoStagesError)
            # A bad file that was only picked up must not fail a night that has its own stages.
            own = self._instead(header, start, notes)
            if own:
                return own
            raise
        if self.picked_up and not found.scored:
            return self._instead(header, start, notes) or found
        return found

    def _instead(self, header: Header, start: Stamp | None, notes: list[str]) -> Hypnogram | None:
        with suppress(InputError):
            own = self._annotated(header, start, [])
            if own.scored:
                notes.append(
                    "The stages are those inside the recording, and not those of the file beside "
                    "it."
                )
                return own
        return None

    def _annotated(self, header: Header, start: Stamp | None, notes: list[str]) -> Hypnogram:
        try:
            return read_hypnogram(header.path, header, self.scoring, start)
        except UnreadScoringError as error:
            notes.append(str(error))
            return Hypnogram(unread=True)
        except NoStagesError:
            return Hypnogram()
