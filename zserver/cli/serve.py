"""The command that runs the server."""

import asyncio
import logging
import signal

import click

from zserver.cli import options
from zserver.cli.options import Setup, counted


@click.command()
@click.option(
    "--host", envvar="ZSERVER_HOST", help="0.0.0.0 opens it to other machines.  [default: 127.0.0.1]"
)
@click.option("--port", envvar="ZSERVER_PORT", type=click.IntRange(0, 65535), help="[default: 210]")
@options.with_setup
def serve(setup: Setup, host: str | None, port: int | None) -> None:
    """Answer Z39.50 clients until stopped."""
    import uvloop

    from zserver.catalogue import Catalogue
    from zserver.server import Server
    from zserver.server.listening import listen

    setup.flags |= {"server.host": host, "server.port": port}
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(levelname)s %(message)s")
    settings, store = setup.open()
    with store:
        catalogue = Catalogue(store, settings)
        with catalogue.visit() as visit:
            sizes = {name: visit.size(name) for name in visit.names()}
        sockets = listen(settings.server.host, settings.server.port)
        server = Server(catalogue, sockets)

        async def run() -> None:
            stop = asyncio.Event()
            for number in (signal.SIGINT, signal.SIGTERM):
                asyncio.get_running_loop().add_signal_handler(number, stop.set)
            async with server:
                _announce(store.name, sizes, *sockets[0].getsockname()[:2])
                await stop.wait()

        uvloop.run(run())


def _announce(store: str, sizes: dict[str, int], host: str, port: int) -> None:
    held = ", ".join(f"{name} ({counted(size, 'record')})" for name, size in sizes.items())
    reachable = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    address = f"[{reachable}]:{port}" if ":" in reachable else f"{reachable}:{port}"
    click.echo(
        f"Serving {store} on {host} port {port}: {held or 'no records yet; `zserver load FILE` adds some'}"
    )
    click.echo(f"Try: yaz-client {address}/{next(iter(sizes), 'Default')}")
