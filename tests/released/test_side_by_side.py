"""A released store beside one that is made today from the same nights."""

import pytest

import rqagpu
from rqagpu import cohort
from rqagpu.errors import InputError
from tests.released.nights import write_night

pytestmark = pytest.mark.slow


def again(folder, exclude):
    (folder / "nights").mkdir()
    for number in range(3):
        write_night(folder / "nights", f"night{number:02}", number)
    options = {"markers": {"exclude": exclude}}
    rqagpu.run(folder / "nights", folder / "new.zarr", options=options, workers=0, backend="numpy")
    return folder / "new.zarr"


def test_with_nothing_left_out_the_two_are_alike(store, tmp_path):
    new = again(tmp_path, "none")
    result = cohort.compare(store, new, paired=True, markers="night_mean.r")
    assert abs(result["difference"].item()) < 0.01
    assert "artefact" not in str(cohort.cluster(new, centres=store).attrs["notes"])


def test_with_artefacts_left_out_they_are_not(store, tmp_path):
    new = again(tmp_path, "extreme")
    with pytest.raises(InputError, match=r"markers\.exclude, none and extreme"):
        cohort.compare(store, new, paired=True)
    assert "may represent artefact" in str(cohort.cluster(new, centres=store).attrs["notes"])
