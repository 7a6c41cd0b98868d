"""`rqagpu reliability`."""

from pathlib import Path
from typing import Any

import click

from rqagpu.cli import cohort_options, options


@click.command("reliability")
@options.store
@cohort_options.other
@click.option(
    "--between", metavar="WHAT",
    help="Measure the agreement between visits, or between channels.  [default: visits]",
)  # fmt: skip
@click.option(
    "--by", metavar="NAME",
    help="Distinguish the two visits by this covariate.  [default: a participant's first two "
    "nights]",
)  # fmt: skip
@cohort_options.markers
@cohort_options.where
@click.option(
    "--channel", "channels", multiple=True, metavar="NAME",
    help="Use this channel of the store. Give the option twice to compare two channels.  [default: "
    "the first]",
)  # fmt: skip
@cohort_options.confidence
@cohort_options.name("reliability")
@cohort_options.table
def command(store: Path, name: str, **arguments: Any) -> None:
    """Measure how well markers agree between visits or channels.

    The visits are two nights of each participant in STORE, or STORE and a second store, OTHER. The
    result is saved in STORE.
    """
    from rqagpu.cohort import reliability

    cohort_options.show_and_save(store, name, reliability(store, **options.given(arguments)))
