"""The example of docs/architecture.md, as a command that is added to the package."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

import rqagpu
from tests.runner.helpers import run, write_nights

pytestmark = pytest.mark.slow

PAGE = (Path(__file__).resolve().parents[2] / "docs" / "architecture.md").read_text("utf-8")
# The package is told of two more folders, in place of being written to.
PROGRAM = """
import pkgutil, sys
listing = pkgutil.iter_modules
def widened(path=None, *rest):
    for name in ("commands", "cli"):
        if path and path[0].endswith(name) and len(path) == 1:
            path.append(f"{sys.argv[1]}/{name}")
    return listing(path, *rest)
pkgutil.iter_modules = widened
import rqagpu
from rqagpu.cli import main
main(["medians", sys.argv[2]], standalone_mode=False)
import rqagpu.report.source
rqagpu.report.source.Source.picture = lambda *_: rqagpu.cohort.description.Text("")
rqagpu.write_report(sys.argv[2], f"{sys.argv[1]}/page.html", nights=0)
"""


def test_a_command_takes_one_module_and_its_command_line_file(tmp_path):
    sources = re.findall(r"```python\n(.*?)```", PAGE.partition("a cohort command\n")[2], re.DOTALL)
    for folder, source in zip(("commands", "cli"), sources, strict=False):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "medians.py").write_text(source, encoding="utf-8")
    run(write_nights(tmp_path / "in", a=60), tmp_path / "s.zarr", analyses="recurrence,markers")
    command = [sys.executable, "-c", PROGRAM, tmp_path, tmp_path / "s.zarr"]
    assert re.search(
        r"Marker +Median\nsleep_depth.sleep", subprocess.check_output(command, text=True)
    )
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert "<h3>Medians (medians)" in page and "Markers are given as medians." in page


def test_type_checkers_are_told_of_every_command():
    source = Path(rqagpu.cohort.__file__).read_text("utf-8")
    told = re.findall(r"from rqagpu\.cohort\.commands\.(\w+) import \1 as \1\n", source)
    assert [*told, "matched", "table"] == rqagpu.cohort.__all__
