import re
import shutil
from html.parser import HTMLParser

import matplotlib
import numpy as np
import pytest
import xarray as xr
import zarr
from matplotlib.figure import Figure

import rqagpu
from rqagpu import InputError, RqaWarning
from rqagpu.cohort.description import for_readers
from rqagpu.cohort.terminal import as_text
from rqagpu.report import cohort_sections, overview, quality
from rqagpu.report.source import Source
from rqagpu.store import list_results, load_result, open_store, save_result
from tests.report.fixtures import blank_picture
from tests.runner.helpers import cli, run, write_edf, write_nights


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.ids, self.text = [], [], [], ""
        self.html = path.read_text(encoding="utf-8")
        self.feed(self.html)
        self.summary = self.text.partition("What was studied")[2].partition("Recordings")[0]

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self.links += [value for name, value in attrs if name in ("src", "srcset", "href")]
        self.ids += [value for name, value in attrs if name == "id"]

    def handle_data(self, data):
        self.text += data + " "


def report(store, **options):
    return Page(rqagpu.write_report(store, store.with_suffix(".html"), **options))


@pytest.fixture(scope="module")
def page(store):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Source, "picture", blank_picture)
        return report(store, nights=1)


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    folder = tmp_path_factory.mktemp("small")
    run(write_nights(folder / "in", a=120, b=120), folder / "small.zarr")
    return folder / "small.zarr"


@pytest.mark.slow
def test_a_summary_comes_first_and_all_detail_is_folded(page):
    assert re.findall("<h2>(.*?)</h2>", page.html) == [
        "What was studied", "What needs attention", "What was found", "Recordings",
        "Failures and warnings", "Signal quality", "Outlying nights", "Cohort results",
        "Single nights", "Methods",
    ]  # fmt: skip
    opening = page.html.partition("<details")[0]
    assert opening.count("<img") == 1 and "<table" not in opening
    assert page.html.count("<summary><h2>") == 7 and " open" not in page.html.partition("<body")[2]
    assert "This store holds synthetic data" in opening
    assert {link[1:] for link in page.links if link.startswith("#")} <= set(page.ids)


@pytest.mark.slow
def test_the_summary_has_the_stores_numbers(page, store):
    means = open_store(store, dask=False)["stage_mean"].sel(channel="C4-A1", measure="r")
    means = means.to_pandas()[["W", "N3"]].dropna().mean()
    assert f"{means['W']:.1f} in wake and {means['N3']:.1f} in N3" in page.summary
    assert re.search(r"8\s+nights analysed\s+8\s+participants\s+2\s+hours", page.summary)
    icc = load_result(store, "reliability")["icc"]
    assert f"from {float(icc.min()):.2f} to {float(icc.max()):.2f}" in page.summary


@pytest.mark.slow
def test_the_methods_are_short_paragraphs_under_headings(page):
    methods = page.html.partition('id="methods"')[2]
    assert {"Recurrence analysis", "Regression"} <= set(re.findall("<h3>(.*?)</h3>", methods))
    assert max(len(words.split()) for words in re.findall("<p>(.*?)</p>", methods)) < 200


def test_the_page_needs_no_other_file_and_none_of_the_users_settings(small):
    with matplotlib.rc_context({"text.usetex": True, "savefig.bbox": "tight"}):
        page = report(small, nights=0)
        assert matplotlib.rcParams["text.usetex"]
    assert all(link.startswith(("#", "data:image/png;base64,iVBOR")) for link in page.links)
    assert not {"script", "link"} & set(page.tags)
    assert page.tags.count("img") == page.tags.count("source") == 2
    assert "Nights with a hypnogram: 2." in page.summary
    assert "no up-to-date test" in page.summary


@pytest.mark.slow
def test_every_result_and_all_five_papers_are_there(page, store):
    for name in list_results(store):
        assert f"({name})</h3>" in page.html
    for words in (
        "Recurrence plots of", "below the filtered EEG", "night in the cortical model",
        "Poincaré plots of", "Non-stationarity", "Bland-Altman plots", "Every epoch of 4 nights",
    ):  # fmt: skip
        assert words in page.text
    cited = page.text.partition("References")[2]
    assert all(name in cited for name in ("Brignol", "Carrubba", "Frilot", "Lopour", "Wang"))


@pytest.mark.slow
def test_the_held_out_accuracy_leads_and_the_best_subset_is_a_footnote(page, store):
    result = load_result(store, "classify")
    nested = f"{float(result['nested_accuracy'][0]):.1f}% cross-validated accuracy"
    assert re.search(f'class="lead">[^<]*{nested}', page.html)
    assert page.html.index(nested) < page.html.index('class="note">The best subset')


