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
    help="Compute on an NVIDIA graphics card (cuda), on the processor (cpu), with the slow "
    "reference code (numpy), or with the fastest of these that works here (auto).",
)  # fmt: skip
seed = click.option(
    "--seed", type=int, metavar="N", default=0, show_default=True,
    help="Fix every random choice with this number, so that the result can be repeated.",
)  # fmt: skip
by = click.option(
    "--by", metavar="GROUPS",
    help="Form the groups by a covariate, or by a condition such as 'score < 50'.",
)  # fmt: skip
everything = click.option(
    "--all", "everything", is_flag=True,
    help="List every warning and failure, however many there are.",
)  # fmt: skip
threads = click.option(
    "--threads", type=int, metavar="N",
    help="Work in this many threads at once.  [default: one for each core]",
)  # fmt: skip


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
    extra.setdefault("metavar", "N" if kind is int else "NUMBER")
    return click.option(flag, type=kind, help=description, **extra)


# What to run on what: `run` and `scan` take the same, so that a scan predicts the run.
request = together(
    click.argument("inputs", nargs=-1, required=True, metavar="INPUT..."),
    click.option(
        "--cohort", metavar="NAME|FILE",
        help="Say which study the files come from, such as shhs1, mesa or sleep-edf, so that their "
        "channels, hypnograms and covariates are found. For another study, give a cohort "
        "definition of your own.",
    ),
    click.option(
        "--channel", "channels", multiple=True, metavar="LABEL",
        callback=lambda _, __, labels: list(labels) or None,
        help="Analyse the channel with this label, or a difference such as C3-M2. For several, "
        "give a list such as C3,C4, a pattern such as 'EEG F*', or all for every EEG channel.  "
        "[default: the cohort's channels, or else the EEG channels if a file has at most 8]",
    ),
    click.option(
        "--covariates", metavar="FILE",
        help="Take ages, outcomes and other covariates from this table.",
    ),
    click.option(
        "--covariate-column", "covariate_columns", multiple=True, metavar="NAME",
        help="Also take this column as a covariate. You need this for a cohort's own table and for "
        "one with over 200 columns, which are not taken whole. Repeat the option for more columns.",
    ),
    click.option(
        "--covariate-key", metavar="COLUMN",
        help="Match the rows of --covariates to the recordings by this column, given by its name "
        "or its number.  [default: id, or else a column such as subject, or else the first]",
    ),
    click.option(
        "--missing-value", "missing_values", multiple=True, metavar="CODE",
        help="Read this code in the covariates, such as -9, as a missing value. Write COLUMN=CODE "
        "for one column only. Repeat the option for more codes.",
    ),
    click.option(
        "--auto-stages/--no-auto-stages", default=None,
        help="Let YASA stage the nights that have no hypnogram. A scorer's stages are never "
        "replaced.  [default: as the store has it, or else not]",
    ),
    click.option(
        "--stage-codes", metavar="CODES",
        help="Say which stages the numbers in a hypnogram stand for: nsrr, yasa, or a list such as "
        "0=W,1=N1,2=N2,3=N3,5=REM.",
    ),
    click.option(
        "--epoch-seconds", type=float, metavar="SECONDS",
        help="Say how many seconds an epoch lasts, in a hypnogram that has no times.  [default: "
        "30]",
    ),
    click.option(
        "--hypnogram", metavar="FILE",
        help="Take the stages of a single recording from this file, or those of every recording if "
        "--hypnogram-rows says which rows are whose.",
    ),
    click.option(
        "--hypnogram-rows", multiple=True, metavar="COLUMN=VALUE",
        help="In a scoring table of several scorers, runs or recordings, read only the rows with "
        "this value, as in scorer=human. {id} stands for the recording's id, and sheet=NAME "
        "chooses a sheet of a workbook. Repeat the option for more columns.",
    ),
    click.option(
        "--sheet", metavar="NAME",
        help="Read this sheet, in a workbook of covariates or a manifest that has several tables.",
    ),
    click.option(
        "--marks", metavar="FILE",
        help="Exclude the stretches and the whole nights that this table marks as bad. Its columns "
        "are recording, start, duration, channel and reason.",
    ),
    click.option(
        "--mark-label", "mark_labels", multiple=True, metavar="LABEL",
        help="Count the annotations with this label as marks, such as artifact. Repeat the option "
        "for more labels, or give none for no annotation.  [default: those that begin with BAD]",
    ),
    click.option(
        "--analyses", metavar="NAMES",
        help="Run these analyses, with commas between them, such as markers,events,band_power. The "
        "word all stands for every analysis except sweep and surrogates.  [default: those that the "
        "store has, or else recurrence,markers,sleep_statistics]",
    ),
    _recurrence(
        "--dimension", int,
        "Describe each moment by a vector of this many samples.  [default: 5]",
    ),
    _recurrence(
        "--delay", int,
        "Space the samples of a vector this many samples apart. The signal is first resampled to "
        "500 Hz, so 5 samples are 10 ms.  [default: 5]",
    ),
    _recurrence(
        "--radius", float,
        "Count two vectors as recurrent if they are this close. --radius-mode gives the unit.  "
        "[default: 0.15]",
    ),
    _recurrence(
        "--radius-mode", str,
        "Take the radius as a share of the window's largest distance (largest), in its standard "
        "deviations (std), in microvolts (absolute), as the share of pairs that are to recur "
        "(rate), or as the number of each vector's neighbours (neighbours).  [default: largest]",
        metavar="NAME",
    ),
    _recurrence(
        "--norm", str,
        "Measure the distance between two vectors by this formula: euclidean, maximum or "
        "manhattan.  [default: euclidean]",
        metavar="NAME",
    ),
    _recurrence(
        "--min-line", int,
        "Count diagonal lines of at least this many points towards %D.  [default: 20]",
    ),
    _recurrence(
        "--min-vertical", int,
        "Count vertical lines of at least this many points towards laminarity and trapping time.  "
        "[default: 2]",
    ),
    _recurrence(
        "--min-white", int,
        "Count white lines of at least this many points towards W and Wentr.  [default: 2]",
    ),
    _recurrence(
        "--theiler", int,
        "Exclude pairs of vectors that are fewer than this many samples apart (the Theiler "
        "window).  [default: 1]",
    ),
    _recurrence(
        "--window", float,
        "Compute %R and %D in windows of this many seconds.  [default: 1]",
        metavar="SECONDS",
    ),
    _recurrence(
        "--step", float,
        "Start a window every so many seconds.  [default: the length of a window]",
        metavar="SECONDS",
    ),
    _recurrence(
        "--measures", str,
        "Compute these measures besides %R and %D, such as laminarity,entropy. The word all stands "
        "for L, Lmax, DIV, ENTR, LAM, TT and Vmax. The others are W, Wmax, Wentr, Ventr, RATIO, "
        "TREND and transitivity.",
        metavar="NAMES",
    ),
    _recurrence(
        "--band", float,
        "Filter the signal to the frequencies from LOW to HIGH, in Hz.  [default: 0.5 35]",
        nargs=2,
        metavar="LOW HIGH",
    ),
    _recurrence("--notch", float, "Remove mains hum at this frequency: 50 or 60.", metavar="HZ"),
    click.option(
        "--set", "options", multiple=True, metavar="ANALYSIS.OPTION=VALUE", callback=_pairs,
        help="Set an option of any analysis, such as markers.states=5. The manual lists them under "
        "'Analyses and their options'. Repeat --set for more options.",
    ),
)  # fmt: skip


def given(arguments: dict[str, Any]) -> dict[str, Any]:
    """The options that the user set, so that the defaults stay those of the Python function."""
    return {name: value for name, value in arguments.items() if value is not None}
