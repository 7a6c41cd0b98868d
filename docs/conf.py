"""The manual as a site: `sphinx-build -W docs build/manual`."""

import dataclasses
import re
from typing import Any

from sphinx.application import Sphinx

import rqagpu
from rqagpu.analyses import available
from rqagpu.runner.request import resolve
from rqagpu.store.schema import RECORD

project = "rqagpu"
release = rqagpu.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_click"]

# The theme brings its own styles and search, so the site loads nothing from elsewhere.
html_theme = "furo"
html_title = f"rqagpu {release}"
html_static_path = ["style.css"]
html_css_files = ["style.css"]
html_show_copyright = False
html_copy_source = False

myst_heading_anchors = 4
smartquotes = False  # They would turn the two hyphens of a flag into a dash.

nb_execution_mode = "force"
nb_execution_in_temp = True
nb_execution_raise_on_error = True
nb_execution_show_tb = True
nb_execution_timeout = 600
nb_merge_streams = True

default_role = "code"
autodoc_typehints = "none"
napoleon_custom_sections = ["Returns"]  # Ours are prose, with no line for the type.
napoleon_use_param = False
toc_object_entries_show_parents = "hide"


def _typed(value: object) -> str:
    """A default as it is written after `--set`."""
    if isinstance(value, tuple):
        return ", ".join(map(_typed, value))
    if isinstance(value, float):
        return f"`{value:g}`"
    return "" if value is None else f"`{str(value).lower()}`"


def _list_options(_: Sphinx, page: str, source: list[str]) -> None:
    """End options.md with every analysis and its options, from their declarations."""
    if page != "options":
        return
    for name, analysis in available().items():
        lines = ["", f"## `{name}`", "", f"This analysis gives {analysis.summary}."]
        if analysis.default:
            lines.append("It runs by default.")
        if analysis.needs:
            lines.append(f"The run then includes what it needs: {_typed(analysis.needs)}.")
        if fields := dataclasses.fields(analysis.options):
            lines += ["", "| Option | Default | Meaning |", "|---|---|---|"]
            lines += [
                f"| `{f.name}` | {_typed(f.default)} | {f.metadata['help']} |" for f in fields
            ]
        source[0] += "\n".join(lines) + "\n"


def _list_variables(_: Sphinx, page: str, source: list[str]) -> None:
    """End store.md with every variable, from its declaration."""
    if page != "store":
        return
    parameters = resolve(available(), None, {})
    tables = {"Every store": RECORD}
    for name in parameters:
        tables[f"`{name}`"] = available()[name].layout(parameters).variables
    for title, variables in tables.items():
        lines = ["", f"### {title}", ""]
        lines += ["| Variable | Dimensions | Units | Meaning |", "|---|---|---|---|"]
        for item in variables:
            flags = item.flag_values or item.flag_masks or {}
            units = ", ".join(f"{code} {word}" for code, word in flags.items()) or item.units
            if item.flag_masks:
                units = f"the sum of {units}"
            elif item.dtype == "string":
                units = ""
            lines.append(f"| `{item.name}` | {', '.join(item.dims)} | {units} | {item.long_name} |")
        source[0] += "\n".join(lines) + "\n"


def _escape(_: Sphinx, *event: Any) -> None:
    """Docstrings are written for `help`, so a bar is a bar, and a `name`s is a plural."""
    lines = event[-1]
    for row, line in enumerate(lines):
        if "`" not in line and not line.lstrip().startswith((">>>", "...")):
            line = line.replace("|", r"\|")
        lines[row] = re.sub(r"(`\w+`)(?=\w)", r"\1\\ ", line)


def setup(app: Sphinx) -> None:
    app.connect("autodoc-process-docstring", _escape)
    app.connect("source-read", _list_options)
    app.connect("source-read", _list_variables)
