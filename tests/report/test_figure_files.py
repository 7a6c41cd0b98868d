import re

import matplotlib
import pytest

import rqagpu
from rqagpu import InputError
from rqagpu.report import figure_files, source
from rqagpu.report.blocks import Picture, Png
from tests.report.layout import faults
from tests.runner.helpers import cli, run, write_edf, write_nights


@pytest.mark.slow
def test_no_text_is_clipped_or_overlaps_in_one_column(store, tmp_path, monkeypatch):
    found = []

    def checked(drawing, _, synthetic):
        with matplotlib.rc_context(figure_files.STYLE):
            figure = figure_files.journal_figure(drawing, 89, synthetic=synthetic)
            found.append((drawing.caption, faults(figure)))
        return {}

    monkeypatch.setattr(source, "rendered", checked)
    monkeypatch.setattr(source.Source, "picture", lambda *_: Picture("", *[Png("", 1, 1)] * 2))
    rqagpu.write_report(store, tmp_path / "r.html", nights=1, figures=tmp_path / "figures")
    assert any(caption.startswith("Markers by group") for caption, _ in found)
    assert [one for one in found if one[1]] == []


@pytest.mark.slow
def test_figures_have_a_journals_widths_and_replace_only_their_own(tmp_path, undrawn):
    store, folder = tmp_path / "s.zarr", tmp_path / "figures"
    run(write_nights(tmp_path / "in", a=60, b=60), store)
    command = ("report", store, "-o", tmp_path / "r.html", "--nights", 0, "--figures", folder)
    for kind, size in (("pdf", rb"MediaBox \[ 0 0 ([\d.]+)"), ("svg", rb'width="([\d.]+)pt"')):
        assert cli(*command, "--figure-format", kind).exit_code == 0
        for width in (89, 180):
            content = (folder / f"outlying-nights-1-{width}mm.{kind}").read_bytes()
            assert float(re.search(size, content)[1]) * 25.4 / 72 == pytest.approx(width)
        figure_files.check_folder(folder, kind, store, overwrite=False)
    assert "Saved as outlying-nights-1." in (tmp_path / "r.html").read_text("utf-8")
    mine = folder / "outlying-nights-1-89mm.pdf"
    mine.write_text("mine")
    assert "is not a figure of an rqagpu report" in cli(*command).output
    assert mine.read_text() == "mine"
    with pytest.raises(InputError, match="inside the store"):
        rqagpu.write_report(store, tmp_path / "r.html", figures=store / "figures")


@pytest.mark.slow
def test_a_store_of_many_channels_gets_scalp_maps(tmp_path, undrawn):
    channels = ["F3", "F4", "C3", "C4", "O1", "O2"]
    night = write_edf(tmp_path / "a.edf", 60, labels=channels)
    (tmp_path / "a.txt").write_text("W\nN2\n")
    run(
        night,
        tmp_path / "s.zarr",
        channels=channels,
        analyses="markers",
        hypnogram=tmp_path / "a.txt",
    )
    page = rqagpu.write_report(tmp_path / "s.zarr", tmp_path / "r.html", nights=0)
    assert "%R on the scalp" in page.read_text("utf-8")
