"""Whatever happens, in whatever order: no good value is lost, and a correct run puts all right.

No file of the user's is lost either, wherever in the store it lies.

RQAGPU_TEST_SEQUENCES sets how many sequences are tried, and RQAGPU_TEST_SEED chooses others.
"""

import os
import shutil
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from hypothesis import Phase, seed, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    precondition,
    rule,
    run_state_machine_as_test,
)

from rqagpu.errors import DamageError
from rqagpu.store import list_results, load_result, merge, save_result, verify
from rqagpu.store.places import is_vacant
from rqagpu.store.root import Root
from tests.runner.helpers import cli, spoil, values, watching, write_edf

pytestmark = pytest.mark.filterwarnings("ignore::rqagpu.RqaWarning")

NAMES = st.sampled_from("abc")
KILLS = st.none() | st.integers(1, 20) | st.integers(1, 160)
SCORINGS = ("0\n2\n", "5\n3\n")
DEFINITION = """
[channels]
left = ["C3"]
[hypnograms]
files = "scoring/{name}.txt"
stage_codes = "nsrr"
"""
OPTIONS = ("--dimension", 2, "--window", 0.5, "--step", 2, "--set", "recurrence.analysis_rate=100")
WATCHED = ("recurrence", "determinism", "quality", "stage", "epoch_mean", "stage_mean", "age")
# The user's own files. The last are among an array's, so that the store cannot be started again.
PLACES = (
    "notes.txt", "edf/c.edf", "features/table.csv", "results/table.csv", "results/mine/plot.png",
    "results/mine/number/notes.txt", "recurrence/.hidden", "status/.run/lock-notes/notes.txt",
    "recurrence/notes.txt", "status/notes.txt",
)  # fmt: skip
KEPT = st.lists(st.tuples(st.sampled_from(PLACES), st.booleans()), min_size=1, max_size=3)


def write_study(folder, names="abc"):
    (folder / "scoring").mkdir(parents=True)
    (folder.parent / "study.toml").write_text(DEFINITION)
    (folder.parent / "people.csv").write_text("id,age\na,50\nb,60\nc,70\nz,80\n")
    for name in names:
        write_signal(folder, name, 0)
        (folder / "scoring" / f"{name}.txt").write_text(SCORINGS[0])
    return folder


def write_signal(folder, name, version):
    write_edf(folder / f"{name}.edf", 60, seed=[ord(name), version], labels=["C3"])


def command(inputs, store, *flags):
    result = cli("run", inputs, "-o", store, "--workers", 0, "--backend", "numpy", *flags)
    assert result.exit_code in (0, 1, 2)
    return result


def in_full(top):
    analyses = ("--analyses", "recurrence,markers")
    return ("--cohort", top / "study.toml", "--covariates", top / "people.csv", *analyses, *OPTIONS)


@cache
def clean(name, version, scoring):
    with tempfile.TemporaryDirectory() as top:
        folder = write_study(Path(top, "study"), name)
        write_signal(folder, name, version)
        (folder / "scoring" / f"{name}.txt").write_text(SCORINGS[scoring or 0])
        if scoring is None:
            shutil.rmtree(folder / "scoring")
        command(folder, Path(top, "store"), *in_full(Path(top)))
        return {key: found[0] for key, found in values(Path(top, "store")).items()}


