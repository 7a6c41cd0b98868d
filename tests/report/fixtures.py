"""A store with everything in it, made once, and a cheap way to write reports."""

import pytest

import rqagpu
from rqagpu import cohort
from rqagpu.store import save_result

GROUPS = "mh_s1 < 50"


def blank_picture(_, drawing, width=10):
    """In place of `Source.picture`: the figure is built, but neither laid out nor rendered."""
    from matplotlib.figure import Figure

    from rqagpu.report.blocks import Picture, Png

    drawing.draw(Figure((width, drawing.height)))
    return Picture(drawing.caption, Png("", 1, 1), Png("", 1, 1))


@pytest.fixture
def undrawn(monkeypatch):
    """For tests of a report's words."""
    monkeypatch.setattr("rqagpu.report.source.Source.picture", blank_picture)


@pytest.fixture(scope="session")
def full_store(tmp_path_factory):
    """Eight short synthetic nights, with a result of every command."""
    folder = tmp_path_factory.mktemp("report")
    source = rqagpu.simulate(folder / "cohort", nights=8, hours=0.25)
    path = folder / "whole.zarr"
    rqagpu.run(
        source, path, cohort="shhs1", analyses="all", workers=0, progress=False,
        options={"sleep_wake": {"lengths": 30}},
    )  # fmt: skip
    few = "stage_markers.*.r"
    save_result(path, "cluster", cohort.cluster(path))
    save_result(path, "classify", cohort.classify(path, GROUPS, markers=few, permutations=3))
    save_result(path, "compare", cohort.compare(path, by=GROUPS, markers=few))
    save_result(path, "sleep_wake", cohort.sleep_wake(path, channel="C4-A1", folds=2))
    save_result(path, "describe", cohort.describe(path, by=GROUPS))
    save_result(path, "stages", cohort.stages(path, where="mh_s1 < 50"))
    save_result(path, "regress", cohort.regress(path, outcome="mh_s1", markers=few))
    save_result(path, "reliability", cohort.reliability(path, between="channels", markers=few))
    save_result(path, "embed", cohort.embed(path))
    return path
