"""Job arrays: shards, and joining stores."""

import shutil

import numpy as np
import pytest
import xarray as xr

import rqagpu
from rqagpu.errors import InputError, RqaWarning
from rqagpu.runner import job
from rqagpu.runner.plan import Shard
from rqagpu.store import merge, merges, save_result, verify
from tests.runner.helpers import cli, load, moments, run, spoil, values, write_edf, write_nights

pytestmark = pytest.mark.slow

BOTH = "recurrence,markers"


@pytest.fixture(scope="module")
def array(tmp_path_factory):
    """Seven nights, one of them broken, run at once and as three shards."""
    folder = tmp_path_factory.mktemp("array")
    nights = write_nights(folder / "nights", **{f"n{at}": 30 * at for at in range(1, 7)})
    (nights / "n7.edf").write_text("not a recording")
    (nights / "people.csv").write_text("id,age,site\nn1,50,north\nn2,60,\nn6,,007\n")
    options = {"analyses": BOTH, "covariates": nights / "people.csv"}
    run(nights, folder / "whole.zarr", **options)
    for number in (1, 2, 3):
        run(nights, folder / f"{number}.zarr", shard=f"{number}/3", **options)
    return folder


@pytest.fixture
def shards(array, tmp_path):
    return [shutil.copytree(array / f"{at}.zarr", tmp_path / f"{at}.zarr") for at in (3, 1, 2)]


@pytest.fixture
def merged(tmp_path):
    return tmp_path / "merged.zarr"


def test_three_shards_merged_equal_one_run_and_resume(monkeypatch, array, shards, merged):
    monkeypatch.setattr(merges, "_BATCH", 3)
    monkeypatch.setattr(job, "locate", None)
    before = values(shards[0])
    assert sorted(len(values(one)["recording"]) for one in shards) == [2, 2, 3]
    assert "6 done, 1 failed, 0 pending" in cli("merge", *shards, "-o", merged).output
    xr.testing.assert_identical(load(merged), load(array / "whole.zarr"))
    assert verify(merged) == []
    again = cli("run", array / "nights", "-o", merged, "--workers", 0)
    assert "6 done already" in again.stdout
    np.testing.assert_equal(values(merged), values(array / "whole.zarr"))
    np.testing.assert_equal(values(shards[0]), before)


def test_a_killed_merge_is_finished_by_the_same_command(monkeypatch, array, shards, merged):
    monkeypatch.setattr(merges, "_BATCH", 4)
    whole = values(array / "whole.zarr")
    for copy in [*moments(monkeypatch, merged, lambda: merge(shards, merged), stride=41), merged]:
        merge(shards, copy)
        np.testing.assert_equal(values(copy), whole)


def test_a_shard_is_fixed_by_the_id_and_shares_are_even():
    ids = [f"shhs1-{200001 + at}" for at in range(5793)]
    shares = [[name in Shard(number, 8) for name in ids] for number in range(1, 9)]
    assert (np.sum(shares, axis=0) == 1).all()
    assert np.ptp(np.sum(shares, axis=1)) < 0.06 * len(ids) / 8
    # A later version must give a resumed job the share that it had.
    assert np.argmax(shares, axis=0)[:3].tolist() == [0, 1, 2]


@pytest.mark.parametrize("text", ["0/3", "4/3", "3", "/3", "1/0", "a/b"])
def test_a_shard_that_is_none_is_refused(array, merged, text):
    result = cli("run", array / "nights", "-o", merged, "--shard", text)
    assert (result.exit_code, "I from 1 to N" in result.output, merged.exists()) == (2, True, False)


def test_a_store_keeps_to_its_shard(array, shards):
    ids = list(values(shards[0])["recording"])
    assert list(run(array / "nights", shards[0]).recording.values) == ids
    with pytest.raises(InputError, match="holds shard 3/3, and not shard 1/3"):
        run(array / "nights", shards[0], shard=(1, 3))
    assert run(array / "nights", shards[0], shard="1/1").sizes["recording"] == 7


