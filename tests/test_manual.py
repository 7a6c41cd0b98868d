"""The manual's examples, typed into one folder by a reader who goes from page to page."""

import re
import shlex
from pathlib import Path

import pytest
from matplotlib import pyplot

import rqagpu
from rqagpu import plot
from rqagpu.cli import main
from rqagpu.store import open_store
from tests.runner.helpers import cli

ROOT = Path(__file__).resolve().parents[1]
PAGES = {path.stem: path for path in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]}
# These have tests of their own, which also check what the examples give.
TESTED_ELSEWHERE = ("architecture", "python", "robustness", "store")
# A report takes longest, and the longer the more a store holds, so those pages come early.
FIRST = ("getting-started", "README", "report")
NOT_RUN = (
    *("rqagpu demo", "rqagpu doctor"),  # Slow, and tested elsewhere.
    *("--scheduler", "mros"),  # These need a cluster, or a user's own files.
)


def text_of(page):
    return PAGES[page].read_text(encoding="utf-8")


def table_of(page):
    return re.search(r"```text\n(.*?)```", text_of(page), re.DOTALL)[1]


def examples(page):
    """Each rqagpu command and each block of Python, in order."""
    text = text_of(page).replace("\\\n", "")
    for language, block in re.findall(r"```(sh|python)\n(.*?)```", text, re.DOTALL):
        if language == "python":
            yield block
        else:
            lines = (line for line in block.splitlines() if line.startswith("rqagpu "))
            yield from (tuple(shlex.split(line, comments=True)) for line in lines)


def lay_out_own_nights():
    """Six short nights in a plain folder, with the README's table continued for them."""
    made = rqagpu.simulate("own", nights=6, hours=0.1)
    rows = table_of("README").splitlines()
    rows += ["cy,patient,49,31", "di,control,66,72", "ed,patient,70,47", "flo,control,53,91"]
    Path("people.csv").write_text("\n".join(rows), encoding="utf-8")
    Path("my-nights").mkdir()
    for ending in ("edf", "xml"):
        for row, path in zip(rows[1:], sorted(made.rglob(f"*.{ending}")), strict=True):
            path.rename(f"my-nights/{row.split(',')[0]}.{ending}")


def mark_a_stretch(store):
    """What a reader leaves behind in the viewer, which runs until it is stopped."""
    night = open_store(store).recording.values[0]
    marks = f"recording,start,duration\n{night},60,10\n"
    Path(f"{Path(store).stem}-marks.csv").write_text(marks, encoding="utf-8")


# A reader may well be warned, as of a result that an earlier page left out of date.
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::rqagpu.RqaWarning")
def test_the_examples_run_as_written(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lay_out_own_nights()
    Path("marks.csv").write_text(table_of("marks"), encoding="utf-8")
    typed = set()
    for page in dict.fromkeys([*FIRST, *PAGES]):
        names = {}
        for example in () if page in TESTED_ELSEWHERE else examples(page):
            text = example if isinstance(example, str) else shlex.join(example)
            if text in typed or any(word in text for word in NOT_RUN):
                continue
            typed.add(text)
            if isinstance(example, str):
                exec(compile(example, page, "exec"), names)
                pyplot.close("all")
            elif example[1] == "view":
                mark_a_stretch(example[2])
            else:
                # Starting workers would take longer than the work.
                result = cli(*example[1:], *(("--workers", 0) if example[1] == "run" else ()))
                assert result.exit_code == 0, f"{page}: {text}\n{result.output}"
    written = {path.name for path in tmp_path.iterdir()}
    assert {"report.html", "nights.csv", "figure.pdf", "study.html", "regression.docx"} <= written
    assert open_store("study.zarr").marked_share.sel(recording="anna").min() > 0
    assert any(Path("study-figures").glob("compare*.pdf"))


def test_even_the_commands_that_cannot_run_here_are_understood():
    commands = [one for page in PAGES for one in examples(page) if not isinstance(one, str)]
    assert any("--scheduler" in one for one in commands)
    for _, name, *arguments in commands:
        main.get_command(None, name).make_context(name, arguments)


def test_the_gallery_draws_every_figure():
    """Building the site runs the code."""
    sections = re.findall(r"^### `(\w+)`$(.*?)(?=^##|\Z)", text_of("gallery"), re.S | re.M)
    drawn = [name for name, text in sections if f"plot.{name}(" in text]
    assert sorted(drawn) == sorted(name for name in plot.__all__ if callable(getattr(plot, name)))


def test_every_picture_is_shown_and_every_page_is_listed():
    everything = "".join(map(text_of, PAGES))
    pictures = [path.name for path in (ROOT / "docs" / "images").iterdir()]
    assert [name for name in pictures if f"images/{name}" not in everything] == []
    for page in PAGES.keys() - {"README", "index", "contributing"}:
        assert page in text_of("index").split()
        assert f"(docs/{page}.md)" in text_of("README")
