"""A running server, on sockets that are already open."""

import asyncio
import socket
import time
from collections.abc import Sequence
from typing import Self

from zserver.catalogue import Catalogue, Desk
from zserver.server import journal
from zserver.server.connection import Connection
from zserver.server.listening import BACKLOG
from zserver.z3950 import codec
from zserver.z3950.operation import Reason


class Server:
    """Serves inside `async with`. Leaving it finishes the requests under way and sends Close."""

    def __init__(self, catalogue: Catalogue, sockets: Sequence[socket.socket]) -> None:
        codec.types()
        self._desk = Desk(catalogue, journal.note)
        self._sockets = sockets
        self._connections: set[Connection] = set()

    async def __aenter__(self) -> Self:
        loop = asyncio.get_running_loop()
        self._listeners = [
            await loop.create_server(
                lambda: Connection(self._desk, self._connections), sock=one, backlog=BACKLOG
            )
            for one in self._sockets
        ]
        self._clock = loop.create_task(self._keep_time())
        return self

    async def __aexit__(self, *_: object) -> None:
        for listener in self._listeners:
            listener.close()
        grace = self._desk.settings.server.shutdown_time
        for connection in list(self._connections):
            connection.finish(Reason.SHUTDOWN, "the server is shutting down", grace)
        deadline = time.monotonic() + grace + 1
        while time.monotonic() < deadline and not all(one.is_done for one in self._connections):
            await asyncio.sleep(0.02)
        self._clock.cancel()
        for connection in list(self._connections):
            connection.abort()
        await asyncio.to_thread(self._desk.close)

    async def _keep_time(self) -> None:
        """One sweep serves all connections, so that a request need set no timer."""
        while True:
            settings = self._desk.settings
            await asyncio.sleep(min(1, settings.server.idle_timeout / 4, settings.limits.request_time / 4))
            now = time.monotonic()
            for connection in list(self._connections):
                connection.keep_time(now)
