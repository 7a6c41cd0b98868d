"""The arguments and options that commands share, each declared once."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

Decorator = Callable[[Any], Any]


def together(*decorators: Decorator) -> Decorator:
    """Several options as one, listed in this order."""

    def decorate(command: Any) -> Any:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


def output(description: str) -> Decorator:
    """`-o/--output`, as a Path."""
    kind = click.Path(path_type=Path)
    return click.option("-o", "--output", type=kind, required=True, help=description)


def overwrite(description: str = "Replace the output if it exists.") -> Decorator:
    """`--overwrite`: nothing is replaced without it."""
    return click.option("--overwrite", is_flag=True, help=description)


store = click.argument("store", type=click.Path(path_type=Path))
backend = click.option(
    "--backend", default="auto", show_default=True, metavar="NAME",
    help="cuda, cpu or numpy; auto takes the fastest that works.",
)  # fmt: skip
seed = click.option(
    "--seed", type=int, default=0, show_default=True, help="Fixes every random choice."
)
by = click.option(
    "--by", metavar="GROUPS", help="A covariate, or a threshold on one, such as 'mh_s1 < 50'."
)
everything = click.option(
    "--all", "everything", is_flag=True, help="List every warning and failure."
)
threads = click.option("--threads", type=int, help="Threads in each process.  [default: all cores]")


def _pairs(_: click.Context, __: click.Parameter, texts: tuple[str, ...]) -> dict[str, Any]:
    options: dict[str, dict[str, Any]] = {}
    for text in texts:
        name, equals, value = text.partition("=")
        analysis, dot, key = name.strip().partition(".")
        if not (equals and dot):
            raise click.BadParameter(f"write {text!r} as ANALYSIS.OPTION=VALUE: markers.states=5.")
        options.setdefault(analysis, {})[key] = _value(value)
    return options


def _value(text: str) -> Any:
    """A number, a truth value, None, a word, or a tuple of these if there is a comma."""
    if "," in text:
        return tuple(_value(part) for part in text.split(",") if part.strip())
    for convert in (int, float):
        try:
            return convert(text)
        except ValueError:
            continue
    return {"true": True, "false": False, "none": None}.get(text.strip().lower(), text.strip())


def _recurrence(flag: str, kind: Any, description: str, **extra: Any) -> Decorator:
    return click.option(flag, type=kind, help=description, **extra)


# What to run on what: `run` and `scan` take the same, so that a scan predicts the run.
request = together(
    click.argument("inputs", nargs=-1, required=True, metavar="INPUT..."),
    click.option("--cohort", metavar="NAME|FILE", help="shhs1, shhs2, sleep-edf, or a TOML file."),
    click.option(
        "--channel", "channels", multiple=True, metavar="LABEL",
        callback=lambda _, __, labels: list(labels) or None,
        help="A channel to analyse; repeat for more.  [default: the cohort's, or the EEG]",
    ),
    click.option("--covariates", metavar="FILE", help="A table to join on to the recordings."),
    click.option(
        "--covariate-column", "covariate_columns", multiple=True, metavar="NAME",
        help="A further column to join from a wide table; repeat for more.",
    ),
    click.option(
        "--missing-value", "missing_values", multiple=True, metavar="CODE",
        help="A code in the covariates that stands for no value, such as -9, or COLUMN=CODE for "
        "one column; repeat for more.",
    ),
    click.option(
        "--stage-codes", metavar="CODES",
        help="What bare numbers in hypnograms mean: nsrr, yasa, or 0=W,1=N1,...",
    ),
    click.option(
        "--epoch-seconds", type=float, metavar="N",
        help="The seconds that each stage lasts, in a list of stages without times.  [default: 30]",
    ),
    click.option("--hypnogram", metavar="FILE", help="The scoring file of a single recording."),
    click.option(
        "--analyses", metavar="NAMES",
        help="Names with commas between them, such as events and band_power; or all, which leaves "
        "out sweep and surrogates.  [default: a store's own, or "
        "recurrence,markers,sleep_statistics]",
    ),
    _recurrence("--dimension", int, "Samples in each vector.  [default: 5]"),
    _recurrence("--delay", int, "Samples between a vector's components.  [default: 5]"),
    _recurrence("--radius", float, "In the terms of --radius-mode.  [default: 0.15]"),
    _recurrence("--radius-mode", str, "largest, std, absolute or rate.  [default: largest]"),
    _recurrence("--norm", str, "euclidean, maximum or manhattan.  [default: euclidean]"),
    _recurrence("--min-line", int, "The shortest diagonal line.  [default: 20]"),
    _recurrence("--min-vertical", int, "The shortest vertical line.  [default: 2]"),
    _recurrence("--theiler", int, "Leave out pairs fewer samples apart.  [default: 1]"),
    _recurrence("--window", float, "Seconds in each window.  [default: 1]"),
    _recurrence("--step", float, "Seconds between windows.  [default: the window]"),
    _recurrence("--measures", str, "Further measures, such as LAM,ENTR, or all."),
    _recurrence("--band", float, "In Hz.  [default: 0.5 35]", nargs=2, metavar="LOW HIGH"),
    _recurrence("--notch", float, "Remove mains hum at this frequency: 50 or 60.", metavar="HZ"),
    click.option(
        "--set", "options", multiple=True, metavar="ANALYSIS.OPTION=VALUE", callback=_pairs,
        help="An option of any analysis, such as markers.states=5; repeat for more.",
    ),
)  # fmt: skip


def given(arguments: dict[str, Any]) -> dict[str, Any]:
    """The options that the user set, so that the defaults stay those of the Python function."""
    return {name: value for name, value in arguments.items() if value is not None}
