"""What the cohort commands share."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from rqagpu.cli import options

if TYPE_CHECKING:
    import xarray as xr


other = click.argument("other", type=click.Path(path_type=Path), required=False)
where = click.option(
    "--where", multiple=True, metavar="CONDITION",
    help="Use only the recordings that meet this condition, such as 'clipped_share < 5'. Repeat "
    "the option for more conditions.",
)  # fmt: skip
channel = click.option(
    "--channel", metavar="NAME", help="Use this channel of the store.  [default: the first]"
)
markers = click.option(
    "--markers", multiple=True, metavar="NAMES",
    help="Use these markers, with commas between them. Give a whole name such as sleep_depth.REM, "
    "its start, or a pattern with a star.  [default: sleep_depth, relative_arousal_index, "
    "state_markers, stage_markers]",
)  # fmt: skip
correction = click.option(
    "--correction", metavar="NAME",
    help="Correct the p-values for the number of markers by this method: bonferroni, holm or fdr. "
    " [default: bonferroni]",
)  # fmt: skip
confidence = click.option(
    "--confidence", type=float, metavar="NUMBER",
    help="Give confidence intervals of this level.  [default: 0.95]",
)  # fmt: skip
kinds = options.together(
    click.option(
        "--categorical", multiple=True, metavar="NAMES",
        help="Treat these covariates as categorical.  [default: covariates that hold only single "
        "digits]",
    ),
    click.option(
        "--continuous", multiple=True, metavar="NAMES",
        help="Treat these covariates as continuous, even if they hold only single digits.",
    ),
)  # fmt: skip
selection = options.together(
    options.by,
    where,
    click.option(
        "--match", metavar="NAMES",
        help="Match participants across the groups on these covariates, such as "
        "age_s1,gender,bmi_s1.",
    ),
    click.option(
        "--caliper", type=float, metavar="NUMBER",
        help="With --match, let no pair differ by more than this many standard deviations in any "
        "of those covariates.",
    ),
    kinds,
    channel,
)  # fmt: skip


def name(default: str) -> options.Decorator:
    """`--name`, checked before the work and not after it."""

    def check(_: click.Context, __: click.Parameter, text: str) -> str:
        if not (text.isascii() and text[:1].isalnum() and len(text) <= 80) or not all(
            letter.isalnum() or letter in "-_" for letter in text
        ):
            raise click.BadParameter("use up to 80 letters, digits, - and _.")
        return f"{default}-{text}"

    return click.option(
        "--name", metavar="WORD",
        callback=lambda *given: default if given[-1] is None else check(*given),
        help=f"Save the result as {default}-WORD, so that it does not replace {default}.",
    )  # fmt: skip


def table(command: Callable[..., None]) -> Callable[..., None]:
    """`-o`, checked before the work. `show_and_save` writes the file."""

    @functools.wraps(command)
    def checked(output: Path | None, overwrite: bool, **arguments: Any) -> None:
        if output is not None:
            from rqagpu.checks import local_path
            from rqagpu.cohort.tables import check_output

            stores = [
                arguments[x] for x in ("store", "other", "onto", "centres") if arguments.get(x)
            ]
            check_output(local_path(output), stores, overwrite=overwrite)
        command(**arguments)

    return options.together(
        click.option(
            "-o", "--output", type=click.Path(path_type=Path), metavar="FILE",
            help="Also write the result as a table: its numbers to a .csv or .xlsx file, or a "
            "formatted table to a .docx or .tex file.",
        ),
        options.overwrite(),
    )(checked)  # fmt: skip


def show_and_save(store: Path, name: str, result: "xr.Dataset") -> None:
    """A store that cannot be written to costs neither the printed answer nor the table."""
    from rqagpu.cohort.tables import table
    from rqagpu.cohort.terminal import as_text
    from rqagpu.store import save_result

    click.echo(as_text(result))
    given = click.get_current_context().params
    try:
        save_result(store, name, result)
        click.echo(f"\nSaved in {store} as the result {name!r}.")
    finally:
        if given.get("output") is not None:
            table(result, given["output"], overwrite=given["overwrite"])
            click.echo(f"Wrote the table to {given['output']}.")
