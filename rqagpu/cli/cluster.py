"""`rqagpu cluster`."""

from pathlib import Path
from typing import Any

import click

from rqagpu.cli import groups, options


@click.command("cluster")
@options.store
@click.option("--states", type=int, help="Find this many states.  [default: 4]")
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
    help="Find no new states, but use those that are saved in this store or another.",
)  # fmt: skip
@options.seed
@options.backend
def command(store: Path, **arguments: Any) -> None:
    """Find states that mean the same in every recording.

    One k-means groups all the epochs of STORE. The result replaces any earlier one.
    """
    from rqagpu.cohort import cluster
    from rqagpu.cohort.stores import CLUSTER_RESULT

    groups.show_and_save(store, CLUSTER_RESULT, cluster(store, **arguments))
