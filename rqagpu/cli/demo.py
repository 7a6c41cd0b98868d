"""`rqagpu demo`."""

import io
import os
import shlex
import sys
import textwrap
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, redirect_stderr, redirect_stdout
from pathlib import Path

import click

from rqagpu.checks import local_path
from rqagpu.errors import InputError

# A key of the `meta` that click shares among the steps.
IN_DEMO = "rqagpu.demo"
_NOTICE = "README.txt"
_MARK = "Made by `rqagpu demo`. All data here is synthetic."
# What a file manager leaves in a folder that was only looked at.
_LITTER = {".DS_Store", "Thumbs.db", "desktop.ini"}
_GROUPS = ["--by", "mh_s1 < 50"]
_MARKERS = ["--markers", "sleep_depth,stage_markers"]
# The saved results whose findings are printed, whatever they turn out to be.
_SHOWN = ("compare", "regress", "regress-spectrum")
_COLUMNS = 79


def _paths(folder: Path) -> list[str]:
    """Those of the cohort, the store and the report."""
    # A name that begins with a dash would be taken for an option.
    prefix = f".{os.sep}" if str(folder).startswith("-") else ""
    return [f"{prefix}{folder / name}" for name in ("cohort", "demo.zarr", "report.html")]


def steps(folder: Path) -> list[tuple[str, list[str]]]:
    """What the demo does, each with the command that does it."""
    cohort, store, page = _paths(folder)
    return [
        (
            "Simulate 16 short nights",
            ["simulate", cohort, "--nights", "16", "--hours", "1.5"],
        ),
        (
            "Measure %R, %D and all other markers (the longest step)",
            # In one process, since each worker would compile for itself.
            ["run", cohort, "--cohort", "shhs1", "--analyses", "all", "--workers", "0",
             "-o", store],
        ),
        ("Describe the two groups, as in a paper's Table 1", ["describe", store, *_GROUPS]),
        (
            "Compare the sleep stages (Carrubba 2012, Frilot 2018)",
            ["stages", store],
        ),
        ("Find the states that the cohort shares (Frilot 2018)", ["cluster", store]),
        (
            "Classify the groups, with cross-validation (Frilot 2018)",
            ["classify", store, *_GROUPS, "--repeats", "1", "--permutations", "39"],
        ),
        (
            "Compare the groups' markers (Wang 2013)",
            ["compare", store, *_GROUPS, *_MARKERS],
        ),
        (
            "Compare NREM with REM in matched pairs (Wang 2013)",
            ["compare", store, *_GROUPS, "--match", "age_s1", "--within", "sleep_depth",
             "--name", "parts"],
        ),
        (
            "Relate the markers to the score, adjusted for age and sex",
            ["regress", store, "--outcome", "mh_s1", "--adjust", "age_s1,gender", *_MARKERS],
        ),
        (
            "Test what %R in N2 adds to delta power and sleep time",
            ["regress", store, "--outcome", "mh_s1", "--markers", "stage_mean.N2.r",
             "--adjust", "band_power.N2.delta,total_sleep_time", "--name", "spectrum"],
        ),
        (
            "Measure how well the two channels agree",
            ["reliability", store, "--between", "channels", *_MARKERS],
        ),
        (
            "Tell sleep from wake by Poincaré plots (Brignol 2012)",
            ["sleep-wake", store, "--channel", "C4-A1"],
        ),
        ("Map each epoch on to a model of the cortex (Lopour 2011)", ["embed", store]),
        ("Write the report", ["report", store, "--nights", "1", "-o", page]),
    ]  # fmt: skip


@click.command("demo")
@click.argument("folder", type=click.Path(path_type=Path), default="rqagpu-demo", metavar="[DIR]")
@click.option("-v", "--verbose", is_flag=True, help="Print each step's command and all its output.")
@click.pass_context
def command(context: click.Context, folder: Path, verbose: bool) -> None:
    """Try everything on a small synthetic cohort.

    It simulates the nights, analyses them and writes the report. Each step is an ordinary command,
    which --verbose shows. Everything goes into the folder DIR (rqagpu-demo by default), which must
    be new, empty, or that of an earlier demo.
    """
    from rqagpu.cli import main

    folder = local_path(folder)
    _claim(folder)
    context.meta[IN_DEMO] = True
    _say(
        "This demo studies a synthetic cohort. Participants with a low mental health score "
        "(mh_s1 < 50) are given more fast EEG activity, for the analyses to find."
    )
    click.echo()
    todo = steps(folder)
    for number, (purpose, (name, *arguments)) in enumerate(todo, 1):
        counter = click.style(f"{number:>2}/{len(todo)}", dim=True)
        click.echo(f"{counter}  {click.style(name.ljust(12), bold=True)} {purpose}")
        step = main.get_command(context, name)
        assert step is not None
        with nullcontext() if verbose else _shown_on_failure():
            click.secho(f"$ {shlex.join(['rqagpu', name, *arguments])}", bold=True)
            with step.make_context(name, arguments, parent=context.parent) as own:
                step.invoke(own)
        if verbose:
            click.echo()
    _, store, page = _paths(folder)
    _print_findings(store)
    click.secho("\nOpen the report in your browser:", bold=True)
    click.echo(f"  {Path(page).resolve().as_uri()}")
    click.secho("Look at the EEG in the viewer:", bold=True)
    click.echo(f"  {shlex.join([*_program(), 'view', store])}")


@contextmanager
def _shown_on_failure() -> Iterator[None]:
    output = io.StringIO()
    try:
        with redirect_stdout(output), redirect_stderr(output):
            yield
    except BaseException:
        click.echo(output.getvalue(), err=True, nl=False)
        raise


def _say(words: str, indent: int = 0) -> None:
    click.echo(textwrap.indent(textwrap.fill(words, _COLUMNS - indent), " " * indent))


def _print_findings(store: str) -> None:
    from rqagpu.cohort.stores import finished
    from rqagpu.report import findings
    from rqagpu.store import load_result, open_store

    nights = open_store(store, dask=False).isel(channel=0)
    found = [findings.of_markers(nights, finished(nights))]
    channel = nights["channel"].item()
    found += [findings.of_result(load_result(store, name), channel) for name in _SHOWN]
    click.secho("\nSome findings, in synthetic data:", bold=True)
    for subject, answer in filter(None, found):
        _say(subject, 2)
        _say(answer, 6)


def _program() -> list[str]:
    """How to start this rqagpu again. By its path, as its environment may not be activated."""
    script = Path(sys.argv[0])
    if script.stem != "rqagpu":
        return [_nearby(Path(sys.executable)), "-m", "rqagpu"]
    return [_nearby(script.absolute())]


def _nearby(program: Path) -> str:
    """A shorter path, if the program is in a folder below the current one."""
    if Path.cwd() in program.parent.parents:
        return str(program.relative_to(Path.cwd()))
    return str(program)


def _claim(folder: Path) -> None:
    """Mark the folder as the demo's, unless it is someone else's."""
    notice = folder / _NOTICE
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file; give a new or empty folder for the demo.")
    if notice.is_file() and notice.read_bytes().startswith(_MARK.encode()):
        return
    if folder.exists() and any(item.name not in _LITTER for item in folder.iterdir()):
        raise InputError(
            f"{folder} holds files that the demo did not write, and is left as it is; give a new "
            "or empty folder."
        )
    folder.mkdir(parents=True, exist_ok=True)
    notice.write_text(f"{_MARK}\nOpen report.html in a browser.\n", encoding="utf-8")
