import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure

from rqagpu import InputError, cohort, embedding, plot
from rqagpu.cohort.commands.embed import sample
from rqagpu.cohort.terminal import as_text
from rqagpu.store import load_result, open_store
from tests.cohort import cuml_stand_in
from tests.sleep_wake.signals import STAGES, analyse, command, eeg, write_night

pytestmark = pytest.mark.slow

PLACES = ["y1", "y2", "gain", "offset", "model_neighbours", "model_distance", "rejected"]


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    folder = tmp_path_factory.mktemp("embedding") / "nights"
    for seed, name in enumerate("abc"):
        write_night(folder / f"{name}.edf", eeg(seed=seed))
    write_night(folder / "dead.edf", np.zeros(3750 * 12), None)
    write_night(folder / "inverted.edf", eeg(seed=0), None, unit="", span=-3)
    return analyse(folder, "features")


@pytest.fixture(scope="module")
def store(path):
    return open_store(path).compute()


@pytest.fixture(scope="module")
def result(store):
    return cohort.embed(store)


def test_a_run_stores_the_features_of_the_physical_signal(store):
    for name, gain in (("a", 1), ("inverted", -0.003)):
        expected = embedding.features(gain * np.round(eeg() * 32) / 32, 125)
        np.testing.assert_allclose(store.features.sel(recording=name)[0], expected, rtol=2e-3)
    assert ["unknown" in text for text in store.notes.values] == [False] * 4 + [True]


def test_a_run_on_the_device_stores_the_same(cuda, tmp_path):
    write_night(tmp_path / "in" / "a.edf", eeg([0])[:2000], None)
    host, device = (
        open_store(analyse(tmp_path / "in", "features", backend)) for backend in ("numpy", "cuda")
    )
    assert np.isfinite(device.features).all()
    np.testing.assert_allclose(device.features, host.features, rtol=5e-3)


@pytest.mark.parametrize("recipe", ["stable", "paper"])
def test_a_reference_night_gives_what_the_plain_functions_do(store, recipe):
    found = cohort.embed(store, reference="a", recipe=recipe).sel(recording="b")
    fitted = embedding.fit(store.features.sel(recording="a")[0], recipe=recipe)
    expected = fitted.project(store.features.sel(recording="b")[0])
    for name in PLACES:
        np.testing.assert_allclose(found[name], expected[name], atol=1e-6)
    maps = embedding.stage_map(expected, STAGES)
    for name in maps:
        np.testing.assert_array_equal(found[f"recording_{name}"], maps[name])


def test_a_night_that_the_marks_exclude_is_not_embedded(store):
    marked = store.assign(marked_out=store.marked_out.where(store.recording != "a", "fever"))
    found, wanted = cohort.embed(marked), cohort.embed(store.drop_sel(recording="a"))
    xr.testing.assert_allclose(found[PLACES].drop_sel(recording="a"), wanted[PLACES])
    assert found.y1.sel(recording="a").isnull().all()
    for function in (cohort.embed, cohort.rank_features):
        with pytest.raises(InputError, match="The marks exclude a"):
            function(marked, reference="a")


def test_another_unit_and_polarity_give_the_same_trajectory(store):
    found = cohort.embed(store, reference="b")[PLACES]
    first, second = (found.sel(recording=name, drop=True) for name in ("a", "inverted"))
    xr.testing.assert_allclose(first, second, atol=1e-4)


def test_the_cohort_is_the_sum_of_its_recordings_and_a_dead_one_is_noted(store, result):
    np.testing.assert_array_equal(result.histogram, result.recording_histogram.sum("recording"))
    deep = result.gain.values[store.stage.values == 3]
    assert result.stage_gain.sel(scored_as="N3") == pytest.approx(np.nanmean(deep))
    assert result.stage_epochs.values.tolist() == [48, *3 * np.bincount(STAGES)]
    assert (result.rejected.sel(recording="dead") == -1).all() and "1 of 5" in result.notes


def test_each_fitted_point_names_its_epoch_and_stage(store, result):
    points = result.isel(point=result.point_grid < 0)
    origin = {"recording": points.point_recording, "epoch": points.point_epoch}
    np.testing.assert_array_equal(store.stage.sel(origin), points.point_stage)
    np.testing.assert_allclose(result.y1.sel(origin), points.point_y1, atol=1e-5)
    np.testing.assert_array_equal(result.rejected.sel(origin), points.point_rejected)


def test_the_sample_is_seeded_and_gives_each_person_an_equal_share(store):
    paired = store.isel(recording=[0, 1, 2]).assign(person=("recording", ["p", "p", "q"]))
    first, again, other = (sample.draw(paired, "EEG", None, 40, seed) for seed in (0, 0, 1))
    assert np.bincount(first.recording).tolist() == [10, 10, 20]
    assert (first.epoch == again.epoch).all() and (first.epoch != other.epoch).any()


def test_the_size_of_the_blocks_changes_nothing(store, result, monkeypatch):
    monkeypatch.setattr(sample, "_BLOCK", 2)
    xr.testing.assert_allclose(cohort.embed(store), result)


