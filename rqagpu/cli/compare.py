"""`rqagpu compare`."""

from pathlib import Path
from typing import Any

import click

from rqagpu.cli import cohort_options, options


@click.command("compare")
@options.store
@cohort_options.other
@cohort_options.selection
@click.option("--paired", is_flag=True, help="Compare two nights of the same participants.")
@click.option(
    "--within", metavar="VARIABLE",
    help="Compare parts of the night with each other: wake_mean, stage_mean or sleep_depth. With "
    "two groups or nights, test whether they differ by more in one part than in another.",
)  # fmt: skip
@cohort_options.markers
@cohort_options.correction
@cohort_options.confidence
@cohort_options.name("compare")
@cohort_options.table
def command(store: Path, name: str, **arguments: Any) -> None:
    """Compare the markers of groups, or of two nights.

    It tests each marker for a difference between the groups that --by forms, or between STORE
    and a second store, OTHER. Three or more groups get an overall test and a test of each pair.
    The result is saved in STORE.
    """
    from rqagpu.cohort import compare

    cohort_options.show_and_save(store, name, compare(store, **options.given(arguments)))
