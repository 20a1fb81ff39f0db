"""The command that runs the server."""

import signal
import socket
from typing import TYPE_CHECKING

import click

from zserver import signals
from zserver.cli import options
from zserver.cli.options import SettingsSource
from zserver.config import DEFAULT_DATABASE, container_variables, sources
from zserver.wording import counted

if TYPE_CHECKING:
    from zserver.server.listening import Sockets

_PORT = click.IntRange(0, 65535)


class _AddressOption(click.Option):
    def resolve_envvar_value(self, context: click.Context) -> str | None:
        # The image sets these short variable names, so a full name that its user sets must win.
        if self.name in ("host", "admin_port") and sources.is_in_environment(f"server.{self.name}"):
            return None
        if container_variables.is_link(str(self.envvar)):
            return None
        return super().resolve_envvar_value(context)


@click.command()
@click.option(
    "--host",
    cls=_AddressOption,
    envvar="ZSERVER_HOST",
    help="0.0.0.0 opens it to other machines.  [default: 127.0.0.1]",
)
@click.option(
    "--port", cls=_AddressOption, envvar="ZSERVER_PORT", type=_PORT, metavar="PORT", help="[default: 210]"
)
@click.option(
    "--workers",
    envvar="ZSERVER_WORKERS",
    type=click.IntRange(1, 256),
    metavar="N",
    help="Processes.  [default: 1]",
)
@click.option(
    "--admin-port",
    cls=_AddressOption,
    envvar="ZSERVER_ADMIN_PORT",
    type=_PORT,
    metavar="PORT",
    help="For /status, /health, /ready and /metrics.",
)
@click.option(
    "--sync-every",
    envvar="ZSERVER_SYNC_EVERY",
    type=click.FloatRange(0.01, 1e7),
    metavar="SECONDS",
    help="Also follow the feeds, with this pause between passes.",
)
@options.with_setup
def serve(setup: SettingsSource, **flags: object) -> None:
    """Answer Z39.50, SRU and web clients until stopped. SIGHUP reloads the settings."""
    from zserver.server import lifecycle

    setup.flags |= {f"server.{name}": value for name, value in flags.items()}
    settings, store = setup.open()

    def announce(sockets: "Sockets", sizes: dict[str, int]) -> None:
        host, port = sockets.plain[0].getsockname()[:2]
        held = ", ".join(f"{name} ({counted(size, 'record')})" for name, size in sizes.items())
        database = next(iter(sizes), DEFAULT_DATABASE)
        held = held or "no records yet; `zserver load FILE` or a sync adds some"
        lines = [f"Serving {store.name} on {host} port {port}: {held}"]
        lines += [f"TLS: ssl:{_address(one)}/{database}" for one in sockets.tls[:1]]
        lines += [f"Admin: http://{_address(one)}/ready" for one in sockets.admin[:1]]
        lines += [f"Web: http://{_address(sockets.plain[0])}/"] * settings.web.enabled
        click.echo("\n".join([*lines, f"Try: yaz-client {_address(sockets.plain[0])}/{database}"]))
        signals.unblock(signal.SIGHUP)  # a SIGHUP that came during startup now causes a reload

    with store:
        store.prepare_to_serve()
        lifecycle.run(store, settings, setup.settings, announce)


def reachable(host: str) -> str:
    """The address at which to reach a listener on this host: loopback for a wildcard."""
    return {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)


def _address(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    return f"[{reachable(host)}]:{port}" if ":" in host else f"{reachable(host)}:{port}"