class Owner(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.top = Path(tempfile.mkdtemp())
        self.folder, self.store = write_study(self.top / "study"), self.top / "store"
        self.versions, self.scorings = dict.fromkeys("abcz", 0), dict.fromkeys("abcz", 0)
        # Each good value that the store has held last, by recording and array.
        self.good, self.results, self.count = {}, set(), 0
        # What the user has put into any store: its text, and whether it is a link.
        self.kept, self.has_cut = {}, False

    def _fresh(self):
        self.count += 1
        return self.top / str(self.count)

    def _killed(self, store, at, action):
        """Do `action`, and then put back what the store was just before its change number `at`."""
        copy = self._fresh()
        with pytest.MonkeyPatch.context() as patch:
            watching(
                patch, lambda count, _: count == at and shutil.copytree(store, copy, symlinks=True)
            )
            action()
        if copy.exists():
            shutil.rmtree(store)
            copy.rename(store)
        self._check()

    def _keep(self, store, places):
        for place, linked in places:
            file, text = store / place, f"Precious {self._fresh()}"
            if file not in self.kept:
                file.parent.mkdir(parents=True, exist_ok=True)
                if linked:
                    file.symlink_to(self._fresh())
                file.write_text(text)
                self.kept[file] = text, linked

    def _check_kept(self):
        assert {file: (file.read_text(), file.is_symlink()) for file in self.kept} == self.kept

    def _following_advice(self, attempt):
        """Move out what a refusal names, until there is none."""
        while "which was not written by rqagpu" in (result := attempt()).output:
            self._check_kept()
            file = next(
                x
                for x in self.kept
                if f"{x.parent} holds" in result.output and x.name in result.output
            )
            self.kept[file.rename(self._fresh())] = self.kept.pop(file)
        return result

    def _check(self):
        # Opening comes first. A kill between the two renames that replace a result leaves its
        # folder, with what the user keeps there, waiting inside the store until then.
        root = None if is_vacant(self.store) else Root.read(self.store)
        self._check_kept()
        if root is None or "recording" not in root.members:
            assert not self.good
            return
        ids, status = (list(root.inventory.salvage(name)) for name in ("recording", "status"))
        assert {name for name, _ in self.good} <= set(ids)
        for array in filter(root.members.__contains__, WATCHED):
            try:
                found = root.values(array)
            except DamageError:
                assert verify(self.store)
                continue
            for row, name in enumerate(ids):
                newest = clean(name, self.versions[name], self.scorings[name])[array]
                earlier = self.good.get((name, array))
                if array == "age" and earlier is None and status[row] != "done":
                    continue  # A store in which nothing has succeeded may be started again.
                if np.array_equal(found[row], newest, equal_nan=True):
                    self.good[name, array] = newest
                elif earlier is not None:
                    np.testing.assert_array_equal(found[row], earlier, f"{array} of {name}")
                else:
                    assert (
                        status[row] != "done"
                        or array == "age"
                        or self.unseen(name, array, found[row])
                    )
        if self.results and not root.pieced_together:
            try:
                assert load_result(self.store, "mine").number.values.item() in self.results
            except DamageError:
                # Whether it is up to date cannot be told while the bookkeeping is damaged.
                assert verify(self.store) and list_results(self.store) == ["mine"]

    def unseen(self, name, array, found):
        """Stored before its hypnogram came, or while damage hid the array from this test."""
        options = (clean(name, version, one) for version in (0, 1) for one in (0, 1, None))
        return any(np.array_equal(found, one[array], equal_nan=True) for one in options)

    def _has_values(self):
        return any(array == "recurrence" for _, array in self.good)

    @initialize(start=st.sampled_from(["nothing", "failure", "success"]), places=KEPT)
    def begin(self, start, places):
        if start == "failure":
            broken = self._fresh()
            for name in "ab":
                spoil(write_edf(broken / f"{name}.edf", 1), "header")
            assert command(broken, self.store).exit_code == 1
        elif start == "success":
            self.run_with_options(None, None)
        if start != "nothing":
            self._keep(self.store, places)

    @precondition(_has_values)
    @rule(places=KEPT)
    def keep_files_in_the_store(self, places):
        self._keep(self.store, places)

    def _can_start_again(self):
        """A cut file would pass for a whole night, and a second site would be left out."""
        return self._has_values() and not self.has_cut and not (self.top / "second").exists()

    @precondition(_can_start_again)
    @rule(kill=KILLS)
    def overwrite(self, kill):
        def attempt():
            result = command(self.folder, self.store, *in_full(self.top), "--overwrite")
            if "was not written by rqagpu" not in result.output:
                self.good, self.results = {}, set()

        self._killed(self.store, kill, attempt)

    @rule(kill=KILLS, only=st.none() | NAMES)
    def run_with_options(self, kill, only):
        inputs = self.folder / f"{only}.edf" if only else self.folder
        self._killed(self.store, kill, lambda: command(inputs, self.store, *in_full(self.top)))

    @precondition(_has_values)
    @rule(
        kill=KILLS,
        only=st.none() | NAMES,
        flags=st.sampled_from([(), (), ("--radius", 0.3), ("--channel", "C3"), ("--shard", "1/2")]),
    )
    def run_without_options(self, kill, only, flags):
        inputs = self.folder / f"{only}.edf" if only else self.folder
        self._killed(self.store, kill, lambda: command(inputs, self.store, *flags))

    @precondition(_has_values)
    @rule()
    def run_another_site_with_the_same_ids(self):
        name = next(name for name, array in self.good if array == "recurrence")
        write_signal(other := self._fresh() / self.folder.name, name, 7)
        assert command(other, self.store).exit_code == 2
        self._check()

    @rule()
    def move_the_study(self):
        self.folder = self.folder.rename(self._fresh())

    @rule()
    def move_the_hypnograms_away_or_back(self):
        here, away = self.folder / "scoring", self.folder / "away"
        here.rename(away) if here.exists() else away.rename(here)

    @rule(name=NAMES, how=st.sampled_from(["new", "new", "scored", "deleted", "cut", "emptied"]))
    def change_a_file(self, name, how):
        file = self.folder / f"{name}.edf"
        if how == "new":
            self.versions[name] ^= 1
            write_signal(self.folder, name, self.versions[name])
        elif how == "scored":
            self.scorings[name] ^= 1
            next(self.folder.glob(f"*/{name}.txt")).write_text(SCORINGS[self.scorings[name]])
        elif file.exists() and (how != "cut" or (name, "recurrence") in self.good):
            # Half a night that the store has never seen whole is a night like any other.
            spoil(file, how)
            self.has_cut |= how == "cut"

    @precondition(_has_values)
    @rule(
        array=st.sampled_from([*WATCHED, "provenance", "status", "recording", "channel", "."]),
        pick=st.integers(0, 5),
        how=st.sampled_from(["deleted", "cut", "zeroed"]),
    )
    def damage(self, array, pick, how):
        root = Root.read(self.store)
        ours = (x for x in (self.store / array).glob("*") if x.is_file() and x not in self.kept)
        if files := sorted(ours):
            spoil(file := files[pick % len(files)], how)
            if file.name != "zarr.json" and array in WATCHED[:-1]:
                rows, ids = root.array(array).chunks[0], root.inventory.salvage("recording")
                for name in ids[int(file.name.split(".")[1]) * rows :][:rows]:
                    self.good.pop((name, array), None)
            self._check()

    @precondition(_has_values)
    @rule(kill=KILLS, places=KEPT)
    def merge_with_a_second_site(self, kill, places):
        stores, merged = [self.store], self._fresh()
        if ("z", "age") not in self.good:
            stores.append(self._fresh())
            command(write_study(self.top / "second", "z"), stores[1], *in_full(self.top))
        try:
            self._killed(merged, kill, lambda: merge(stores, merged))
        except DamageError:
            assert verify(self.store)
            shutil.rmtree(self.top / "second" if stores[1:] else merged, ignore_errors=True)
            return
        if not is_vacant(merged):
            self._keep(merged, places)
        result = self._following_advice(lambda: cli("merge", *stores, "-o", merged))
        assert result.exit_code == 0, result.output
        self.store, self.results = merged, set()
        self._check()

    @precondition(_has_values)
    @rule(kill=st.none() | st.integers(1, 16))
    def save_a_cohort_result(self, kill):
        number, had = self.count, bool(self.results)
        if had:
            self.results.add(number)
        with suppress(DamageError):
            result = xr.Dataset({"number": number})
            self._killed(self.store, kill, lambda: save_result(self.store, "mine", result))
            if list_results(self.store):
                self.results = {load_result(self.store, "mine").number.values.item()}
                assert kill or self.results == {number}

    def teardown(self):
        try:
            self._put_right()
        finally:
            shutil.rmtree(self.top)

    def _put_right(self):
        if (self.folder / "away").exists():
            self.move_the_hypnograms_away_or_back()
        for name in "abc":
            file = self.folder / f"{name}.edf"
            write_signal(spare := self._fresh(), name, self.versions[name])
            if not file.exists() or file.read_bytes() != (spare / file.name).read_bytes():
                shutil.copy(spare / file.name, file)
        inputs = [self.folder, *self.top.glob("second")]
        flags = (*inputs[1:], *in_full(self.top))
        result = self._following_advice(lambda: command(inputs[0], self.store, *flags))
        if result.exit_code == 2:
            # A file that was both moved and changed cannot be told from another night's.
            assert "is another file with that id" in result.output
            result = command(inputs[0], self.store, *flags, "--replace")
        assert (result.exit_code, verify(self.store)) == (0, []), result.output
        self._check_kept()
        command(inputs[0], reference := self._fresh(), *flags)
        found, wanted = values(self.store), values(reference)
        order = np.argsort(found["recording"])
        root = Root.read(self.store)
        for name, array in found.items():
            along = root.array(name).dims[0] == "recording"
            np.testing.assert_array_equal(array[order] if along else array, wanted.pop(name), name)
        assert not wanted


@pytest.mark.slow
def test_any_sequence_of_commands_kills_and_damage():
    count = int(os.environ.get("RQAGPU_TEST_SEQUENCES", 15))
    # Shrinking a sequence of whole runs would take hours.
    chosen = settings(max_examples=count, stateful_step_count=14, phases=[Phase.generate])
    chooser = seed(int(os.environ.get("RQAGPU_TEST_SEED", 0)))
    run_state_machine_as_test(chooser(lambda: Owner()), settings=chosen)
