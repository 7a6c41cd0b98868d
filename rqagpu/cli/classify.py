"""`rqagpu classify`."""

from pathlib import Path
from typing import Any

import click

from rqagpu.cli import groups, options


@click.command("classify")
@options.store
@groups.selection
@click.option(
    "--markers", multiple=True, metavar="NAMES", callback=lambda _, __, sets: sets or None,
    help="A set of markers; repeat for sets side by side.  [default: state_markers, stage_markers]",
)  # fmt: skip
@click.option("--min-markers", type=int, help="The smallest subset to try.  [default: 3]")
@click.option("--folds", type=int, help="Of the outer and inner cross-validation.  [default: 5]")
@click.option(
    "--repeats",
    type=int,
    help="How often to repeat the cross-validation.  [default: 3, or 1 over 200 recordings]",
)
@click.option("--permutations", type=int, help="Shuffles for the p-value.  [default: 200]")
@click.option("--draws", type=int, help="Draws for the best-subset figure.  [default: 5]")
@click.option("--draw-size", type=int, help="Recordings of each group in a draw.  [default: 20]")
@options.seed
@options.threads
@groups.name("classify")
def command(store: Path, by: str, name: str, **arguments: Any) -> None:
    """Tell two groups apart by their markers.

    Discriminant analysis tries every subset of the markers, and is judged on people whom it has
    not seen.
    """
    from rqagpu.cohort import classify

    result = classify(store, by, progress=True, **options.given(arguments))
    groups.show_and_save(store, name, result)
