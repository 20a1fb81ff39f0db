"""Commands that change records."""

import sys

import click

from zserver.cli import options
from zserver.cli.options import Setup, counted


@click.command()
@click.argument("files", nargs=-1, required=True, metavar="FILE...")
@options.database
@options.with_setup
def load(setup: Setup, files: tuple[str, ...], database: str) -> None:
    """Load MARC records. One with a known 001 replaces the old one. - is standard input."""
    from zserver.cli.progress import progress
    from zserver.ingest import Loader
    from zserver.ingest.files import size_of

    sizes = [size_of(file) for file in files]
    settings, store = setup.open()
    with store, progress("Loading", None if None in sizes else sum(filter(None, sizes))) as observer:
        tally = Loader(store, settings, database, observer).load(files)
    unchanged = f" ({tally.unchanged:,} unchanged)" if tally.unchanged else ""
    deleted = f", {tally.deleted:,} deleted" if tally.deleted or tally.unknown else ""
    changes = f"{tally.added:,} added, {tally.replaced:,} replaced{unchanged}{deleted}"
    click.echo(f"{changes}, {tally.set_aside:,} set aside")
    for failure in tally.failures:
        click.echo(f"Error: {failure}", err=True)
    sys.exit(1 if tally.failures else options.SET_ASIDE if tally.set_aside else 0)


@click.command()
@click.argument("ids", nargs=-1, required=True, metavar="ID...")
@options.database
@options.with_setup
def delete(setup: Setup, ids: tuple[str, ...], database: str) -> None:
    """Delete the records with these 001s."""
    from zserver.cli.progress import progress
    from zserver.ingest import Loader

    settings, store = setup.open()
    with store, progress("Deleting", None) as observer:
        tally = Loader(store, settings, database, observer).delete(ids)
    click.echo(f"{counted(tally.deleted, 'record')} deleted")
    if tally.unknown:
        raise click.ClickException(f"database {database} has no record {', '.join(tally.unknown)}")
