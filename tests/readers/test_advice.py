"""Each piece of advice about a scoring gives the right stages, when it is followed."""

import json

import numpy as np
import pytest

from rqagpu import InputError
from rqagpu.readers.recording_search import find_recordings
from tests.readers.files import write, write_edf
from tests.readers.nights import staged
from tests.readers.scorings import AASM, FORMATS, HEADER_START, at, lines
from tests.runner.helpers import cli, run
from tests.runner.helpers import write_edf as write_night

NIGHT = [0, 0, 0, 1, 2, 2, 2, 3, 3, 3, 2, 2, 4, 4, 0, 0]
NAMES = [AASM[k] for k in NIGHT]
RUNS = [(0, 90, "W"), (90, 30, "N1"), (120, 90, "N2"), (210, 90, "N3"), (300, 60, "N2"),
        (360, 60, "R"), (420, 60, "W")]  # fmt: skip
LIST, CODES = lines(NAMES), lines(map(str, NIGHT))
YASA = {"stage_codes": "yasa"}


def rows(header, row, names=NAMES):
    return lines(
        header,
        (row.format(n=n, s=30 * n, at=at(30 * n), k=k, o=AASM[n % 2]) for n, k in enumerate(names)),
    )


TABLE = rows("onset,duration,stage", "{s},30,{k}")
EVENTS = lines("onset,duration,event", (f"{s},{span},{k}" for s, span, k in RUNS))
ONE_RUN = rows("run,epoch_start_time_sec,30-sec_stage", "night,{s},{k}")
CLOCKED = rows("time,stage", "{at},{k}")
NAP = "".join(f"nap,{30 * n},N1\n" for n in range(16))

# What is given, what is then advised, and the same with the advice followed.
ADVICE = {
    "json object": (json.dumps({"stages": NAMES, "epoch": 20}), {}, "not one list of stages",
                    json.dumps(NAMES, indent=1), {}),
    "json title": (json.dumps(["Lights off", *NAMES], indent=1), {}, "other things.*delete them",
                   json.dumps(NAMES, indent=1), {}),
    "wrapped lines": (f"{' '.join(NAMES[:9])}\n{' '.join(NAMES[7:])}\n" , {}, "one stage a line",
                      LIST, {}),
    "several runs": (ONE_RUN.replace("\n", "\n" + NAP, 1), {}, "again on line 18.*run=VALUE", None,
                     {"hypnogram_rows": "run=night"}),
    "several runs, 30 s": (ONE_RUN + NAP, {"epoch_seconds": 30}, "start again", ONE_RUN, {}),
    "several runs, 15 s": (ONE_RUN + NAP, {"epoch_seconds": 15}, "start again", ONE_RUN, {}),
    "runs without times": (rows("run,stage", "a,{k}") + "b,W\n" * 32, {}, "'run' holds 'a', 'b'",
                           None, {"hypnogram_rows": {"run": "a"}}),
    "two scorers": (TABLE + "0,30,N2\n", {}, "rows of one scorer", TABLE, {}),
    "heading": ("x\n" + LIST, {}, "delete it if it is a heading", LIST, {}),
    "remark": (LIST.replace("N1", "Lights off\nN1"), {}, "delete it if .* a remark", LIST, {}),
    "word": (LIST.replace("N3", "Djup"), {}, "add 'Djup=STAGE'", None, {"stage_codes": "Djup=N3"}),
    "word with =": (LIST.replace("N3", "d=3"), {}, "write W, .* in its place", LIST, {}),
    "numbers": (CODES, {}, "stage_codes='yasa'", None, YASA),
    "other numbers": (CODES.replace("4", "5").replace("3", "4", 1), YASA,
                      "other codes may then be wrong.*nsrr", None, {"stage_codes": "nsrr"}),
    "one more number": (CODES.replace("1", "7"), YASA, "add '7=STAGE'", None,
                        {"stage_codes": "yasa,7=N1"}),
    "4 and no REM": (CODES, {"stage_codes": "nsrr"}, "stage 4 and no REM.*'yasa'", None, YASA),
    "legend": ("# 0: Wake, 1: N1, 4: REM\n" + CODES, {"stage_codes": "yasa,0=N1,1=W"},
               "says that 0 is WAKE", None, YASA),
    "legend, words first": ("# Wake=0, N1=1, N2=2, N3=3, REM=4\n" + CODES,
                            {"stage_codes": "yasa,3=REM,4=N3"}, "says that 3 is N3", None, YASA),
    "legend, a line each": ("# 3: N3\n# 4: REM\n" + CODES, {"stage_codes": "yasa,3=REM,4=N3"},
                            "says that 3 is N3", None, YASA),
    "brackets": (f"[\n{CODES}]", YASA, "is not a stage; delete the brackets", CODES, YASA),
    "brackets, mapped": ("[\n" + CODES.replace("\n", ",\n") + "]", {"stage_codes": "yasa,[=?,]=?"},
                         "delete the brackets around the list.$", CODES, YASA),
    "hole": (EVENTS.replace("N3", "Djup"), {}, "fills gaps.*add 'Djup=STAGE'", None,
             {"stage_codes": "Djup=N3"}),
    "words": (EVENTS.replace("W", "aa").replace("N", "b").replace("R", "cc"), {}, "'WORD=N2'", None,
              {"stage_codes": "aa=W,b1=N1,b2=N2,b3=N3,cc=REM"}),
    "short epochs": (lines(k for k in NAMES for _ in "abc"), {}, "give epoch_seconds=10", None,
                     {"epoch_seconds": 10}),
    "cut recording": (LIST + "W\n" * 21, {}, "cut short.*epoch_seconds=30", None,
                      {"epoch_seconds": 30}),
    "cut, with times": (TABLE + "480,900,W\n", {}, "cut short.*epoch_seconds=30", None,
                        {"epoch_seconds": 30}),
    "milliseconds": (rows("onset,stage", "{s}000,{k}"), {}, "must be seconds", TABLE, {}),
    "unit row": (rows("onset,stage\n[min],[]", "{n},{k}"), {}, "export it in seconds", TABLE, {}),
    "epoch numbers": (rows("onset,stage", "{n},{k}"), {}, "the heading 'epoch'",
                      rows("epoch,stage", "{n},{k}"), {}),
    "numbered epochs": (rows("epoch,duration,stage", "{n},15,{k}", np.repeat(NAMES, 2)),
                        {}, "or give epoch_seconds=", None, {"epoch_seconds": 15}),
    "unknown times": (lines("t,stage", (f"{s},{k}" for s, _, k in RUNS), "450,W"), {},
                      "name it 'onset'",
                      lines("onset,stage", (f"{s},{k}" for s, _, k in RUNS), "450,W"), {}),
    "start or end": (lines(f"{k},{s + span}" for s, span, k in RUNS[:-1]) + "W,440\n", {},
                     "'onset' or 'end'",
                     lines("stage,end", (f"{k},{s + span}" for s, span, k in RUNS)), {}),
    "durations": (lines("stage,duration", (f"{k},{span}" for _, span, k in RUNS[1:])), {},
                  "no column 'onset' in seconds; add one", EVENTS, {}),
    "layout": (rows("a b c d", "x y {k} z"), {}, "columns onset, duration and stage", TABLE, {}),
    "luna": (lines(f"{k}\t{s}\t{span}" for s, span, k in RUNS), {}, r"duration as \+30",
             lines(f"{k}\t{s}\t+{span}" for s, span, k in RUNS), {}),
    "blank line": (lines(NAMES[:5], "", NAMES[5:], "W", "W"), {}, "blank line.*delete it",
                   LIST + "W\nW\n", {}),
    "no seconds": (lines("time,stage", (f"{at(30 * n)[:5]},W" for n in range(16))), {}, "hh:mm:ss",
                   CLOCKED, {}),
    "anonymised": (CLOCKED, {"start": "01.01.8512.00.00"}, "column 'start' of a manifest", None,
                   {"start": "01.01.8512.00.00", "stated": {"start": at(0)}}),
}  # fmt: skip


