"""`rqagpu report`."""

from pathlib import Path
from typing import Any

import click

from rqagpu.cli import cohort_options, options


@click.command("report")
@options.store
@options.output("Write the report to this HTML file.")
@click.option(
    "--recording", "recordings", multiple=True, metavar="ID",
    help="Show this night in detail. Repeat the option for more nights.",
)  # fmt: skip
@click.option(
    "--nights", type=int, metavar="N",
    help="Also show this many typical, outlying and flagged nights.  [default: 4, or 0 with "
    "--recording]",
)  # fmt: skip
@click.option(
    "--channel", metavar="NAME",
    help="Show only this channel.  [default: all in tables, and the first in figures]",
)  # fmt: skip
@cohort_options.where
@click.option(
    "--figures", type=click.Path(path_type=Path), metavar="FOLDER",
    help="Also save every figure in this folder for a journal, 89 and 180 mm wide.",
)  # fmt: skip
@click.option(
    "--figure-format", type=click.Choice(["pdf", "svg"]), default="pdf", show_default=True,
    help="Save those figures in this format.",
)  # fmt: skip
@options.overwrite("Replace the output even if it is not an earlier report.")
def command(store: Path, output: Path, **arguments: Any) -> None:
    """Write a report on a store, to read in a browser.

    The report is one HTML file, which works offline. Its first screen says what was studied, what
    needs attention and what was found. Below are the details, a few nights and the methods.
    """
    from rqagpu.report import write_report

    click.echo(f"Wrote the report to {write_report(store, output, **arguments).resolve()}")
    if arguments["figures"] is not None:
        click.echo(f"Saved its figures in {arguments['figures']}.")
