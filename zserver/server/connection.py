"""One client's socket: it carries an association's bytes, and keeps its time limits."""

import asyncio
import time
from typing import cast

from zserver.catalogue import Desk
from zserver.z3950.association import Association
from zserver.z3950.operation import Reason

# After our last word we read on for this many seconds. Closing a socket with unread input resets it,
# and the client may then never see why it was sent away.
_LINGER = 2.0


class Connection(asyncio.Protocol):
    def __init__(self, desk: Desk, everyone: set["Connection"]) -> None:
        self._desk = desk
        self._everyone = everyone
        self._writable = asyncio.Event()
        self._writable.set()
        self._is_reading = True
        self._has_spoken = self._has_hung_up = False
        self._active = time.monotonic()
        # When each of these began, while it lasts.
        self._requesting: float | None = None
        self._stalled: float | None = None
        self._closing: float | None = None

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self._transport.set_write_buffer_limits(self._desk.settings.limits.unread_output)
        self.address: str = (transport.get_extra_info("peername") or ("unknown",))[0]
        self._association = Association(self, self._desk, self.address)
        self._everyone.add(self)

    def data_received(self, data: bytes) -> None:
        self._has_spoken = True
        self._active = time.monotonic()
        self._association.receive(data)
        self._requesting = (self._requesting or self._active) if self._association.is_mid_request else None

    def eof_received(self) -> bool:
        self._has_hung_up = True
        if self._closing or not self._association.is_busy:
            return False
        self._association.finish(Reason.FINISHED, "")  # it may have closed only its own half
        return True

    def connection_lost(self, error: Exception | None) -> None:
        self._everyone.discard(self)
        self._association.abandon()

    def pause_writing(self) -> None:
        self._stalled = time.monotonic()
        self._writable.clear()

    def resume_writing(self) -> None:
        self._stalled = None
        self._writable.set()

    # The association's channel

    def send(self, data: bytes) -> None:
        self._active, self._requesting = time.monotonic(), None
        if not (self._closing or self._transport.is_closing()):
            self._transport.write(data)

    async def drained(self) -> None:
        await self._writable.wait()

    def set_reading(self, wanted: bool) -> None:
        if wanted != self._is_reading and not (self._has_hung_up or self._transport.is_closing()):
            self._is_reading = wanted
            (self._transport.resume_reading if wanted else self._transport.pause_reading)()

    def close(self) -> None:
        self._closing = time.monotonic()
        if self._has_hung_up or not self._transport.can_write_eof():
            self._transport.close()
        elif not self._transport.is_closing():
            self.set_reading(True)
            self._transport.write_eof()

    # The server's part

    def keep_time(self, now: float) -> None:
        settings = self._desk.settings
        patience, idle = settings.limits.request_time, settings.server.idle_timeout
        if self._closing:
            if now - self._closing > (patience if self._transport.get_write_buffer_size() else _LINGER):
                self.abort()
        elif self._stalled and now - self._stalled > patience:
            self._association.finish(Reason.RESOURCES, "the client does not read its replies", grace=0)
        elif self._association.is_busy:
            self._active = now
            self._requesting = self._requesting and now
        elif self._association.is_mid_request and now - (self._requesting or self._active) > patience:
            self._association.finish(
                Reason.RESOURCES, f"a request must arrive within {patience:g} s", grace=0
            )
        elif now - self._active > idle:
            self.finish(Reason.IDLE, f"nothing was asked for {idle:g} s", grace=0)

    def finish(self, reason: Reason, message: str, grace: float) -> None:
        if self._has_spoken:
            self._association.finish(reason, message, grace)
        else:
            self._transport.close()

    @property
    def is_done(self) -> bool:
        return bool(self._closing) and not self._transport.get_write_buffer_size()

    def abort(self) -> None:
        self._transport.abort()
