"""The `zserver` command."""

from typing import Any

import click

from zserver import __version__
from zserver.cli import administer, load, search, serve, sync
from zserver.errors import Failure


class _Commands(click.Group):
    def invoke(self, context: click.Context) -> Any:
        try:
            return super().invoke(context)
        except Failure as failure:
            raise click.ClickException(str(failure)) from None


@click.group(
    cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110}
)
@click.version_option(__version__, prog_name="zserver")
def main() -> None:
    """A Z39.50 server over a catalogue of MARC records.

    Start with `zserver load FILE`, then `zserver serve --port 2100`.
    """


for _command in (*load.COMMANDS, serve.serve, search.search, sync.sync, *administer.COMMANDS):
    main.add_command(_command)
