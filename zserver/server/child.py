"""A process of the server's own: it gets new settings through a pipe, and is replaced if it dies."""

import asyncio
import logging
import multiprocessing
import signal
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess

from zserver import processes
from zserver.config import Settings
from zserver.server import request_log
from zserver.server.connection import Shutdown

log = logging.getLogger(__name__)

_SHORTEST_LIFE = 2.0  # seconds from one start to the next, for a process that cannot stay up
_PARENTS_SIGNALS = (signal.SIGINT, signal.SIGHUP)  # a terminal sends these to us all

# Runs in the child, with the signals still blocked. The pipe ends when the parent stops or is killed.
Work = Callable[[Settings, Connection], None]


class Child:
    def __init__(
        self,
        name: str,
        work: Work,
        settings: Settings,
        on_end: Callable[[], bool] = lambda: True,
        longest_pause: float = _SHORTEST_LIFE,
    ) -> None:
        """`on_end` says whether to replace it. The pause doubles each time, up to `longest_pause`."""
        self._name = name
        self._work = work
        self._settings = settings
        self._on_end = on_end
        self._pause, self._longest_pause = _SHORTEST_LIFE, longest_pause
        self._running: tuple[BaseProcess, Connection] | None = None
        self._deadline: float | None = None  # set once it has been asked to stop

    @property
    def is_running(self) -> bool:
        return self._running is not None

    @property
    def is_stopping(self) -> bool:
        return self._deadline is not None

    def start(self) -> None:
        if self.is_stopping:
            return
        received, pipe = multiprocessing.Pipe(duplex=False)
        with received:
            process = processes.spawn(_run, self._work, self._settings, received)
        self._running = process, pipe
        asyncio.get_running_loop().add_reader(process.sentinel, self._ended, process, pipe, time.monotonic())

    def reload(self, settings: Settings) -> None:
        self._settings = settings
        if self._running:
            with suppress(OSError):  # its replacement will start with them
                self._running[1].send(settings)

    def ask_to_stop(self) -> None:
        if self.is_stopping:
            return
        self._deadline = time.monotonic() + Shutdown.within(self._settings.server.shutdown_time).workers
        if self._running:
            process, pipe = self._running
            process.terminate()  # one that is still starting does not read its pipe
            pipe.close()

    async def stop(self) -> None:
        """Wait for it to end, and kill it if it outlasts the time for stopping."""
        self.ask_to_stop()
        while self._running and self._deadline and time.monotonic() < self._deadline:
            await asyncio.sleep(0.02)
        if self._running:
            self._running[0].kill()

    def _ended(self, process: BaseProcess, pipe: Connection, started: float) -> None:
        loop, self._running = asyncio.get_running_loop(), None
        loop.remove_reader(process.sentinel)
        process.join()
        pipe.close()
        if self._on_end() and not self.is_stopping:
            log.error(
                "%s %s ended with status %s, and is replaced", self._name, process.pid, process.exitcode
            )
            life = time.monotonic() - started
            if life > self._longest_pause:
                self._pause = _SHORTEST_LIFE
            loop.call_later(max(self._pause - life, 0), self.start)
            self._pause = min(2 * self._pause, self._longest_pause)


async def stop_all(children: Sequence[Child]) -> None:
    for child in children:
        child.ask_to_stop()
    for child in children:
        await child.stop()


def _run(work: Work, settings: Settings, pipe: Connection) -> None:
    for number in _PARENTS_SIGNALS:
        signal.signal(number, signal.SIG_IGN)
    request_log.configure(settings.log)
    work(settings, pipe)