def test_the_device_gives_the_same_embedding(store, result, emulated_cuda, monkeypatch):
    import cupy

    cuml_stand_in.install(monkeypatch)
    monkeypatch.setattr(sample, "_BLOCK", 2)
    sizes, solve = [], cupy.linalg.solve
    monkeypatch.setattr(cupy.linalg, "solve", lambda a, b: sizes.append(len(a)) or solve(a, b))
    found = cohort.embed(store, backend="cuda")
    assert found.library == "cuml" and sum(sizes) >= result.stage_epochs.sum()
    xr.testing.assert_allclose(found, result, atol=1e-5)


def test_a_recording_of_noise_is_named_as_a_poor_fit(store, result):
    noise = embedding.features(np.random.default_rng(0).normal(size=3000 * len(STAGES)), 100)
    spoilt = store.copy(deep=True)
    spoilt.features.loc["b"] = noise.values
    found = cohort.embed(spoilt, onto=result)
    shares = found.recording_poor_fit.to_series()
    assert shares["b"] == 1 and shares["a"] < 0.2 and np.isnan(shares["dead"])
    assert found.stage_poor_fit.sel(scored_as="N2") == pytest.approx(1 / 3)
    deep = found.model_distance.values[store.stage.values == 3]
    assert found.stage_distance.sel(scored_as="N3") == pytest.approx(np.median(deep))
    assert "poor fit to 1 of 5 recordings (b)" in as_text(found)
    assert "poor fit" not in result.notes


def test_a_result_in_the_releases_layout_is_projected_on_to_by_the_papers_recipe(store):
    paper = cohort.embed(store, recipe="paper")
    added = ["model_distance", "stage_distance", "stage_poor_fit", "recording_poor_fit"]
    old = paper.drop_dims("matched_feature").drop_vars(added)
    del old.attrs["recipe"]
    found = cohort.embed(store, onto=old)
    assert found.equals(old) and found.recipe == "paper" and "fit it again" in found.notes
    assert "paper's recipe" in as_text(old)


def test_the_figure_without_rejection_crosses_the_points_that_were_rejected(store):
    spoilt = store.copy(deep=True)
    spoilt.features[0, 0, 3, 0] *= 1000
    found = cohort.embed(spoilt, model=False)
    rejected, (left, right) = found.point_rejected.values, Figure().subplots(1, 2)
    plot.embedding(found, reject=False, ax=left)
    plot.embedding(found, ax=right)
    whole = embedding.lle(found.point_features, reject=False).coordinates
    assert rejected.any() and not right.lines
    np.testing.assert_allclose(left.lines[0].get_xydata(), whole[rejected])
    drawn = [len(ax.collections[0].get_offsets()) for ax in (left, right)]
    assert drawn == [len(rejected), (~rejected).sum()]


def test_one_unscored_night_has_a_trajectory_and_no_map(store):
    found = cohort.embed(store.sel(recording=["inverted"]))
    assert found.gain.count() > 0 and (found.composite == -1).all()
    assert "No recording has a hypnogram" in found.notes


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"reference": "z"}, "no recording 'z'"),
        ({"reference": "dead"}, "10 usable epochs"),
        ({"features": "delta,sigma"}, "not 'sigma'"),
        ({"sample": 12, "model": False}, "distinct usable epochs"),
        ({"onto": xr.Dataset()}, "result of `embed`"),
        ({"onto": xr.Dataset(), "neighbours": 5}, "omit those options"),
        ({"onto": xr.Dataset(), "recipe": "paper"}, "omit those options"),
        ({"recipe": ""}, "stable"),
        ({"model": False, "noise": 2}, "applies to the model"),
    ],
)
def test_bad_input_is_refused(store, options, message):
    with pytest.raises(InputError, match=message):
        cohort.embed(store, **options)


def test_features_that_were_filtered_otherwise_are_not_projected(store, result):
    with pytest.raises(InputError, match="high_pass"):
        cohort.embed(store.assign_attrs({"features.high_pass": 0.3}), onto=result)


def test_the_command_saves_an_embedding_that_another_store_projects_on_to(path, result, tmp_path):
    done = command("embed", path)
    assert done.exit_code == 0 and "336 model points" in done.output
    saved = load_result(path, "embed")
    for item in saved.variables.values():
        assert "long_name" in item.attrs and item.attrs.keys() & {"units", "flag_values"}
    write_night(tmp_path / "in" / "other.edf", eeg(seed=1), unit="mV", span=1)
    other = analyse(tmp_path / "in", "features")
    assert command("embed", other, "--onto", path).exit_code == 0
    projected = load_result(other, "embed")
    for name in PLACES:
        np.testing.assert_allclose(projected[name][0], result[name].sel(recording="b"), atol=1e-4)


def test_the_command_takes_the_papers_recipe_or_no_model_and_ranks(path):
    assert "paper's recipe" in command("embed", path, "--recipe", "paper").output
    done = command("embed", path, "--no-model")
    assert "0 model points" in done.output and "gain" not in load_result(path, "embed")
    done = command(
        "embed", path, "--rank", "--size", 2, "--sample", 60, "--features", "delta,cpei,beta"
    )
    assert "3 subsets on 60 epochs" in done.output
    assert load_result(path, "feature_ranking").members.sum() == 6
    assert command("embed", path, "--size", 2).exit_code == 2


def test_the_points_of_a_later_part_of_the_night_keep_their_epoch_numbers(store):
    found = cohort.embed(store.isel(epoch=slice(5, None)), reference="a", model=False)
    np.testing.assert_array_equal(found.point_epoch, np.arange(5, len(STAGES)))
