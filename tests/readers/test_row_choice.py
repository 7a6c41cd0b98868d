"""Choosing the rows of one scorer, run or recording."""

import pytest

from rqagpu import InputError
from tests.readers.files import write
from tests.readers.scorings import AASM, EPOCHS, STAGES, at, lines
from tests.runner.helpers import QUICK_FLAGS, cli, run, write_edf

TWO = lines(
    "onset,duration,stage,Scorer",
    (f"{s},30,W,program\n{s},30,{AASM[k]},Dr. Hu" for s, k in EPOCHS),
)


def test_two_scorers_are_refused_until_one_is_chosen(beside):
    with pytest.raises(InputError, match=r"'program', 'Dr. Hu', .*hypnogram_rows='scorer=VALUE'"):
        beside(TWO)
    assert beside(TWO, hypnogram_rows="SCORER = dr. hu").stages.tolist() == STAGES
    with pytest.raises(InputError, match="no row with 'Hu' in the column 'Scorer', which holds"):
        beside(TWO, hypnogram_rows="scorer=Hu")


def test_rows_without_times_close_up(beside):
    text = lines("rater,stage", (f"1.0,W\n2.0,{[*AASM, '?'][k]}" for k in STAGES))
    assert beside(text, hypnogram_rows={"rater": 2}).stages.tolist() == STAGES


def test_scorers_without_times_are_not_joined_into_one_night(beside):
    with pytest.raises(InputError, match=r"several scorings of equal length.*'scorer=VALUE'"):
        beside(lines("scorer,stage", ["a,W"] * 6, ["b,N2"] * 6))
    relieved = beside(lines("scorer,stage", ["a,W"] * 6, ["b,N2"] * 10))
    assert relieved.stages.tolist() == [0] * 6 + [2] * 10
    assert "read as one scoring, but may be several" in relieved.notes[0]


@pytest.mark.parametrize(
    "rows",
    [
        ["session,stage", *["a,W"] * 8, *["b,N2"] * 8],
        ["session,stage,duration", *["a,W,120"] * 2, *["b,N2,120"] * 2],
        ["session,stage,end", "a,W,120", "a,W,240", "b,N2,360", "b,N2,480"],
    ],
)
def test_equal_parts_that_fill_the_recording_are_one_night(beside, rows):
    assert beside(lines(*rows)).stages.tolist() == [0] * 8 + [2] * 8


def test_the_rows_that_are_left_out_are_no_titles(beside):
    rows = (f"night,{s},{AASM[k]}" for s, k in EPOCHS)
    text = lines("run,onset,event", f"start,{at(90)},", rows)
    assert beside(text, hypnogram_rows="run=night").stages.tolist() == STAGES


def test_what_the_choice_cannot_reach_is_pointed_out(beside):
    notes = beside(TWO + "40,0,,\n", hypnogram_rows=["scorer=Dr. Hu", "visit=1"]).notes
    assert "nothing in the column 'Scorer' are ignored" in notes[0]
    assert "has no column 'visit'" in notes[1]


@pytest.mark.parametrize("choice", ["scorer", "=a", "scorer=", 3, ["run=a", "Run=b"]])
def test_a_choice_needs_one_value_for_a_column(beside, choice):
    with pytest.raises(InputError, match="one value for each column"):
        beside(TWO, hypnogram_rows=choice)


def test_one_table_serves_a_cohort_and_the_store_remembers_the_choice(tmp_path):
    nights = [write_edf(tmp_path / f"{one}.edf", 60, labels=["C3"]) for one in ("007", "7")]
    scored = {("007", "a"): "W N1", ("007", "b"): "W N2", ("7", "a"): "N3 R", ("7", "b"): "R R"}
    rows = (f"{one},{who},{k}" for (one, who), names in scored.items() for k in names.split())
    table = write(tmp_path / "all.csv", lines("subject,scorer,stage", rows))
    command = ("run", *nights, "-o", tmp_path / "s", *QUICK_FLAGS, "--step", 30, "--workers", 0)
    assert "--hypnogram-rows 'subject={id}'" in cli(*command, "--hypnogram", table).output
    choice = ("--hypnogram-rows", "subject={id}", "--hypnogram-rows", "scorer=a")
    assert cli(*command, "--hypnogram", table, *choice).exit_code == 0
    again = cli(*command).output
    assert ("--hypnogram-rows scorer=a" in again, "Nothing to do" in again) == (True, True)
    assert run(nights, tmp_path / "s").stage.values.tolist() == [[0, 1], [3, 4]]
    store = run(nights, tmp_path / "s", hypnogram_rows={"subject": "{id}", "scorer": "b"})
    assert store.stage.values.tolist() == [[0, 2], [4, 4]]
