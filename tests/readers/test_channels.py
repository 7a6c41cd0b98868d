import pytest

from rqagpu import InputError
from rqagpu.readers.channels import locate
from rqagpu.readers.edf import read_header
from rqagpu.readers.recording_search import find_recordings
from tests.readers.files import write_edf


def names(cohort):
    return [choice.name for choice in cohort.channels]


def indices(cohort, at=0):
    header = read_header(cohort.recordings[at].path)
    return [locate(header, choice).indices[0] for choice in cohort.channels]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("nights/ucddb018.edf", ["EEG"]),
        ("edf/short_psg.edf", ["EEG Fpz-Cz", "EEG Pz-Oz"]),
        ("edf/zero-data-records.edf", ["EEG", "EEG(sec)"]),
    ],
)
def test_the_default_is_the_eeg(data, name, expected):
    assert names(find_recordings(data / name)) == expected


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "cause"),
    [("test.bdf", "64 channels .* 'Fp1'"), ("test_uneven_samp.edf", "no channels .* '3Hz")],
)
def test_with_no_eeg_or_a_dense_cap_the_labels_are_listed(data, name, cause):
    with pytest.raises(InputError, match=cause):
        find_recordings(data / "edf" / name)


def test_other_signals_are_never_taken_for_eeg(tmp_path):
    others = "EEG EKG1-Ref", "EEG LOC-A2", "EEG A1-Ref", "E1-M2", "M1", "SpO2", "PO2 sat", "CO2"
    path = write_edf(tmp_path / "n.edf", *others, "C4:M1", "EEG Chin", "O1A2", "Cz")
    assert names(find_recordings(path)) == ["C4:M1", "O1A2", "Cz"]


def test_spellings_of_a_derivation_are_pooled_but_derivations_are_not(tmp_path):
    for name, label in zip("abcd", ("EEG C3-A2", "c3:a2", "C4-A1", "EEG"), strict=True):
        write_edf(tmp_path / f"{name}.edf", "ECG", label)
    cohort = find_recordings(tmp_path)
    assert names(cohort) == ["EEG", "EEG C3-A2", "C4-A1"]
    assert "stored separately" in cohort.notes[0]
    header = read_header(tmp_path / "b.edf")
    assert locate(header, cohort.channels[1]).indices == (1,)
    with pytest.raises(InputError, match=r"no channel 'C4-A1'.*'ECG', 'c3:a2'"):
        locate(header, cohort.channels[2])


def test_added_files_do_not_change_the_stored_channels(tmp_path):
    write_edf(tmp_path / "b.edf", "C3-A2")
    before = names(find_recordings(tmp_path))
    write_edf(tmp_path / "a.edf", "EEG Fz", "EEG C3-A2")
    cohort = find_recordings(tmp_path, stored_channels=before)
    assert (names(cohort), indices(cohort)) == (["C3-A2"], [1])


def test_a_label_is_exact_but_for_case_and_spaces(tmp_path):
    path = write_edf(tmp_path / "n.edf", "EEG(sec)", "EEG", "EOG L")
    cohort = find_recordings(path, channels=[" eeg", "eogl", "EEG"])
    assert (names(cohort), indices(cohort)) == (["EEG", "EOG L"], [1, 2])
    with pytest.raises(InputError, match=r"no channel 'EOG'.*channels=.*'EOG L'"):
        find_recordings(path, channels="EOG")


@pytest.mark.slow
def test_one_of_two_equal_labels_is_chosen_by_number(data):
    path = data / "edf" / "duplicate_channel_labels.edf"
    with pytest.raises(InputError, match=r"2 channels labelled 'EEG F1-Ref'.*'EEG F1-Ref#2'"):
        indices(find_recordings(path, channels="eeg f1-ref"))
    assert indices(find_recordings(path, channels=["EEG F1-Ref#2", "EEG F1-Ref#1"])) == [2, 0]


@pytest.mark.parametrize("second", ["EEG(sec)", "EEG2", "EEG 2", "EEG sec", "EEG(SEC)"])
def test_the_second_shhs_channel_is_never_taken_for_the_first(tmp_path, second):
    path = write_edf(tmp_path / "shhs2-200001.edf", second, "ECG", "EEG")
    cohort = find_recordings(path, cohort="shhs2")
    assert (names(cohort), indices(cohort)) == (["C4-A1", "C3-A2"], [2, 0])
    assert names(find_recordings(path, cohort="shhs2", channels=["eeg", "c3-a2"])) == names(cohort)


SCALP = "Fp1 Fp2 F7 F3 Fz F4 F8 T3 C3 Cz C4 T4 T5 P3 Pz P4 T6 O1 O2".split()  # noqa: SIM905


@pytest.mark.parametrize(
    ("asked", "chosen"),
    [
        ("all", SCALP),
        ("*", [*SCALP, "M1", "M2", "ECG"]),
        ("c4, C3,", ["C4", "C3"]),
        (["O?", "fp*,O1,ECG"], ["O1", "O2", "Fp1", "Fp2", "ECG"]),
        ("C3-avg(M1,M2),C4-M1", ["C3-avg(M1,M2)", "C4-M1"]),
    ],
)
def test_lists_patterns_and_all(tmp_path, asked, chosen):
    path = write_edf(tmp_path / "a.edf", *SCALP, "M1", "M2", "ECG")
    assert names(find_recordings(path, channels=asked)) == chosen


@pytest.mark.parametrize("label", ["C3,C4", "C*", "All", "EEG[1]?"])
def test_a_label_that_looks_like_a_list_or_a_pattern_wins(tmp_path, label):
    path = write_edf(tmp_path / "a.edf", "C3", "C4", label, "EEG1x")
    assert names(find_recordings(path, channels=label)) == [label]


def test_many_channels_need_asking_and_a_pattern_must_fit_some(tmp_path):
    path = write_edf(tmp_path / "a.edf", *SCALP)
    with pytest.raises(InputError, match=r"has 19 channels .* More than 8 .* channels='all'"):
        find_recordings(path)
    for asked, missing in (("C3,X*", r"like 'X\*'"), ("C3,X", "'X'"), (",", "','")):
        with pytest.raises(InputError, match=f"has no channel {missing}"):
            find_recordings(path, channels=asked)


def test_all_gives_one_channel_for_the_spellings_of_a_derivation(tmp_path):
    write_edf(tmp_path / "a.edf", "EEG C3-A2", "F1", "F1")
    write_edf(tmp_path / "b.edf", "C3:A2")
    chosen = find_recordings(tmp_path, channels="all").channels
    assert [one.name for one in chosen] == ["EEG C3-A2", "F1#1", "F1#2"]


@pytest.mark.parametrize("asked", ["all", "*C3"])
def test_spellings_of_a_lead_share_a_channel_as_by_default(tmp_path, asked):
    write_edf(tmp_path / "a.edf", "C3")
    write_edf(tmp_path / "b.edf", "ECG", "EEG C3")
    cohort = find_recordings(tmp_path, channels=asked)
    assert (names(cohort), indices(cohort), indices(cohort, 1)) == (["C3"], [0], [1])
    later = find_recordings(tmp_path, channels=asked, stored_channels=["EEG C3"])
    assert (names(later), indices(later)) == (["EEG C3"], [0])
    write_edf(tmp_path / "c.edf", "C3", "EEG C3")
    assert "has both 'C3' and 'EEG C3'" in find_recordings(tmp_path, channels=asked).notes[0]