@pytest.mark.slow
def test_the_terminal_and_the_page_show_the_same_words_and_numbers(page, store):
    on_the_page = "".join(page.text.split())
    for name in list_results(store):
        result = load_result(store, name)
        for line in as_text(result).splitlines():
            # The page has labels for the names that are typed, with their units in them.
            cells = re.split(r"\s{2,}", line.removesuffix(":").replace("`", ""))
            for cell in (cell for cell in cells if cell not in ("Unit", "percent")):
                spellings = cell, for_readers(cell, result)
                assert any("".join(x.split()) in on_the_page for x in spellings), cell
    assert "%R in deep sleep" in page.text and "stage_markers.deep" not in page.text
    assert "stage_markers.deep.r" in as_text(load_result(store, "compare"))


def test_the_share_left_out_is_shown_by_stage_and_marked_on_the_night(tmp_path, undrawn):
    source = rqagpu.simulate(tmp_path / "in", nights=1, hours=0.5, faults="movement,dead")
    store = tmp_path / "s.zarr"
    night = rqagpu.run(source, store, cohort="shhs1", channels="C4-A1", workers=0, progress=False)
    night = night.squeeze().compute()
    shares = night["excluded_share"].to_series()
    text = report(store, nights=1).text
    cells = (f"{shares[name]:.1f}" for name in ("W", "WASO", "N1", "N2", "N3", "REM", "all"))
    assert shares["all"] > 1 and re.search(r"Mean \(%\)\s+" + r"\s+".join(cells), text)
    kinds = (f"{night[f'{name}_share'].item():.2f}" for name in ("dead", "saturated", "extreme"))
    assert re.search(r"\s+".join(kinds), text)
    assert f"excluded windows: {shares['all']:.1f}% of the time" in text
    assert "Also excluded were windows with a dead or nearly flat lead, saturation and" in text

    top = rqagpu.plot.night(night, ax=Figure().add_subplot())[0]
    marked = sum(np.ptp(path.vertices[:, 0]) for path in top.collections[-1].get_paths())
    assert 3600 * marked == pytest.approx(np.count_nonzero(night["quality"].values & ~np.uint8(4)))


@pytest.mark.slow
def test_the_sleep_wake_rates_are_in_percent(page, store):
    result = load_result(store, "sleep_wake").sel(classifier="calibrated_teager").squeeze()
    (sleep, false), (missed, wake) = result["confusion"].values
    rates = (100 * wake / (wake + missed), 100 * sleep / (sleep + false))
    assert re.search(r"{:.1f}\s*{:.1f}".format(*rates), page.text)


def test_the_methods_state_the_stored_parameters_and_cite_only_what_was_used(tmp_path, undrawn):
    store = tmp_path / "s.zarr"
    options = {"radius": 0.07, "radius_mode": "rate", "norm": "maximum", "min_line": 3, "window": 2}
    run(write_edf(tmp_path / "one.edf"), store, band=(1, 30), theiler=4, **options)
    text = report(store).text
    for words in (
        "resampled to 100 Hz", "at 1-30 Hz", "Windows of 2 s", "in 2 dimensions",
        "maximum distance",
        "makes 7% of the window's pairs", "fewer than 4 samples apart", "at least 3 points",
        "Recurrence plots of single windows, at a low", "Carrubba S",
    ):  # fmt: skip
        assert words in text
    assert "Lopour" not in text and "ynthetic" not in text


@pytest.mark.slow
def test_stale_damaged_and_foreign_results_do_not_cost_the_page(own_store, undrawn):
    save_result(own_store, "classify", load_result(own_store, "classify").drop_vars("p_value"))
    save_result(own_store, "mine", xr.Dataset({"answer": ("x", [1.0])}))
    (own_store / "results/embed/recording/c/0").write_text("{")
    zarr.open_array(own_store / "mh_s1")[0] = 1
    with pytest.warns(RqaWarning, match="could not be shown") as caught:
        found = report(own_store, nights=0)
    assert len(caught) == 2
    assert 'Cohort-wide states (cluster)</h3> <span class="badge">out of date' in found.html
    assert "It holds: answer" in found.text
    assert "are out of date" in found.summary and "could not be read" in found.summary
    assert "versus" not in found.summary
    assert "cohort-wide states by" not in found.text.partition("We analysed")[2]


@pytest.mark.slow
def test_an_old_result_that_took_nights_for_people_is_marked(store, undrawn, monkeypatch):
    dataset = open_store(store, dask=False)
    dataset.coords["person_covariate"] = "recording", list("aabbccdd")
    source, made = Source(store, dataset, ["C4-A1"]), load_result(store, "compare")
    monkeypatch.setattr(cohort_sections, "list_results", lambda _: ["compare"])
    assert cohort_sections.read(source).sections[0].badge == ""
    del made.attrs["people_from"]
    monkeypatch.setattr(cohort_sections, "load_result", lambda *_: made)
    found = cohort_sections.read(source)
    assert "treated each night" in found.sections[0].blocks[0].words and not found.methods


