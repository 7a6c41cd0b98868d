"""`rqagpu upgrade`."""

from pathlib import Path

import click

from rqagpu.cli import options


@click.command("upgrade")
@options.store
def command(store: Path) -> None:
    """Add checksums to a store that an older version wrote.

    With checksums, damage to the store is noticed. No value changes. If the upgrade is stopped, the
    store still works, and the same command finishes it.
    """
    from rqagpu.store import upgrade
    from rqagpu.store.root import FORMAT

    changed = upgrade(store)
    click.echo(f"{store} {'now has' if changed else 'already has'} store format {FORMAT}.")
