"""`rqagpu simulate`."""

import shlex
from pathlib import Path
from typing import Any

import click

from rqagpu.cli import options
from rqagpu.cli.demo import IN_DEMO


@click.command("simulate")
@click.argument("folder", type=click.Path(path_type=Path))
@click.option(
    "--nights", metavar="N", default=4, show_default=True,
    help="Make this many participants, each with a night at every visit.",
)  # fmt: skip
@click.option(
    "--hours", metavar="NUMBER", default=8.0, show_default=True,
    help="Make each night this many hours long.",
)  # fmt: skip
@click.option(
    "--visits", metavar="N", default=1, show_default=True,
    help="Give 2 to add a second visit (shhs2) of the same participants.",
)  # fmt: skip
@click.option(
    "--effect", metavar="NUMBER", default=1.0, show_default=True,
    help="Scale the difference that is planted in the EEG of participants with mh_s1 < 50. Give 0 "
    "for no difference.",
)  # fmt: skip
@click.option(
    "--faults", metavar="KINDS", is_flag=False, flag_value="all",
    help="Plant these faults in every night: movement, dead, mains, or all.  [default: none]",
)  # fmt: skip
@options.seed
def command(folder: Path, **settings: Any) -> None:
    """Write a synthetic cohort in the layout of SHHS.

    It lets you try rqagpu without any recordings. An earlier synthetic cohort in FOLDER is
    replaced, but no other file is.
    """
    from tqdm import tqdm

    from rqagpu.synthetic import simulate

    total = settings["nights"] * settings["visits"]
    with tqdm(total=total, unit="night", disable=None, leave=False, delay=1) as bar:
        simulate(folder, progress=lambda path: bar.update(), **settings)
    nights = "night" if total == 1 else "nights"
    written = f"Wrote {total} synthetic {nights} of {settings['hours']:g} h to {folder}."
    if click.get_current_context().meta.get(IN_DEMO):
        click.echo(written)  # The demo prints its own next step, which is another.
        return
    click.echo(f"{written} Next:")
    for visit in range(1, settings["visits"] + 1):
        click.echo(
            f"  rqagpu run {shlex.quote(str(folder))} --cohort shhs{visit} -o synthetic{visit}.zarr"
        )
