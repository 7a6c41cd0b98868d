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
    help="Compute with cuda (a GPU), cpu or numpy. auto takes the fastest that works.",
)  # fmt: skip
seed = click.option(
    "--seed", type=int, default=0, show_default=True,
    help="Fix every random choice with this number, so that the result can be repeated.",
)  # fmt: skip
by = click.option(
    "--by", metavar="GROUPS",
    help="Form the groups by a covariate, or by a condition such as 'mh_s1 < 50'.",
)  # fmt: skip
everything = click.option(
    "--all", "everything", is_flag=True, help="List every warning and failure."
)
threads = click.option("--threads", type=int, help="Use this many threads.  [default: all cores]")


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
    click.option(
        "--cohort", metavar="NAME|FILE",
        help="Read the files as those of a known cohort, such as shhs1, mesa or sleep-edf, or as a "
        "TOML file of your own describes them.",
    ),
    click.option(
        "--channel", "channels", multiple=True, metavar="LABEL",
        callback=lambda _, __, labels: list(labels) or None,
        help="Analyse this channel. Repeat the option for more channels.  [default: the cohort's, "
        "or the EEG]",
    ),
    click.option(
        "--covariates", metavar="FILE",
        help="Take ages, outcomes and other covariates from this table.",
    ),
    click.option(
        "--covariate-column", "covariate_columns", multiple=True, metavar="NAME",
        help="Also take this column from the cohort's table, or from one with over 200 columns. "
        "Repeat the option for more.",
    ),
    click.option(
        "--missing-value", "missing_values", multiple=True, metavar="CODE",
        help="Read this code in the covariates, such as -9, as a missing value. Write COLUMN=CODE "
        "for one column only. Repeat the option for more.",
    ),
    click.option(
        "--stage-codes", metavar="CODES",
        help="Say which stages the numbers in a hypnogram stand for: nsrr, yasa, or a list such as "
        "0=W,1=N1,2=N2,3=N3,5=REM.",
    ),
    click.option(
        "--epoch-seconds", type=float, metavar="N",
        help="Say how many seconds an epoch lasts, in a hypnogram that has no times.  [default: "
        "30]",
    ),
    click.option(
        "--hypnogram", metavar="FILE",
        help="Take the stages of a single recording from this file.",
    ),
    click.option(
        "--analyses", metavar="NAMES",
        help="Run these analyses, with commas between them, such as markers,events,band_power. all "
        "runs every one but sweep and surrogates.  [default: a store's own, or "
        "recurrence,markers,sleep_statistics]",
    ),
    _recurrence(
        "--dimension", int,
        "Describe each moment by a vector of this many samples.  [default: 5]",
    ),
    _recurrence(
        "--delay", int,
        "Take a vector's samples this far apart, counted at 500 Hz.  [default: 5]",
    ),
    _recurrence(
        "--radius", float,
        "Count two vectors as recurrent if they are this close. --radius-mode gives the unit.  "
        "[default: 0.15]",
    ),
    _recurrence(
        "--radius-mode", str,
        "Take the radius as a share of the window's largest distance (largest), in its standard "
        "deviations (std), in microvolts (absolute), or as the share of pairs that are to recur "
        "(rate).  [default: largest]",
    ),
    _recurrence(
        "--norm", str,
        "Measure distances by this norm: euclidean, maximum or manhattan.  [default: euclidean]",
    ),
    _recurrence(
        "--min-line", int,
        "Count diagonal lines of at least this many points towards determinism.  [default: 20]",
    ),
    _recurrence(
        "--min-vertical", int,
        "Count vertical lines of at least this many points towards laminarity and trapping time.  "
        "[default: 2]",
    ),
    _recurrence(
        "--theiler", int,
        "Leave out pairs of vectors that are fewer than this many samples apart.  [default: 1]",
    ),
    _recurrence("--window", float, "Measure windows of this many seconds.  [default: 1]"),
    _recurrence(
        "--step", float,
        "Start a window every so many seconds.  [default: the window]",
    ),
    _recurrence(
        "--measures", str,
        "Also compute these measures, such as laminarity,entropy, or all of them with all.",
    ),
    _recurrence(
        "--band", float,
        "Keep the frequencies between these two, in Hz.  [default: 0.5 35]",
        nargs=2,
        metavar="LOW HIGH",
    ),
    _recurrence("--notch", float, "Remove mains hum at this frequency: 50 or 60.", metavar="HZ"),
    click.option(
        "--set", "options", multiple=True, metavar="ANALYSIS.OPTION=VALUE", callback=_pairs,
        help="Set an option of any analysis, such as markers.states=5. Repeat it for more options.",
    ),
)  # fmt: skip


def given(arguments: dict[str, Any]) -> dict[str, Any]:
    """The options that the user set, so that the defaults stay those of the Python function."""
    return {name: value for name, value in arguments.items() if value is not None}
