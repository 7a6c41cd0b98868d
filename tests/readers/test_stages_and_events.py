"""Telling the stages in a scoring from its events and remarks."""

import pytest

from rqagpu import InputError
from tests.readers.scorings import AASM, EPOCHS, FORMATS, RUNS, STAGES, at, lines, table


@pytest.mark.parametrize(
    "words",
    ["Éveil,Stade 1,Stade 2,Stade 3,Sommeil paradoxal", "Wach,Stadium I,Stadium II,S3,REM-Schlaf",
     "Vigilia,Fase 1,Etapa 2,Estadio 3,MOR", "Veglia,Stadio 1,Stadio 2,Stadio 3,Sonno REM",
     "Wakker,Slaapstadium 1,NREM 2,N3,REM-slaap", "W,Stage 1,Stage 2,Stage 3,R"],
)  # fmt: skip
@pytest.mark.parametrize("duration", [30, 0])
def test_stages_are_known_in_six_languages(scored, words, duration):
    assert scored(table(words.split(","), duration=duration)).stages.tolist() == STAGES


@pytest.mark.parametrize(
    ("stage", "by", "duration"), [(0, EPOCHS, 30), (1, EPOCHS, 30), (3, EPOCHS, 0), (0, RUNS, 0)]
)
def test_an_unknown_label_that_fills_holes_is_named_and_can_be_mapped(scored, stage, by, duration):
    text = table([*AASM[:stage], "Uyanık", *AASM[stage + 1 :]], by, duration)  # noqa: RUF001
    with pytest.raises(InputError, match=r"'Uyan.k' fills gaps.*stage_codes="):
        scored(text)
    assert scored(text, f"Uyanık={AASM[stage]}").stages.tolist()[:-1] == STAGES[:-1]  # noqa: RUF001


@pytest.mark.parametrize("duration", [30, 0])
@pytest.mark.parametrize("words", ["W123R", "01235"])
def test_codes_among_events_are_stages_once_they_are_given(scored, words, duration):
    assert scored(table(words, duration=duration)).stages.tolist() == STAGES
    with pytest.raises(InputError, match="stage_codes="):
        scored(table(words, duration=duration), codes="")


def test_events_are_not_taken_for_stages(scored):
    others = "0,30,Biocalibration\n0,480,Video\n95,0.4,REM\n120,60,Artefact\n130,0,R\n"
    night = scored(table([f"Sleep stage {name}" for name in AASM]) + others)
    assert (night.stages.tolist(), len(night.events)) == (STAGES, 5)
    position = "L\t.\tPOSITION\t0\t100\t.\nR\t.\tPOSITION\t100\t480\t.\n"
    assert scored(FORMATS["luna plus"] + position).stages.tolist() == STAGES


def test_remarks_that_fall_on_an_epoch_by_chance_get_no_note(beside):
    remarks = lines(f"{at(s)}\tCough {s}" for s in (150, 161, 177))
    assert not any("Cough" in note for note in beside(FORMATS["allscore"] + remarks).notes)
