"""`rqagpu run`."""

from pathlib import Path
from typing import Any

import click

from rqagpu.cli import options as shared


class _Finished(Exception):
    """Leaves `run` before it imports xarray to open the store, which would take a second."""


@click.command("run")
@shared.output("The Zarr store to write, or to resume.")
@shared.request
@shared.backend
@click.option(
    "--workers", type=int,
    help="Processes to start; 0 works in this one.  [default: one a GPU, else one a core]",
)  # fmt: skip
@click.option("--threads", type=int, help="Threads for each recording.  [default: the spare cores]")
@click.option(
    "--scheduler", metavar="ADDRESS", help="Use an existing Dask cluster; or its scheduler file."
)
@click.option(
    "--shard", metavar="I/N",
    help="Analyse only share I of N, counted from 1, as one job of an array. Give each share a "
    "store of its own, and join them with `rqagpu merge`.",
)  # fmt: skip
@shared.overwrite("Start the store again.")
@click.option(
    "--replace", is_flag=True,
    help="Let an input take the place of a stored recording with its id, even if it is another "
    "file, or lacks the stages, a channel or the length that the stored one has.",
)  # fmt: skip
def command(output: Path, **arguments: Any) -> None:
    """Analyse recordings into a Zarr store.

    An INPUT is an EDF or BDF file, a folder, or a manifest. Give the same command again to resume:
    what is done is skipped, what failed is retried, and what is new or changed is taken in.
    On an existing store, whatever the command leaves out is as the store has it.
    """
    import rqagpu
    from rqagpu.runner.stopping import Stopped

    def finished(outcome: Any) -> None:
        click.echo("\n".join(outcome.summary))
        raise _Finished(outcome.failed)

    try:
        rqagpu.run(store=output, finished=finished, **shared.given(arguments))
    except _Finished as end:
        if end.args[0]:
            raise SystemExit(1) from None
    except Stopped as stopped:
        click.echo(stopped, err=True)
        raise SystemExit(128 + stopped.number) from None
