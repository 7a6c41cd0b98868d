"""Reading and changing the user's table of marks."""

import os

import openpyxl
import pytest

from rqagpu.errors import InputError
from rqagpu.readers.marks import Mark, add_mark, create_marks, read_marks, remove_mark

HEADER = "recording,start,duration,channel,reason\n"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "marks.csv"


@pytest.mark.parametrize(
    "text",
    [
        HEADER + "007,90.5,30,C3,loose lead\nb,,,,fever\n",
        "Recording;Start (s);Duration;Channel;Reason\r\n007;90,5;30;C3;loose lead\r\nb;;;;fever",
        '"","recording","start","duration","channel","reason"\n'
        '"1","007",90.5,30,"C3","loose lead"\n'
        '"2","b",NA,NA,NA,"fever"\n',
    ],
)
def test_tables_are_read_as_programs_save_them(path, text):
    path.write_text(text, newline="")
    assert read_marks(path) == [
        Mark("007", 90.5, 30, "C3", "loose lead"),
        Mark("b", reason="fever"),
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "not a table of marks"),
        ("recording,from,to\na,1,2\n", "not a table of marks"),
        (HEADER + "a,1:30:00,30,,\n", "line 2, has the start '1:30:00'"),
        (HEADER + "a,10,,,\n", "line 2, has a start, and so needs a duration"),
        (HEADER + "a,10,-5,,\n", "needs a duration of more than 0"),
        (HEADER + "a,#N/A,30,,\n", "a duration and no start"),
        ("recording;start;duration\na;1.510;12\n", "'1.510' may have a decimal point or a"),
        (HEADER + ",10,30,,\n", "names no recording"),
    ],
)
def test_a_doubtful_row_is_refused(path, text, message):
    path.write_text(text)
    with pytest.raises(InputError, match=message):
        read_marks(path)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_change_leaves_every_other_byte(path, encoding):
    text = (
        '# Checked in März\r\nwho;duration;start;recording;reason\r\nAB;2,5;10;a;"two\nlines"\r\n'
        "\r\nCD;;;b;fever\u00a0\r\n"
    )
    path.write_bytes(text.encode(encoding))
    path.chmod(0o640)
    marks = add_mark(path, Mark("c", 1.2345, 7, reason="pop; twice"))
    assert path.read_bytes() == (text + ';7;1,23;c;"pop; twice"\r\n').encode(encoding)
    remove_mark(path, marks[-1])
    assert path.read_bytes() == text.encode(encoding)
    assert remove_mark(path, marks[0]) == [Mark("b", reason="fever")]
    assert path.read_bytes() == text.replace('AB;2,5;10;a;"two\nlines"\r\n', "").encode(encoding)
    assert path.stat().st_mode & 0o777 == 0o640


def test_a_missing_column_is_added_when_it_is_needed(path):
    path.write_text("recording,start,duration,who\na,1,2,AB")
    add_mark(path, Mark("b", 3, 4, "C3"))
    assert path.read_text() == "recording,start,duration,who,channel\na,1,2,AB\nb,3,4,,C3\n"


@pytest.mark.parametrize("text", ["=1+1", "-2 uV", "@home", "'=quoted"])
def test_text_that_looks_like_a_formula_stays_text(path, text):
    create_marks(path)
    add_mark(path, Mark(text, reason=text))
    assert path.read_text() == f"{HEADER}'{text},,,,'{text}\n"
    assert read_marks(path) == [Mark(text, reason=text)]


def test_an_edit_made_meanwhile_is_kept(path, monkeypatch):
    create_marks(path)
    (first,) = add_mark(path, Mark("a", 1, 2))
    path.write_text(HEADER + "b,3,4,,\n")
    create_marks(path)
    with pytest.raises(InputError, match="edited meanwhile"):
        remove_mark(path, first)
    assert add_mark(path, first) == [Mark("b", 3, 4), first]

    monkeypatch.setattr(os, "fsync", lambda _: path.write_text(HEADER + "c,5,6,,\n"))
    with pytest.raises(InputError, match="saved by another program"):
        add_mark(path, Mark("d", 7, 8))
    assert read_marks(path) == [Mark("c", 5, 6)]
    assert list(path.parent.iterdir()) == [path]


def test_a_table_that_is_gone_is_not_started_again(path):
    with pytest.raises(InputError, match="cannot be read"):
        add_mark(path, Mark("a", 1, 2))
    assert not path.exists()


def test_a_row_that_would_be_misread_is_not_written(path):
    create_marks(path)
    with pytest.raises(InputError, match="would not read back"):
        add_mark(path, Mark("# a comment", 1, 2))
    assert path.read_text() == HEADER


def test_a_new_row_has_the_decimal_mark_of_the_others(path):
    path.write_text("recording\tstart\tduration\na\t23.000\t2,5\n")
    assert add_mark(path, Mark("b", 1.5, 2)) == [Mark("a", 23000, 2.5), Mark("b", 1.5, 2)]


def test_a_workbook_is_read_and_never_written(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "marks.xlsx"
    for row in (["recording", "start", "duration"], ["a", 1.125, 30], ["b"]):
        book.active.append(row)
    book.save(path)
    assert read_marks(path) == [Mark("a", 1.125, 30), Mark("b")]
    with pytest.raises(InputError, match="save it as CSV"):
        add_mark(path, Mark("c"))
    book.copy_worksheet(book.active)
    book.save(path)
    with pytest.raises(InputError, match="put them all on one"):
        read_marks(path)
