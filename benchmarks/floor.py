"""A server that does no work: it decodes each request and encodes one fixed answer, with one small record.

It shows the most that tuning all else could gain.
"""

import asyncio
import multiprocessing
import socket
from collections.abc import Iterator
from contextlib import contextmanager

import uvloop

from tests.support.marc import titled
from zserver.config import Limits
from zserver.records import Syntax
from zserver.z3950 import codec
from zserver.z3950.framing import Framer

NAME = "No work"


class _Answering(asyncio.Protocol):
    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport, self._limits = transport, Limits()
        self._framer = Framer(self._limits)
        whole = {"oid": Syntax.USMARC.value, "payload": ("octets", titled("1", "Nothing"))}
        record = codec.encode("NamedRecord", {"record": ("whole", whole)})
        self._answers = {
            "init": {"accepted": True},
            "search": {"count": 1, "returned": 0, "next": 1, "succeeded": True},
            "present": {"returned": 1, "next": 0, "status": 0, "records": ("records", [record])},
        }

    def data_received(self, data: bytes) -> None:
        self._framer.buffer += data
        while apdu := self._framer.next():
            kind, request = codec.decode_apdu(apdu, self._limits)
            if answer := self._answers.get(service := kind.removesuffix("Request")):
                fields = request | answer if service == "init" else answer
                self._transport.write(codec.encode("APDU", (f"{service}Response", fields)))


async def _listen(listener: socket.socket) -> None:
    await (await asyncio.get_running_loop().create_server(_Answering, sock=listener)).serve_forever()


def _serve(listener: socket.socket) -> None:
    uvloop.run(_listen(listener))


@contextmanager
def serving() -> Iterator[str]:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        server = multiprocessing.get_context("spawn").Process(target=_serve, args=[listener], daemon=True)
        server.start()
        try:
            yield f"127.0.0.1:{listener.getsockname()[1]}/Default"
        finally:
            server.terminate()
            server.join()
