"""Commands that change records."""

import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import click

from zserver.cli import options
from zserver.cli.options import SettingsSource
from zserver.config import databases
from zserver.config.types import DateOrder
from zserver.wording import counted


def _encoding(_context: click.Context, _option: click.Parameter, name: str | None) -> str | None:
    from zserver.marc import charsets

    try:
        return name and charsets.named(name)
    except (LookupError, ValueError):
        examples = "marc-8, iso-5426, cp1251, koi8-r"
        raise click.BadParameter(f"{name} is no character set. Examples: {examples}") from None


encoding_option = click.option(
    "--encoding", callback=_encoding, help="The character set of what is not UTF-8, such as cp1251."
)


def _id_source(_context: click.Context, _option: click.Parameter, source: str | None) -> str | None:
    try:
        return None if source is None else databases.id_source(source)
    except ValueError as error:
        raise click.BadParameter(f"{error}, in quotes that keep the $ from the shell") from None


@click.command()
@click.argument("files", nargs=-1, required=True, metavar="FILE...")
@click.option("--replace-all", is_flag=True, help="Make the database equal to this export, all at once.")
@click.option(
    "--force", is_flag=True, help="With --replace-all, accept an export that is empty or much smaller."
)
@click.option("--dry-run", is_flag=True, help="Report what would happen, and write nothing.")
@encoding_option
@click.option(
    "--id", "id_source", callback=_id_source, metavar="TAG$CODE", help="Where ids are, if not in 001."
)
@click.option(
    "--date-order", type=click.Choice(["dmy", "mdy", "ymd"]), help="How to read a date such as 03/04/2027."
)
@click.option(
    "--rejects", type=click.Path(dir_okay=False, path_type=Path), help="Where what is set aside goes."
)
@options.database
@options.with_setup
def load(
    setup: SettingsSource,
    files: tuple[str, ...],
    encoding: str | None,
    id_source: str | None,
    date_order: DateOrder | None,
    rejects: Path | None,
    database: str,
    **switches: bool,
) -> None:
    """Load MARC records in any form, or inventory tables. FILE may be an archive, a folder, or - for stdin.

    A record with a known id replaces the old one.
    """
    from zserver.cli.progress import print_report, progress
    from zserver.ingest.decoding import DecodeOptions
    from zserver.ingest.loader import Loader, LoadOptions
    from zserver.ingest.sources.archives import STDIN, files_in
    from zserver.ingest.sources.rejects import Rejects

    how = LoadOptions(DecodeOptions(encoding, id_source, date_order), **switches)
    paths = [Path(file) for given in files for file in files_in(given)]
    if rejects and rejects.resolve() in (path.resolve() for path in paths):
        raise click.BadParameter("it is one of the files to load", param_hint="--rejects")
    size = sum(path.stat().st_size for path in paths) if STDIN not in files else None
    kept = None if how.dry_run else Rejects(rejects)
    with ExitStack() as stack:
        if how.dry_run and options.is_absent(setup.settings().store.url):
            setup.flags["store.url"] = f"{stack.enter_context(tempfile.TemporaryDirectory())}/trial.db"
        settings, store = setup.open()
        with store, progress("Loading", size or None, kept) as observer:
            report = Loader(store, settings, database, observer).load(files, how)
    status = print_report(report, kept)
    if how.dry_run:
        click.echo("That was a dry run: nothing was written")
    sys.exit(status)


def _by_id(name: str, summary: str) -> click.Command:
    @click.command(name, help=summary)
    @click.argument("ids", nargs=-1, required=True, metavar="ID...")
    @options.database
    @options.with_setup
    def command(setup: SettingsSource, ids: tuple[str, ...], database: str) -> None:
        from zserver.cli.progress import progress
        from zserver.ingest.loader import Loader

        wanted = list(dict.fromkeys(options.printable(one.strip()) for one in ids))
        settings, store = setup.open(create=False)
        with store, progress("Working", None) as observer:
            loader = Loader(store, settings, database, observer)
            hide = name == "suppress"
            report = loader.delete(wanted) if name == "delete" else loader.suppress(wanted, hide)
        done = sum(counts.added + counts.replaced + counts.deleted for counts in report.counts.values())
        click.echo(f"{counted(done, 'record')} {name.removesuffix('e')}ed")
        for remark, (_, examples) in report.remarks.items():
            click.echo(f"Note: {', '.join(examples)}: {remark}", err=True)
        if report.failures:
            raise report.failures[0]

    return command


COMMANDS: tuple[Any, ...] = (
    load,
    _by_id("delete", "Delete the records with these ids, with their holdings and items."),
    _by_id(
        "suppress", "Hide the records with these ids from every client. Loading them again does not undo it."
    ),
    _by_id("unsuppress", "Undo `zserver suppress`."),
)
