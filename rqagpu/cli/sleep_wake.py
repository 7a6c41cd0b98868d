"""`rqagpu sleep-wake`."""

from pathlib import Path
from typing import Any

import click

from rqagpu.cli import cohort_options, options


@click.command("sleep-wake")
@options.store
@click.option(
    "--channel", metavar="NAME",
    help="Use only this channel of the store.  [default: each channel separately]",
)  # fmt: skip
@click.option(
    "--energy",
    metavar="NAME",
    help="Apply the fixed threshold to this kind of energy: teager or curvature.  [default: the "
    "one that the run used]",
)
@click.option(
    "--threshold", type=float, metavar="NUMBER",
    help="Set the fixed threshold, at or above which an epoch is classified as wake.  [default: "
    "the one that the run used]",
)  # fmt: skip
@click.option(
    "--reject-artefacts", is_flag=True,
    help="Exclude the epochs whose energy is far above what is usual in that night.",
)  # fmt: skip
@click.option(
    "--folds", type=int, metavar="N",
    help="Divide the participants into this many folds, and test on each in turn.  [default: 5]",
)  # fmt: skip
@click.option(
    "--sigma", type=float, metavar="NUMBER",
    help="Give the support-vector machine a Gaussian kernel of this width.  [default: 1]",
)  # fmt: skip
@options.seed
@options.backend
@cohort_options.table
def command(store: Path, **arguments: Any) -> None:
    """Test sleep-wake classifiers against the scored stages.

    At each epoch length, it compares a fixed threshold, calibrated thresholds and a support-vector
    machine on two band powers. The run must have included --analyses sleep_wake. The result
    replaces any earlier one.
    """
    from rqagpu.cohort import sleep_wake

    cohort_options.show_and_save(store, "sleep_wake", sleep_wake(store, **options.given(arguments)))
