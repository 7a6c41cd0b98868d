"""What the cohort commands share."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from rqagpu.cli import options

if TYPE_CHECKING:
    import xarray as xr

other = click.argument("other", type=click.Path(path_type=Path), required=False)
where = click.option(
    "--where", multiple=True, metavar="CONDITION",
    help="Use only the recordings that meet it, such as 'clipped_share < 5'; repeat for more.",
)  # fmt: skip
channel = click.option(
    "--channel", metavar="NAME", help="The stored channel.  [default: the first]"
)
markers = click.option(
    "--markers", multiple=True, metavar="NAMES",
    help="Variables, names or patterns.  [default: sleep_depth, relative_arousal_index, "
    "state_markers, stage_markers]",
)  # fmt: skip
correction = click.option("--correction", help="bonferroni, holm or fdr.  [default: bonferroni]")
confidence = click.option("--confidence", type=float, help="Of the intervals.  [default: 0.95]")
kinds = options.together(
    click.option(
        "--categorical", multiple=True, metavar="NAMES",
        help="Covariates whose numbers stand for categories.  [default: those of single digits]",
    ),
    click.option(
        "--continuous", multiple=True, metavar="NAMES",
        help="Covariates of single digits that are quantities all the same.",
    ),
)  # fmt: skip
selection = options.together(
    options.by,
    where,
    click.option(
        "--match", metavar="NAMES",
        help="Pair the groups on these covariates, such as age_s1,gender,bmi_s1.",
    ),
    click.option(
        "--caliper", type=float, help="The most that a pair may differ, in standard deviations."
    ),
    kinds,
    channel,
)  # fmt: skip


def name(default: str) -> options.Decorator:
    """`--name`, checked before the work and not after it."""

    def check(_: click.Context, __: click.Parameter, text: str) -> str:
        if not (text.isascii() and text[:1].isalnum() and len(text) <= 80) or not all(
            letter.isalnum() or letter in "-_" for letter in text
        ):
            raise click.BadParameter("use up to 80 letters, digits, - and _.")
        return f"{default}-{text}"

    return click.option(
        "--name", metavar="WORD",
        callback=lambda *given: default if given[-1] is None else check(*given),
        help=f"Save the result as {default}-WORD, beside earlier ones, and not as {default}.",
    )  # fmt: skip


def show_and_save(store: Path, name: str, result: "xr.Dataset") -> None:
    """Print first, so that a store that cannot be written to does not cost the answer."""
    from rqagpu.cohort.description import as_text
    from rqagpu.store import save_result

    click.echo(as_text(result))
    save_result(store, name, result)
    click.echo(f"\nSaved in {store} as the result {name!r}.")
