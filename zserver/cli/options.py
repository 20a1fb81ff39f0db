"""The options that commands share. Commands import the rest of zserver late, so that --help is quick."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from zserver.cli.streams import printable as printable
from zserver.config import DEFAULT_DATABASE, Settings, is_url, load_settings
from zserver.errors import Failure

if TYPE_CHECKING:
    from zserver.store import Store

SET_ASIDE = 3  # the exit status

database = click.option(
    "--database", envvar="ZSERVER_DATABASE", default=DEFAULT_DATABASE, show_default=True, metavar="NAME"
)


any_database = click.option("--database", envvar="ZSERVER_DATABASE", metavar="NAME", help="[default: all]")


@dataclass
class SettingsSource:
    """Where a command's settings come from."""

    file: Path | None
    flags: dict[str, object]

    def settings(self) -> Settings:
        return load_settings(self.file, self.flags)

    def open(self, *, create: bool = True, migrate: bool = False) -> tuple[Settings, "Store"]:
        from zserver.store import Store

        settings = self.settings()
        url = settings.store.url
        if not create and is_absent(url):
            raise Failure(f"there is no store {url}: name one with --store, or load some records")
        return settings, Store(url, migrate=migrate)


def is_absent(location: str) -> bool:
    return not is_url(location) and not Path(location).expanduser().exists()


def with_setup(command: Callable[..., None]) -> Callable[..., None]:
    """Adds --config and --store. The command gets a SettingsSource as its first argument."""

    @click.option(
        "--config", envvar="ZSERVER_CONFIG", type=click.Path(path_type=Path), help="A settings file."
    )
    @click.option(
        "--store",
        envvar="ZSERVER_STORE",
        metavar="PATH_OR_URL",
        help="A file or postgresql:// URL.  [default: zserver.db]",
    )
    @wraps(command)
    def wrapped(config: Path | None, store: str | None, **arguments: Any) -> None:
        command(SettingsSource(config, {"store.url": store}), **arguments)

    return wrapped
