"""One recording of a cohort: small enough to send to a worker, and enough to read it there."""

from dataclasses import dataclass, field, replace
from pathlib import Path

from rqagpu.readers.formats.sheet import NoStagesError, UnreadScoringError
from rqagpu.readers.header import Header
from rqagpu.readers.hypnogram import Hypnogram, read_hypnogram, stated_lights
from rqagpu.readers.scoring import Scoring
from rqagpu.readers.stamps import Stamp, parse_stamp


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

    def scoring_text(self) -> str:
        """All that its stages depend on but the files. Stores hold a digest of this text."""
        return repr(self.scoring) + repr(self.stated) * bool(self.stated)

    def read_stages(self, header: Header) -> Hypnogram:
        """The stages from the hypnogram file, else from the recording's own annotations."""
        notes: list[str] = []
        stated = dict(self.stated)
        found = self._scored(header, parse_stamp(stated.get("start", "")), notes)
        lights = stated_lights(found.lights, stated, header, notes.append)
        return replace(found, notes=(*notes, *found.notes), lights=lights)

    def _scored(self, header: Header, start: Stamp | None, notes: list[str]) -> Hypnogram:
        if self.hypnogram:
            try:
                return read_hypnogram(self.hypnogram, header, self.scoring, start)
            except NoStagesError as error:
                if not self.picked_up:
                    raise
                notes.append(f"{error} It is left out.")
        try:
            return read_hypnogram(header.path, header, self.scoring, start)
        except UnreadScoringError as error:
            notes.append(str(error))
        except NoStagesError:
            pass
        return Hypnogram()