def test_more_shards_than_nights(tmp_path, merged):
    nights = write_nights(tmp_path / "nights", a=30)
    stores = [tmp_path / f"{at}.zarr" for at in (1, 2)]
    sizes = [run(nights, x, shard=(at, 2)).sizes["recording"] for at, x in enumerate(stores, 1)]
    assert sorted(sizes) == [0, 1]
    merge(stores, merged)
    run(nights, tmp_path / "whole.zarr")
    xr.testing.assert_identical(load(merged), load(tmp_path / "whole.zarr"))


def test_both_visits_of_shhs_merge_and_resume_without_a_flag(tmp_path, merged):
    source = rqagpu.simulate(tmp_path / "shhs", nights=2, hours=0.1)
    first = next(source.rglob("*.edf"))
    (source / "second").mkdir()
    shutil.copy(first, source / "second" / first.name.replace("shhs1", "shhs2"))
    for visit in ("shhs1", "shhs2"):
        run(source, tmp_path / visit, cohort=visit, step=10)
    merge([tmp_path / "shhs1", tmp_path / "shhs2"], merged)
    before = values(merged)
    assert len(set(before["person"])) == len(before["person"]) - 1 == 2
    for flags, count in (((), 3), (("--cohort", "shhs2"), 1)):
        result = cli("run", source, "-o", merged, *flags)
        assert result.stdout.startswith(f"Nothing to do; {count} done already.")
    np.testing.assert_equal(values(merged), before)


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"radius": 0.2}, "recurrence.radius is 0.15 in the first and 0.2 in the second"),
        ({"channels": "C3"}, r"channels is \(C3, C4\) in the first"),
        ({"analyses": "recurrence"}, r"analyses is \(recurrence, markers\) in the first"),
        ({}, r"3\.zarr and .*other\.zarr both have 'n"),
    ],
)
def test_unlike_parameters_and_clashing_ids_are_refused(shards, tmp_path, merged, options, said):
    file = write_edf(tmp_path / "site" / f"{values(shards[0])['recording'][0]}.edf", 30)
    run(file, tmp_path / "other.zarr", **{"analyses": BOTH, **options})
    with pytest.raises(InputError, match=said):
        merge([shards[0], tmp_path / "other.zarr"], merged)
    assert not merged.exists()


def test_a_merge_costs_no_result(shards, merged, array):
    with pytest.raises(InputError, match="into itself"):
        merge(shards, shards[0], overwrite=True)
    with pytest.raises(InputError, match="not an rqagpu store"):
        merge(shards, array / "nights", overwrite=True)
    merge(shards, merged)
    with pytest.raises(InputError, match="holds results that these stores do not"):
        merge(shards[:2], merged)
    save_result(merged, "mine", xr.Dataset({"x": 1}))
    with pytest.raises(InputError, match="holds results that these stores do not"):
        merge(shards, merged)
    spoil(next(shards[2].glob("quality/c.*")), "zeroed")
    with pytest.raises(InputError, match=r"quality/c\..* and then merge"):
        merge(shards, merged, overwrite=True)
    assert len(values(merged)["recording"]) == 7
    with pytest.warns(RqaWarning, match="without the shards '2/3'"):
        merge(shards[:2], merged, overwrite=True)


def test_merging_again_from_a_repaired_shard_would_lose_values(shards, merged):
    merge(shards, merged)
    (shards[0] / "stage" / "c.0.0").unlink()
    cli("verify", shards[0], "--repair")
    with pytest.raises(InputError, match="holds results that these stores do not"):
        merge(shards, merged)


def test_shards_that_were_read_differently_are_pointed_out(array, shards, merged):
    run(array / "nights", shards[0], stage_codes="yasa")
    with pytest.warns(RqaWarning, match="not all read with the same options: stage_codes"):
        merge(shards, merged)
