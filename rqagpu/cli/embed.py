"""`rqagpu embed`."""

from pathlib import Path
from typing import Any

import click

from rqagpu.cli import groups, options


@click.command("embed")
@options.store
@click.option("--channel", metavar="NAME", help="The stored channel.  [default: the first]")
@click.option("--reference", metavar="ID", help="Fit on this recording.  [default: on everyone]")
@click.option("--sample", type=int, help="The most epochs to fit on.  [default: 5000; --rank 178]")
@click.option(
    "--features", metavar="NAMES", help="With commas.  [default: the paper's; --rank all 17]"
)
@click.option("--neighbours", type=int, help="Of each point.  [default: 14; without the model 13]")
@click.option("--model/--no-model", default=None, help="Embed the model too.  [default: model]")
@click.option("--noise", type=float, help="The level of the model's noise.  [default: 1]")
@click.option(
    "--recipe", type=click.Choice(["stable", "paper"]),
    help="How an epoch gets its position: from the model signals with the most similar features, "
    "or as in the paper from its neighbours in the embedding.  [default: stable]",
)  # fmt: skip
@click.option(
    "--onto", type=click.Path(path_type=Path), metavar="STORE",
    help="Fit nothing, and project on to the embedding saved in this store or another.",
)  # fmt: skip
@click.option("--rank", is_flag=True, help="Rank subsets of the features, and embed nothing.")
@click.option("--size", type=int, help="Features in each subset of --rank.  [default: 6]")
@options.seed
@options.backend
def command(store: Path, rank: bool, backend: str, **arguments: Any) -> None:
    """Map every epoch on to a model of the cortex.

    Fits a locally linear embedding of EEG features and model signals, and projects all of STORE
    on to it. STORE needs the analysis features. The result replaces any earlier one.
    """
    from rqagpu.cohort import embed, rank_features

    arguments = options.given(arguments)
    useless = {"model", "noise", "onto", "recipe"} if rank else {"size"}
    if unused := sorted(arguments.keys() & useless):
        raise click.UsageError(f"--{unused[0]} has no use {'with' if rank else 'without'} --rank.")
    if rank:
        groups.show_and_save(store, "feature_ranking", rank_features(store, **arguments))
    else:
        groups.show_and_save(store, "embed", embed(store, backend=backend, **arguments))
