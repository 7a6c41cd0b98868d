"""`rqagpu stages`."""

from pathlib import Path
from typing import Any

import click

from rqagpu.cli import cohort_options, options


@click.command("stages")
@options.store
@cohort_options.where
@cohort_options.channel
@cohort_options.name("stages")
@cohort_options.table
def command(store: Path, name: str, **arguments: Any) -> None:
    """Compare the scored stages within each night.

    It gives the mean and SD of the markers in each stage, tests between a night's stages, and the
    scored stages of the epochs in each recurrence state.
    """
    from rqagpu.cohort import stages

    cohort_options.show_and_save(store, name, stages(store, **arguments))
