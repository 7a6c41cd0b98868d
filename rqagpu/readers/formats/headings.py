"""The names that the columns of scoring tables go by."""

from collections.abc import Sequence
from functools import lru_cache

from rqagpu.readers.text import plain

_UNITS = (
    "", "_s", "_sec", "_secs", "_seconds", "_sek", "_seg", "_hh_mm_ss", "_hh_mm_ss_ms",
    "_hh_mm_ss_xxx", "_hh_mm_ss_fff", "_hh_mm_ss_mmm", "_hh_mm_ss_sss",
)  # fmt: skip


def _names(words: str, units: Sequence[str] = ("",)) -> tuple[str, ...]:
    return tuple(word + unit for word in words.split() for unit in units)


# Each is in order of preference, without accents.
STAGES = _names(
    "stage sleep_stage sleepstage stages stage_hum hypnogram hypno user_defined_stage staging "
    "stade stade_de_sommeil stadium schlafstadium slaapstadium fase fase_de_sueno etapa "
    "etapa_de_sueno estadio stadio stadio_del_sonno"
)
# These may hold arousals and other events among the stages.
EVENTS = _names(
    "trial_type description annotation event class label value events event_type event_name name "
    "evenement ereignis evento gebeurtenis type"
)
ONSETS = _names(
    "recording_onset onset start start_time time starttime begin elapsed elapsed_time clock_time "
    "clock timestamp datetime date_time heure_de_debut debut heure startzeit anfangszeit beginn "
    "uhrzeit zeit hora_de_inicio inicio hora ora_di_inizio ora_inizio inizio ora starttijd "
    "begintijd tijd from",
    _UNITS,
)
DURATIONS = _names("duration dur length duree dauer duracion durata duur", _UNITS)
ENDS = _names(
    "stop end end_time stop_time endtime heure_de_fin fin endzeit ende hora_de_fin ora_di_fine "
    "fine eindtijd to",
    _UNITS,
)
EPOCHS = _names("epoch epoch_number epoch_no epoque epoche epoca")
DATES = _names("date start_date datum fecha data")
CHANNELS = _names("channel channels location linked_channel")


def all_of(names: Sequence[str], known: tuple[str, ...]) -> list[str]:
    """The `names` that are `known`, the best first."""
    ranks = _ranks(known)
    return sorted({name for name in names if plain(name) in ranks}, key=lambda n: ranks[plain(n)])


def first_of(names: Sequence[str], known: tuple[str, ...]) -> str | None:
    """The best of the `names` that are `known`."""
    return next(iter(all_of(names, known)), None)


@lru_cache
def _ranks(known: tuple[str, ...]) -> dict[str, int]:
    return {name: rank for rank, name in enumerate(known)}
