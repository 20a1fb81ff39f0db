"""Plain code that takes turns on the event loop.

Handing a small search to a thread costs more than the search, and a long one in a thread starves the loop
of the interpreter's lock. So work runs on the loop, in a greenlet, and gives way at the calls below. Outside
`Turns.run` they do nothing, or simply block.
"""

import asyncio
import select
from collections.abc import Awaitable, Callable, Iterable, Iterator
from itertools import chain, islice
from time import monotonic
from typing import Any, TypeVar

from greenlet import getcurrent, greenlet

T = TypeVar("T")

_FIRST_TURN, _TURN = 0.002, 0.0005  # seconds
_PIECE = 1000


class _Work(greenlet):
    ends_at: float

    def wait(self, begin: Callable[[], Awaitable[Any]] | None) -> Any:
        """For what `begin` gives, or, with None, for the next turn."""
        assert self.parent is not None
        return self.parent.switch(begin)


class Turns:
    """However much work is under way, the loop looks at its sockets between any two turns."""

    def __init__(self) -> None:
        self._line = asyncio.Lock()

    async def run(self, work: Callable[[], T], spent: Callable[[float, bool], None]) -> T:
        """After each turn, `spent` is told how long it was, and whether work is left.

        What it raises is raised inside the work, and so is a cancellation.
        """
        runner, turn = _Work(work), _FIRST_TURN
        resume: Callable[..., Any] = runner.switch
        given: tuple[object, ...] = ()
        while True:
            start = monotonic()
            runner.ends_at = start + turn
            try:
                outcome = resume(*given)
            finally:
                seconds = monotonic() - start
                if runner.dead:
                    spent(seconds, False)
            if runner.dead:
                return outcome  # type: ignore[no-any-return]
            turn = max(turn - seconds, _TURN)
            try:
                spent(seconds, True)
                resume, given = runner.switch, (await (outcome or self._next_turn)(),)
            except BaseException as error:  # noqa: BLE001
                resume, given = runner.throw, (error,)

    async def _next_turn(self) -> None:
        async with self._line:
            await asyncio.sleep(0)  # a request that has come is read,
            await asyncio.sleep(0)  # and then answered


def give_way() -> None:
    """Any loop that may last a millisecond calls this. It is where cancelled work stops."""
    work = getcurrent()
    if isinstance(work, _Work) and monotonic() > work.ends_at:
        work.wait(None)


def pieces(items: Iterable[T], size: int = _PIECE) -> Iterator[list[T]]:
    rest = iter(items)
    while piece := list(islice(rest, size)):
        give_way()
        yield piece


def paced(items: Iterable[T], size: int = _PIECE) -> Iterator[T]:
    """For a loop over many small things."""
    return chain.from_iterable(pieces(items, size))


def aside(work: Callable[[], T]) -> T:
    """In a thread: for what cannot give way."""
    if isinstance(current := getcurrent(), _Work):
        return current.wait(lambda: asyncio.to_thread(work))  # type: ignore[no-any-return]
    return work()


def until_ready(socket: int, *, to_write: bool = False) -> None:
    if isinstance(work := getcurrent(), _Work):
        work.wait(lambda: _ready(socket, to_write))
    else:
        poll = select.poll()
        poll.register(socket, select.POLLOUT if to_write else select.POLLIN)
        poll.poll()


async def _ready(socket: int, to_write: bool) -> None:
    loop = asyncio.get_running_loop()
    ready = loop.create_future()
    (loop.add_writer if to_write else loop.add_reader)(socket, _settle, ready)
    try:
        await ready
    finally:
        (loop.remove_writer if to_write else loop.remove_reader)(socket)


def _settle(ready: "asyncio.Future[None]") -> None:
    if not ready.done():
        ready.set_result(None)
