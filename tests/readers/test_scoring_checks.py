"""Scorings that cannot be read, or do not fit their recording."""

import pytest

from rqagpu import InputError
from tests.readers import scorings
from tests.readers.files import write
from tests.readers.nights import found, record
from tests.readers.scorings import AASM, EPOCHS, LIST, RUNS, at, lines, table


@pytest.mark.parametrize("length", [1, 5, 20])
@pytest.mark.parametrize("share", [1, 0.95])
def test_a_list_of_other_epochs_is_refused_until_their_length_is_given(tmp_path, length, share):
    night = record(tmp_path, seconds=1200)
    listed = ["W" if second < 600 else "N2" for second in range(0, int(1200 * share), length)]
    write(tmp_path / "night.txt", lines(listed))
    with pytest.raises(InputError, match=f"give epoch_seconds={length}\\."):
        found(night)
    given = found(night, epoch_seconds=length)
    assert given.stages.tolist()[:38] == [0] * 20 + [2] * 18
    assert len(given.notes) == (share < 1)


def test_a_long_list_runs_once_its_epochs_are_confirmed_and_a_short_one_at_once(tmp_path):
    night = record(tmp_path)
    write(tmp_path / "night.txt", "N2\n" * 200)
    with pytest.raises(InputError, match="epoch_seconds=30"):
        found(night)
    assert found(night, epoch_seconds=30).stages.tolist() == [2] * 16
    write(tmp_path / "night.txt", "N2\n" * 20)
    half = found(record(tmp_path, seconds=1200))
    assert half.stages.tolist() == [2] * 20 + [-1] * 20
    assert "--epoch-seconds 60" in half.notes[0]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (lines("onset,duration,stage", (f"{s}000,30000,W" for s, _ in EPOCHS)), "milliseconds"),
        (lines("onset,duration,stage", (f"{s / 60},0.5,W" for s, _ in EPOCHS)), "minutes"),
        (scorings.noxturnal("%d/%m/%Y %H:%M"), "have no seconds"),
        (scorings.remlogic("%M:%S.0"), "clock time such as 23:56:30, not '57:30.0'"),
        ("Stage\tTime\nW\t60\nN1\t90\nN2\t1e999\n", "its start or its end"),
        ("onset,stage\n" + "9" * 100_000 + "x,W\n", "must be a plain number"),
        ("Stage\tTime\nW\t60\nN1\t90\nN2\t300\n", "its start or its end"),
        (table("abcde"), "labels are not known as stages: 'a', 'b'"),
        (lines(f"{AASM[k]} from {s} s on" for s, k in EPOCHS), "its layout is unknown"),
    ],
    ids=lambda text: text[:20],
)
def test_what_cannot_be_read_is_refused_with_its_true_cause(scored, text, cause):
    with pytest.raises(InputError, match=cause):
        scored(text)


@pytest.mark.parametrize(
    ("text", "seconds", "cause"),
    [
        (lines("t,stage", (f"{s},{AASM[k]}" for s, _, k in RUNS)), None, "'t' seems to say when"),
        (lines("Nr,stage", (f"{s // 30 + 1},W" for s, _ in EPOCHS)), None, "'nr' seems to say"),
        (table(AASM, RUNS[:1]) + "60,420,Dröm\n", None, "'Dröm' fills gaps"),
        (table(["Eyes open", *AASM[1:]]), None, "'Eyes open' fills gaps"),
        (
            lines(f"{at(s)}\t{[*AASM[:3], 'Djup', 'R'][k]}" for s, _, k in RUNS),
            None,
            "'Djup' fills gaps",
        ),
        (lines("onset,stage", (f"{s}000,W" for s, _ in EPOCHS)), 30, "milliseconds"),
        (lines("onset,stage", (f"{n},W" for n in range(16))), 30, "may be epochs"),
        (lines("onset,stage", (f"{n},W" for n in range(32))), None, "may be epochs"),
        ("W\n" * 96, 20, "epoch_seconds=5"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_what_would_give_wrong_stages_is_refused(beside, text, seconds, cause):
    with pytest.raises(InputError, match=cause):
        beside(text, epoch_seconds=seconds)


@pytest.mark.parametrize(
    ("text", "note"),
    [(f"Lights off: {at(30)}\n{LIST}", "time in the header"), ("W\n" * 19, "epochs are shorter")],
    ids=["title", "long"],
)
def test_a_list_that_may_be_misplaced_gets_a_note(beside, text, note):
    assert note in beside(text).notes[0]


def test_a_night_of_the_recordings_length_that_is_minutes_off_is_refused(tmp_path):
    write(tmp_path / "night.txt", lines(f"{at(s)}\tN2" for s in range(300, 12300, 30)))
    with pytest.raises(InputError, match="anonymised"):
        found(record(tmp_path, seconds=12000))


@pytest.mark.parametrize("heading", ["Duration", "Minutes"])
def test_a_summary_of_a_night_is_no_hypnogram(tmp_path, heading):
    write(tmp_path / "night.csv", lines(f"Stage,{heading}", (f"{name},1800" for name in AASM)))
    read = found(record(tmp_path, seconds=9000))
    assert read.stages is None and "names each stage once" in read.notes[0]
