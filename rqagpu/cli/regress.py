"""`rqagpu regress`."""

from pathlib import Path
from typing import Any

import click

from rqagpu.cli import cohort_options, options


@click.command("regress")
@options.store
@click.option(
    "--outcome", metavar="NAME", default="",
    help="Use this as the outcome: a covariate, or a condition such as 'score < 50'.",
)  # fmt: skip
@click.option(
    "--event", metavar="CONDITION",
    help="Fit Cox models, with the outcome as the follow-up time. Those who meet this condition, "
    "such as 'vital == 0', had the event, and the others are censored.",
)  # fmt: skip
@click.option(
    "--strata", multiple=True, metavar="NAMES",
    help="With --event, give each value of these covariates, such as the site, its own baseline "
    "hazard.",
)  # fmt: skip
@cohort_options.markers
@click.option(
    "--adjust", multiple=True, metavar="NAMES",
    help="Adjust for these covariates or markers, such as age_s1,gender.",
)  # fmt: skip
@cohort_options.where
@cohort_options.kinds
@cohort_options.channel
@cohort_options.correction
@cohort_options.confidence
@cohort_options.name("regress")
@cohort_options.table
def command(store: Path, name: str, **arguments: Any) -> None:
    """Test each marker's association with an outcome.

    It fits one model for each marker, adjusted for covariates. The model is logistic for a binary
    outcome, a Cox model for the time to an --event, and linear otherwise. Standard errors are
    clustered by participant.
    """
    from rqagpu.cohort import regress

    cohort_options.show_and_save(store, name, regress(store, **options.given(arguments)))
