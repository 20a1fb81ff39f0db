"""The command that runs the server."""

import socket
from typing import TYPE_CHECKING

import click

from zserver.cli import options
from zserver.cli.options import Setup, counted
from zserver.config import DEFAULT_DATABASE

if TYPE_CHECKING:
    from zserver.server.listening import Sockets

_PORT = click.IntRange(0, 65535)


@click.command()
@click.option(
    "--host", envvar="ZSERVER_HOST", help="0.0.0.0 opens it to other machines.  [default: 127.0.0.1]"
)
@click.option("--port", envvar="ZSERVER_PORT", type=_PORT, metavar="PORT", help="[default: 210]")
@click.option(
    "--workers",
    envvar="ZSERVER_WORKERS",
    type=click.IntRange(1, 256),
    metavar="N",
    help="Processes.  [default: 1]",
)
@click.option(
    "--admin-port",
    envvar="ZSERVER_ADMIN_PORT",
    type=_PORT,
    metavar="PORT",
    help="For /health, /ready and /metrics.",
)
@options.with_setup
def serve(setup: Setup, **flags: object) -> None:
    """Answer Z39.50, SRU and web clients until stopped. SIGHUP reloads the settings."""
    from zserver.server import running

    setup.flags |= {f"server.{name}": value for name, value in flags.items()}
    settings, store = setup.open()

    def announce(sockets: "Sockets", sizes: dict[str, int]) -> None:
        host, port = sockets.plain[0].getsockname()[:2]
        held = ", ".join(f"{name} ({counted(size, 'record')})" for name, size in sizes.items())
        database = next(iter(sizes), DEFAULT_DATABASE)
        lines = [
            f"Serving {store.name} on {host} port {port}: "
            f"{held or 'no records yet; `zserver load FILE` adds some'}"
        ]
        lines += [f"TLS: ssl:{_address(one)}/{database}" for one in sockets.tls[:1]]
        lines += [f"Admin: http://{_address(one)}/ready" for one in sockets.admin[:1]]
        lines += [f"Web: http://{_address(sockets.plain[0])}/"] * settings.web.enabled
        click.echo("\n".join([*lines, f"Try: yaz-client {_address(sockets.plain[0])}/{database}"]))

    with store:
        store.prepare_to_serve()
        running.run(store, settings, setup.settings, announce)


def _address(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    reachable = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"[{reachable}]:{port}" if ":" in reachable else f"{reachable}:{port}"
