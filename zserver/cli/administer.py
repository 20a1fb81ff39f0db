"""Commands that look after a store."""

import sys

import click

from zserver.cli import options
from zserver.cli.options import Setup, counted
from zserver.config import passwords


@click.command()
@options.database
@options.with_setup
def reindex(setup: Setup, database: str) -> None:
    """Build a database's index afresh, after a change to the mapping. Servers can stay up."""
    from zserver.cli.progress import progress
    from zserver.ingest import reindex as reindexing

    settings, store = setup.open()
    with store, progress("Reindexing", None) as observer:
        count = reindexing.reindex(store, settings, database, observer)
    click.echo(f"{counted(count, 'record')} reindexed")


@click.command()
@options.with_setup
def migrate(setup: Setup) -> None:
    """Create the store, or bring one from an older release up to date."""
    _, store = setup.open(migrate=True)
    with store:
        click.echo(f"{store.name} is up to date")


@click.command()
@options.with_setup
def password(setup: Setup) -> None:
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


COMMANDS = (reindex, migrate, password)
