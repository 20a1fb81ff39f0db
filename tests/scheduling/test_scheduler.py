import asyncio
import socket
import struct
import time
from collections import Counter
from contextlib import closing

import pytest
import uvloop

from tests.support.jobs import begin
from zserver.scheduling.scheduler import Job, Scheduler, TimedOut, current_job, maybe_yield
from zserver.scheduling.waiting import InputWatcher, Semaphore, new_future, run_in_thread, until_ready, wait


def test_long_jobs_alternate():
    order = []

    def work(name):
        while len(order) < 20:
            if order[-1:] != [name]:
                order.append(name)
            maybe_yield()

    async def main():
        scheduler = Scheduler()
        await asyncio.gather(begin(scheduler, lambda: work("a")), begin(scheduler, lambda: work("b")))

    asyncio.run(main())
    assert "".join(order) == "ab" * 10


def test_a_stream_of_quick_work_leaves_long_work_its_share(monkeypatch):
    spent, start = Counter(), time.monotonic()
    monkeypatch.setattr("zserver.scheduling.scheduler.monotonic", lambda: start + spent.total() / 10_000)

    def long_work():
        while spent["long"] < 2000:
            spent["long"] += 1
            maybe_yield()

    async def main():
        scheduler = Scheduler()
        long = begin(scheduler, long_work)
        while not long.done():
            await asyncio.gather(*(begin(scheduler, lambda: spent.update(quick=5)) for _ in range(20)))

    asyncio.run(main())
    assert 1 / 3 < spent["long"] / spent.total() < 2 / 3


def test_a_job_that_never_waits_ends_before_start_returns():
    """There is no running loop here, so it can have had no task and no timer."""
    scheduler, ran = Scheduler(), []
    scheduler.start(Job(scheduler, lambda: ran.append(True)))
    assert ran == [True]


def test_a_deadline_ends_any_wait():
    def work():
        current_job().deadline = time.monotonic() + 0.01
        with pytest.raises(TimedOut):
            wait(new_future())
        return "timed out"

    async def main():
        return await begin(Scheduler(), work)

    assert asyncio.run(main()) == "timed out"


@pytest.mark.parametrize("is_granted_first", [False, True])
def test_a_cancelled_job_passes_its_slot_in_a_semaphore_on(is_granted_first):
    async def main():
        scheduler, lock, entered = Scheduler(), Semaphore(), []

        def enter(name):
            with lock:
                entered.append(name)

        lock.acquire()
        cancelled, last = Job(scheduler, lambda: enter("cancelled")), begin(scheduler, lambda: enter("last"))
        scheduler.start(cancelled)
        await asyncio.sleep(0)
        cancelled.cancel()
        if not is_granted_first:
            await asyncio.sleep(0)
        lock.release()
        await last
        return entered, lock.free

    assert asyncio.run(main()) == (["last"], 1)


def pipeline(scheduler, ran, name, count):
    """A job that starts the next as it ends, as a client's pipelined requests do."""

    def work():
        ran.append(name)
        if count > 1:
            scheduler.start(pipeline(scheduler, ran, name, count - 1))

    return Job(scheduler, work)


def test_each_pipeline_runs_one_job_for_each_pass_of_the_loop():
    async def main():
        scheduler, ran, passes = Scheduler(), [], []
        scheduler.start(*(pipeline(scheduler, ran, name, 100) for name in "ab"))
        while ran:
            passes.append("".join(ran))
            ran.clear()
            await asyncio.sleep(0)
        return passes

    assert asyncio.run(main()) == ["ab"] * 100


def test_a_pipeline_gains_nothing_from_the_requests_of_others():
    async def main():
        scheduler, ran = Scheduler(), []
        scheduler.start(pipeline(scheduler, ran, "a", 100))
        for name in "xyz":
            scheduler.start(pipeline(scheduler, ran, name, 1))
        await asyncio.sleep(0)
        return "".join(ran)

    assert asyncio.run(main()) == "aaxyz"


def test_a_watched_socket_wakes_each_wait_and_no_other():
    ours, theirs = socket.socketpair()
    watcher = InputWatcher(ours.fileno())

    def work():
        loop, heard = asyncio.get_running_loop(), [watcher.until_ready(0.01)]
        for word in (b"a", b"b"):
            loop.call_soon(theirs.send, word)
            heard += [watcher.until_ready(60), ours.recv(9)]
            theirs.send(b"unasked")
            wait(new_future(), 0.01)
            heard += [watcher.until_ready(60), ours.recv(9), watcher.until_ready(0.01)]
        return heard

    async def main():
        return await begin(Scheduler(), work)

    with ours, theirs, closing(watcher):
        assert asyncio.run(main()) == [
            False,
            True,
            b"a",
            True,
            b"unasked",
            False,
            True,
            b"b",
            True,
            b"unasked",
            False,
        ]


def test_a_watched_socket_may_be_closed_by_another_thread():
    """The next socket then gets its number, and must not be taken for it."""

    def work():
        for _ in range(3):
            ours, theirs = socket.socketpair()
            watcher = InputWatcher(ours.fileno())
            asyncio.get_running_loop().call_soon(theirs.send, b"a")
            assert watcher.until_ready(60)
            assert ours.recv(9) == b"a"
            run_in_thread(watcher.close)
            ours.close()
            with theirs:
                assert until_ready(theirs.fileno(), 60)
                assert theirs.recv(9) == b""  # so the watcher's copy is closed too
        return "closed"

    async def main():
        return await begin(Scheduler(), work)

    assert uvloop.run(main()) == "closed"


def test_a_reset_that_follows_some_input_wakes_the_next_wait_too():
    with socket.create_server(("127.0.0.1", 0)) as listening:
        ours, theirs = socket.create_connection(listening.getsockname()), listening.accept()[0]
    watcher = InputWatcher(ours.fileno())

    def break_off():
        theirs.send(b"half")
        theirs.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        theirs.close()

    def work():
        asyncio.get_running_loop().call_soon(break_off)
        return watcher.until_ready(5), ours.recv(9), watcher.until_ready(5)

    async def main():
        return await begin(Scheduler(), work)

    with ours, closing(watcher):
        assert uvloop.run(main()) == (True, b"half", True)
