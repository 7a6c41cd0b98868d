"""`rqagpu scan`."""

from dataclasses import replace
from inspect import signature
from typing import Any

import click

from rqagpu.cli import options as shared


@click.command("scan")
@shared.request
@shared.everything
def command(everything: bool, **request: Any) -> None:
    """Say what a run would do, without reading a signal.

    It takes the same inputs and options as `run`. From the headers and hypnograms, it tells what
    would run, what would fail and why, and how large the store would be.
    """
    from tqdm import tqdm

    from rqagpu.readers.recording_search import find_recordings
    from rqagpu.runner import marks, scan
    from rqagpu.runner.request import resolve

    finding = {
        name: request.pop(name) for name in signature(find_recordings).parameters if name in request
    }
    marked = marks.resolve(request.pop("marks"), request.pop("mark_labels"), None)
    parameters = resolve(request.pop("analyses"), request.pop("options"), shared.given(request))
    cohort = find_recordings(**finding)
    marked = marked.among({recording.id for recording in cohort.recordings})
    cohort = replace(marked.on(cohort), notes=(*cohort.notes, *marked.notes))
    pending = scan.forecasts(cohort, parameters)
    found = list(tqdm(pending, total=len(cohort.recordings), disable=None, delay=2, leave=False))
    click.echo("\n".join(scan.describe(cohort, parameters, found, everything=everything)))
    if any(item.reason for item in found):
        raise SystemExit(1)
