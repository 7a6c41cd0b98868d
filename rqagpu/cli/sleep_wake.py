"""`rqagpu sleep-wake`."""

from pathlib import Path
from typing import Any

import click

from rqagpu.cli import groups, options


@click.command("sleep-wake")
@options.store
@click.option("--channel", metavar="NAME", help="The stored channel.  [default: each, apart]")
@click.option(
    "--energy",
    metavar="NAME",
    help="teager or curvature, for the fixed rule.  [default: the run's]",
)
@click.option("--threshold", type=float, help="Of the fixed rule.  [default: the run's]")
@click.option("--reject-artefacts", is_flag=True, help="Leave out the flagged epochs.")
@click.option("--folds", type=int, help="Groups of people to hold out in turn.  [default: 5]")
@click.option("--sigma", type=float, help="The width of the SVM's kernel.  [default: 1]")
@options.seed
@options.backend
def command(store: Path, **arguments: Any) -> None:
    """Test the sleep-wake calls against the scored stages.

    Compares a fixed ECF threshold, calibrated ones and a two-band SVM at each epoch length. STORE
    needs the analysis sleep_wake. The result replaces any earlier one.
    """
    from rqagpu.cohort import sleep_wake

    groups.show_and_save(store, "sleep_wake", sleep_wake(store, **options.given(arguments)))
