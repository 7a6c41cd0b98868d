"""`rqagpu cluster`."""

from pathlib import Path
from typing import Any

import click

from rqagpu.cli import cohort_options, options


@click.command("cluster")
@options.store
@click.option("--states", type=int, metavar="N", help="Find this many states.  [default: 4]")
@click.option(
    "--channel", metavar="NAME",
    help="Use only this channel of the store.  [default: each channel separately]",
)  # fmt: skip
@click.option(
    "--standardise/--no-standardise", default=None,
    help="Scale %R, %D and their fragmentation to unit variance, so that they count equally.  "
    "[default: standardise]",
)  # fmt: skip
@click.option(
    "--centres", type=click.Path(path_type=Path), metavar="STORE",
    help="Use the states that are saved in the store that you name, and find no new ones.",
)  # fmt: skip
@options.seed
@options.backend
@cohort_options.table
def command(store: Path, **arguments: Any) -> None:
    """Find states that mean the same in every recording.

    It clusters the epochs of all recordings in STORE together, by k-means. The result replaces any
    earlier one.
    """
    from rqagpu.cohort import cluster
    from rqagpu.store.results import CLUSTER_RESULT

    cohort_options.show_and_save(store, CLUSTER_RESULT, cluster(store, **arguments))
