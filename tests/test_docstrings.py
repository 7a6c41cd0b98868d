"""Every public function explains its parameters, and has an example that runs as it is written."""

import contextlib
import doctest
import inspect
import re
import shutil
from pathlib import Path

import matplotlib
import pytest
from matplotlib import pyplot

import rqagpu
from rqagpu.keywords import keywords_of
from tests.public import FUNCTIONS

PAGE = Path(__file__).resolve().parents[1] / "docs" / "python.md"


def section(function, title):
    pattern = rf"^{title}\n-+\n(.*?)(?=^[\w ]+\n-+$|\Z)"
    found = re.search(pattern, inspect.getdoc(function) or "", re.MULTILINE | re.DOTALL)
    return found[1] if found else ""


@pytest.fixture(scope="module")
def example_data(tmp_path_factory):
    """What the reference page tells its reader to make, from those very lines."""
    folder = tmp_path_factory.mktemp("examples")
    lines = re.search(r"```python\n(.*?)```", PAGE.read_text(encoding="utf-8"), re.DOTALL)[1]
    with contextlib.chdir(folder):
        exec(compile(lines, PAGE.name, "exec"), {})
    return folder


@pytest.mark.parametrize("name", FUNCTIONS)
def test_its_parameters_are_explained(name):
    function = FUNCTIONS[name]
    # An entry is a line of names, with indented text below it.
    entries = re.findall(r"^(\S.*)\n +\S", section(function, "Parameters"), re.MULTILINE)
    listed = {word.strip(" *") for entry in entries for word in entry.split(" : ")[0].split(",")}
    wanted = set(inspect.signature(function).parameters) - {"self"}
    assert listed - set(keywords_of(function)[1]) == wanted


@pytest.mark.parametrize("name", FUNCTIONS)
def test_its_example_runs(name, request, tmp_path, monkeypatch):
    text = section(FUNCTIONS[name], "Examples")
    example = doctest.DocTestParser().get_doctest(text, {}, name, None, None)
    source = "".join(one.source for one in example.examples)
    assert f"{name.rpartition('.')[2]}(" in source, "no example calls the function"
    assert not any(doctest.SKIP in one.options for one in example.examples)
    for folder in set(re.findall(r'"(example(?:\.zarr)?)["/]', source)):
        shutil.copytree(request.getfixturevalue("example_data") / folder, tmp_path / folder)
    monkeypatch.chdir(tmp_path)
    matplotlib.use("Agg")
    flags, report = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE, []
    try:
        result = doctest.DocTestRunner(verbose=False, optionflags=flags).run(
            example, out=report.append
        )
    finally:
        pyplot.close("all")
    if result.failed:
        pytest.fail("".join(report), pytrace=False)


def test_the_constants_are_in_the_reference_too():
    """Sphinx finds functions and classes by itself, but not these."""
    modules = [one for one in map(rqagpu.__getattr__, rqagpu.__all__) if inspect.ismodule(one)]
    constants = {x for one in modules for x in one.__all__ if not callable(getattr(one, x))}
    assert constants == set(re.findall(r"py:data:: (\w+)", PAGE.read_text(encoding="utf-8")))
