"""`rqagpu view`."""

import gc
import signal
from functools import partial
from pathlib import Path
from urllib.parse import urlsplit

import click

from rqagpu.cli import options


@click.command("view")
@options.store
@click.option(
    "--marks", type=click.Path(dir_okay=False, path_type=Path),
    help="Keep your marks in this table.  [default: the store's own, or else NAME-marks.csv beside "
    "NAME.zarr]",
)  # fmt: skip
@click.option(
    "--port", type=click.IntRange(0, 65535), default=0, metavar="N",
    help="Listen on this port, as for an SSH tunnel.  [default: any that is free]",
)  # fmt: skip
@click.option("--no-browser", is_flag=True, help="Only print the address, and open no browser.")
def command(store: Path, marks: Path | None, port: int, no_browser: bool) -> None:
    """Look at the EEG behind a store's numbers, and mark what is bad.

    The viewer opens in your browser, and runs until you press Ctrl-C. It works offline, answers
    only on this machine and to the address that it prints, and never writes to the store.
    """
    # Collecting garbage among Bokeh's classes takes a fifth of the time to start, and finds none.
    gc.disable()
    from rqagpu.viewer.page import fill
    from rqagpu.viewer.server import serve
    from rqagpu.viewer.study import Study

    gc.freeze()
    gc.enable()
    study = Study(store, marks)

    def announce(address: str) -> None:
        used = urlsplit(address).port
        click.echo(
            f"The viewer is at {address}\n"
            "Keep that address to yourself, as it gives access to the EEG.\n"
            f"From another computer, first run: ssh -N -L {used}:127.0.0.1:{used} THIS-MACHINE\n"
            f"Marks are kept in {study.marks_path}. Press Ctrl-C to stop."
        )

    # A shell has its background jobs ignore Ctrl-C, and `kill` should tidy up as Ctrl-C does.
    for stop in (signal.SIGINT, signal.SIGTERM):
        signal.signal(stop, signal.default_int_handler)
    serve(partial(fill, study), port, announce, browser=not no_browser)
