"""`rqagpu stages`."""

from pathlib import Path
from typing import Any

import click

from rqagpu.cli import groups, options


@click.command("stages")
@options.store
@groups.where
@groups.channel
@groups.name("stages")
def command(store: Path, name: str, **arguments: Any) -> None:
    """Compare the scored stages within each night.

    It gives the spread of the markers within a stage, tests between a night's stages, and how the
    epochs of each night's own states were scored.
    """
    from rqagpu.cohort import stages

    groups.show_and_save(store, name, stages(store, **arguments))