@pytest.mark.parametrize("case", ADVICE)
def test_following_the_advice_gives_the_night(tmp_path, case):
    text, options, advice, mended, then = ADVICE[case]
    with pytest.raises(InputError, match=advice):
        # A warning is held to the same as a refusal.
        raise InputError(staged(tmp_path, text, **options)[1])
    assert staged(tmp_path, mended or text, **then)[0] == NIGHT


def test_a_title_moves_a_list_as_advised(tmp_path):
    assert (
        "a header line like 'Start Time: " in staged(tmp_path, lines(f"Off {at(60)}", NAMES[2:]))[1]
    )
    assert staged(tmp_path, lines(f"Start Time: {at(60)}", NAMES[2:]))[0] == [-1, -1, *NIGHT[2:]]


def test_no_epoch_length_is_advised_that_would_be_refused_again(tmp_path):
    with pytest.raises(InputError, match="may be minutes") as caught:
        staged(tmp_path, lines("onset,stage", (f"{n / 2},{k}" for n, k in enumerate(NAMES))))
    assert "epoch_seconds" not in str(caught.value)


def test_a_json_list_on_one_line_is_a_list(tmp_path):
    assert staged(tmp_path, json.dumps(NIGHT), **YASA)[0] == NIGHT


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (rows("onset,stage,stage_2", "{s},{k},{o}"), "column 'stage', and 'stage_2' has others"),
        (rows("Hypno,Stage", "{o},{k}"), "column 'Stage', and 'Hypno' has others"),
        (rows("onset,duration,label,event", "{s},30,{o},{k}"), "'event', and 'label' has others"),
        (rows("onset,time,stage", "{s},1{s},{k}"), "column 'onset', and 'time' has others"),
        (lines(f"{n}\t{k}\t{n % 2}" for n, k in enumerate(NIGHT)), "two columns of stages"),
        (rows([], "{at};{k};{o}"), "two columns of stages that differ"),
    ],
    ids=lambda text: text[:20],
)  # fmt: skip
def test_the_column_that_is_picked_among_several_is_named(tmp_path, text, said):
    stages, notes = staged(tmp_path, text, **YASA)
    assert (stages, said in notes) == (NIGHT, True)


