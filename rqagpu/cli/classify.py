"""`rqagpu classify`."""

from pathlib import Path
from typing import Any

import click

from rqagpu.cli import cohort_options, options


@click.command("classify")
@options.store
@cohort_options.selection
@click.option(
    "--markers", multiple=True, metavar="NAMES", callback=lambda _, __, sets: sets or None,
    help="Try this set of markers. Repeat the option to compare several sets.  [default: "
    "state_markers, stage_markers]",
)  # fmt: skip
@click.option(
    "--min-markers", type=int, metavar="N",
    help="Try only subsets of at least this many markers.  [default: 3]",
)  # fmt: skip
@click.option(
    "--folds", type=int, metavar="N",
    help="Divide the participants into this many folds, in both the outer and the inner "
    "cross-validation.  [default: 5]",
)  # fmt: skip
@click.option(
    "--repeats", type=int, metavar="N",
    help="Repeat the cross-validation this many times.  [default: 3, or 1 if there are over 200 "
    "recordings]",
)  # fmt: skip
@click.option(
    "--permutations", type=int, metavar="N",
    help="Permute the group labels this many times to get the p-value.  [default: 200]",
)  # fmt: skip
@click.option(
    "--draws", type=int, metavar="N",
    help="Average the paper's best-subset accuracy over this many random draws of recordings.  "
    "[default: 5]",
)  # fmt: skip
@click.option(
    "--draw-size", type=int, metavar="N",
    help="Take this many recordings from each group in a draw.  [default: 20]",
)  # fmt: skip
@options.seed
@options.threads
@cohort_options.name("classify")
@cohort_options.table
def command(store: Path, by: str, name: str, **arguments: Any) -> None:
    """Classify two groups by their markers.

    Discriminant analysis tries every subset of the markers, and is tested by nested
    cross-validation.
    """
    from rqagpu.cohort import classify

    result = classify(store, by, progress=True, **options.given(arguments))
    cohort_options.show_and_save(store, name, result)
