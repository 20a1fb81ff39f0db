"""Commands for administration: reindex, migrate, password, export, check and info."""

import sys

import click

from zserver.cli import options
from zserver.cli.options import SettingsSource
from zserver.config import passwords
from zserver.wording import counted


@click.command()
@options.database
@options.with_setup
def reindex(setup: SettingsSource, database: str) -> None:
    """Apply a change to the mapping or to what is hidden. Servers can stay up."""
    from zserver.cli.progress import progress
    from zserver.config import store_check
    from zserver.maintenance import reindex as reindexing

    settings, store = setup.open(create=False)
    with store, progress("Reindexing", None) as observer:
        with store.bulk_reading() as bulk_reader:
            unused = store_check.unused_tables(settings, [one.name for one in bulk_reader.databases()])
        # Settings that were forgotten or misspelt must not be read as "hide nothing".
        are_meant = settings.database_name(database) in settings.databases or bool(setup.file and not unused)
        counts = reindexing.reindex(store, settings, database, observer, may_reveal=are_meant)
    click.echo(f"{counted(counts.pop(reindexing.RECORDS, 0), 'record')} reindexed")
    for what, count in counts.items():
        click.echo(f"{counted(count, 'record')} {what}")


@click.command()
@options.with_setup
def migrate(setup: SettingsSource) -> None:
    """Create the store, or bring one from an older release up to date. If it is stopped, run it again."""
    from zserver.cli.progress import progress
    from zserver.maintenance import reindex as reindexing

    settings, store = setup.open(migrate=True)
    with store, progress("Migrating", None) as observer:
        reindexing.finish_migration(store, settings, observer)
    click.echo(f"{store.name} is up to date")


@click.command()
@options.with_setup
def password(setup: SettingsSource) -> None:
    """Read a password from standard input, and print its hash for a partner's password_hash."""
    if sys.stdin.isatty():
        typed = click.prompt("Password", hide_input=True, confirmation_prompt=True, err=True)
    else:
        try:
            typed = sys.stdin.buffer.readline().decode("utf-8-sig").rstrip("\r\n")
        except UnicodeDecodeError:
            raise click.ClickException("the password is not UTF-8") from None
    if not typed:
        raise click.ClickException("the password is empty")
    click.echo(passwords.hash_password(typed))


@click.command()
@click.argument("destination", default="-")
@options.database
@options.with_setup
def export(setup: SettingsSource, destination: str, database: str) -> None:
    """Write a database's records and inventory to a folder or a .zip file, from which `load` rebuilds it.

    With no DESTINATION, the zip file goes to standard output.
    """
    from zserver.cli.progress import progress
    from zserver.ingest.loader import resolved_name
    from zserver.maintenance import export as exporting

    if destination == "-" and sys.stdout.isatty():
        raise click.UsageError("name a folder or a .zip file to write to")
    settings, store = setup.open(create=False)
    with store, progress("Exporting", None) as observer:
        count = exporting.export(store, resolved_name(store, settings, database), destination, observer)
    click.echo(f"{counted(count, 'record')} exported", err=destination == "-")


@click.command()
@options.any_database
@options.with_setup
def check(setup: SettingsSource, database: str | None) -> None:
    """Verify the index against the records, and the settings against the store.

    Servers and loads can go on meanwhile.
    """
    from zserver.catalogue import Catalogue, Snapshot
    from zserver.cli.progress import progress
    from zserver.maintenance import check as checking

    settings, store = setup.open(create=False)
    with store, progress("Checking", None) as observer:
        Catalogue(store, settings, observer.warn).read(Snapshot.check_settings)
        name = database and settings.database_name(database)
        count, faults = checking.check(store, settings, name, observer)
    for fault in faults:
        click.echo(options.printable(fault))
    if faults:
        raise click.ClickException("the store is damaged. `zserver reindex` builds a database's index afresh")
    click.echo(f"{counted(count, 'record')} checked: the index agrees with them")


@click.command()
@options.any_database
@options.with_setup
def info(setup: SettingsSource, database: str | None) -> None:
    """Show what the store holds, and how fresh each feed is."""
    from zserver.maintenance import info

    settings, store = setup.open(create=False)
    with store:
        click.echo("\n".join(info.lines(store, settings, database and settings.database_name(database))))


COMMANDS = (reindex, migrate, password, export, check, info)