@pytest.mark.parametrize(
    "text",
    [
        lines(f"{n}\t{k}\t0" for n, k in enumerate(NIGHT)),
        rows("onset,stage,stage_confidence", "{s},{k},1"),
    ],
    ids=["flag", "confidence"],
)
def test_a_column_with_one_value_is_no_second_scorer(tmp_path, text):
    stages, notes = staged(tmp_path, text, **YASA)
    assert (stages, "hypnogram" in notes) == (NIGHT, False)


def test_a_cohort_definition_chooses_the_scorer_as_advised(tmp_path):
    cohort = write(tmp_path / "own.toml", '[hypnograms]\nstage_column = "stage_2"\n')
    stages, notes = staged(tmp_path, rows("onset,stage,stage_2", "{s},W,{k}"), cohort=cohort)
    assert (stages, "has others" in notes) == (NIGHT, False)


def test_a_second_scoring_in_alices_file_is_pointed_out(tmp_path):
    second = '<UserStaging><NeuroRKStaging><Stage Type="Wake" Start="150"/></NeuroRKStaging>'
    assert (
        "several scorings" in staged(tmp_path, FORMATS["alice"].replace("<UserStaging>", second))[1]
    )


def test_the_files_of_two_scorers_are_named_and_either_can_be_chosen(tmp_path):
    night = write_night(tmp_path / "1.edf", 480)
    write(tmp_path / "1_1.txt", "W\n" * 16)
    second = write(tmp_path / "1_2.txt", LIST)
    assert "'1_1.txt', '1_2.txt'. Name a hypnogram with --hypnogram" in cli("scan", night).output
    assert run(night, tmp_path / "s", hypnogram=second, step=60).stage.values.tolist() == [NIGHT]


def test_the_column_of_a_manifest_that_is_picked_is_named(tmp_path):
    write_edf(tmp_path / "a.edf", start=HEADER_START)
    manifest = write(tmp_path / "nights.csv", "path,subject,participant\na.edf,1,2\n")
    assert "persons are those in the column 'subject'" in cli("scan", manifest).output


def test_the_spelling_of_a_channel_that_is_picked_is_named(tmp_path):
    night = write_night(tmp_path / "a.edf", 2, labels=["C3-A2", "EEG C3:A2"])
    assert "for the second, give --channel 'EEG C3:A2'" in cli("scan", night).output
    assert run(night, tmp_path / "s", channels="EEG C3:A2").channel_label.item() == "EEG C3:A2"


PEOPLE = "id,age\na,61\nb,48\n"
WIDE = lines(f"id,age,{','.join(f'v{n}' for n in range(200))}", "a,61", "b,48")
TABLE_ADVICE = {
    "code": (PEOPLE + "c,999\n", {}, "values=.age=999", None, {"missing_values": "age=999"}),
    "wide": (WIDE, {}, "join with covariate_columns=", None, {"covariate_columns": "age"}),
    "misspelt": (PEOPLE, {"covariate_columns": "agee"}, "nearest are 'age'", None,
                 {"covariate_columns": "age"}),
    "namesakes": ("id,age,Age\na,61\nb,48\n", {}, "rename one", "id,age,x\na,61,1\nb,48,2\n", {}),
    "comma": ("id,x,age\na,p,q,61\nb,r,48\n", {}, "quotes", 'id,x,age\na,"p,q",61\nb,r,48\n', {}),
    "decimals": ("id;age\na;61,000\nb;48\n", {}, "decimal points", "id;age\na;61.000\nb;48\n", {}),
    "two rows": (PEOPLE + "a,7\n", {}, "keep one", PEOPLE, {}),
    "other ids": ("id,age\nx,61\ny,48\n", {}, "values like 'a'", PEOPLE, {}),
}  # fmt: skip


@pytest.mark.parametrize("case", TABLE_ADVICE)
def test_following_the_advice_gives_the_covariates(tmp_path, case):
    text, options, advice, mended, then = TABLE_ADVICE[case]
    nights = [write_edf(tmp_path / f"{name}.edf") for name in "ab"]
    table = write(tmp_path / "people", text)
    with pytest.raises(InputError, match=advice):
        raise InputError(" ".join(find_recordings(nights, covariates=table, **options).notes))
    cohort = find_recordings(nights, covariates=write(table, mended or text), **then)
    assert (cohort.covariates["age"].tolist(), cohort.notes) == ([61, 48], ())


def test_a_manifest_names_the_other_of_two_scorings_as_advised(tmp_path):
    night = write_night(tmp_path / "a.edf", 480)
    write(tmp_path / "a.eannot", "W\n" * 16)
    write(tmp_path / "a.txt", LIST)
    assert "and not a.txt. A manifest can name another" in cli("scan", night).output
    manifest = write(tmp_path / "nights.csv", "path,hypnogram\na.edf,a.txt\n")
    assert run(manifest, tmp_path / "s", step=60).stage.values.tolist() == [NIGHT]