@pytest.mark.slow
def test_outlying_nights_are_found_in_each_channel_apart(store):
    dataset = open_store(store, dask=False)
    means = dataset["night_mean"].compute()
    means[:] = 15 + 0.1 * np.arange(8)[:, None, None] + np.array([0, 20])[:, None]
    means[2, 1, 0] = 15
    stages = dataset["stage_mean"].compute()
    stages[5, 0] = stages[5, 0].values[[3, 1, 2, 0, 4]]
    source = Source(store, dataset.assign(night_mean=means, stage_mean=stages), ["C4-A1", "C3-A2"])
    odd = quality.survey(source).query("outlying")
    assert list(zip(odd["row"], odd["channel"], strict=True)) == [(5, "C4-A1"), (2, "C3-A2")]
    assert "in N3" in quality.why(odd.iloc[0]) and quality.why(odd.iloc[1]).startswith("low %R")


@pytest.mark.slow
def test_deep_sleep_need_not_raise_recurrence_with_an_absolute_radius(store):
    dataset = open_store(store, dask=False).assign_attrs({"recurrence.radius_mode": "absolute"})
    dataset["stage_mean"] = -dataset["stage_mean"]
    assert not quality.survey(Source(store, dataset, ["C4-A1"]))["reversed"].any()


def test_thousands_of_failures_make_bounded_tables(tmp_path):
    reasons = [f"/data/{row}.edf ends after {row} records." for row in range(3000)]
    columns = {"status": ["failed"] * 3000, "reason": reasons, "notes": [""] * 3000}
    dataset = xr.Dataset({name: ("recording", values) for name, values in columns.items()})
    kinds, each, _ = overview.troubles(Source(tmp_path, dataset, [])).blocks
    assert [row[-1] for row in kinds.rows] == ["3,000"]
    assert len(each.rows) == 50 and each.footer.startswith("2,950 more")


def test_users_text_stays_text(tmp_path, undrawn):
    name, label = "<img src=x onerror=a()> $x^$ & {{7}} 睡眠", "<b>$\\q$"
    store = tmp_path / "<i>.zarr"
    run(write_edf(tmp_path / f"{name}.edf", labels=[label]), store, channels=label)
    found = report(store)
    assert name in found.summary and label in found.text and "<i>.zarr" in found.text
    assert not {"b", "i"} & set(found.tags) and "x" not in found.links


def test_a_store_of_only_failures_says_why(small, tmp_path):
    store = shutil.copytree(small, tmp_path / "failed.zarr")
    zarr.open_array(store / "status")[:] = "failed"
    zarr.open_array(store / "reason")[:] = "The disk went away."
    found = report(store, recordings="b")
    assert "0 of 2 recordings done, 2 failed" in found.text
    assert "2 of 2 recordings failed" in found.summary and "no analysed recordings" in found.summary
    assert found.text.count("The disk went away.") == 3 and "img" not in found.tags


def test_any_night_is_shown_on_request(small, tmp_path, undrawn):
    result = cli("report", small, "-o", tmp_path / "r.html", "--recording", "b", "--channel", "c4")
    assert result.exit_code == 0 and str(tmp_path / "r.html") in result.output
    found = Page(tmp_path / "r.html")
    assert "<h3>b</h3>" in found.html and "<h3>a</h3>" not in found.html
    assert "Shown on request. Channel C4" in found.text
    with pytest.raises(InputError, match="no recording 'c'"):
        report(small, recordings="c")


def test_the_eeg_of_a_file_that_has_changed_is_not_shown(tmp_path, undrawn):
    run(write_edf(tmp_path / "a.edf"), tmp_path / "s.zarr")
    write_edf(tmp_path / "a.edf", seed=1)
    text = report(tmp_path / "s.zarr").text
    assert "has moved or changed" in text and "Recurrence plots of" not in text


def test_only_an_earlier_report_is_replaced_unasked(small, tmp_path, undrawn):
    output = tmp_path / "mine.html"
    output.write_text("my thesis")
    with pytest.raises(InputError, match="not an rqagpu report"):
        rqagpu.write_report(small, output)
    assert output.read_text() == "my thesis"
    rqagpu.write_report(small, output, nights=0, overwrite=True)
    assert "Single nights" in Page(rqagpu.write_report(small, output, nights=1)).text
    assert list(tmp_path.iterdir()) == [output]


def test_an_output_that_cannot_be_a_report_is_refused(small, tmp_path):
    for output, words in (
        (tmp_path / "table.csv", "ends in .html"),
        (tmp_path / "absent" / "r.html", "does not exist"),
        (small / "r.html", "inside the store"),
    ):
        with pytest.raises(InputError, match=words):
            rqagpu.write_report(small, output, overwrite=True)


def test_every_kind_of_result_makes_every_kind_of_table(store, tmp_path):
    for name in list_results(store):
        result = load_result(store, name).compute()
        for suffix in ("xlsx", "docx", "tex"):
            table = rqagpu.cohort.table(result, tmp_path / f"{name}.{suffix}")
        assert len(table) and table.select_dtypes("number").notna().any(axis=None), name
        text = (tmp_path / f"{name}.tex").read_text("utf-8")
        assert "synthetic data" in text and r"stage\_markers." not in text.partition("Warning")[0]
